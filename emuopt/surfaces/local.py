"""The surfaces around one design: of the objective, of each constraint, and of failure.

A cause is one way for a run to go wrong. Causes are numbered: first each constraint value of the
outputs, then each of the inputs, and last a failed run.

Shapes: a point is (d,), in the unit cube.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import sobol
from emuopt.emulators.classifier import SHARP, Classifier, Shape, most_probable_classifier
from emuopt.emulators.kriging import Kriging, surprise
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.rare_events import NoisyOutput, has_outliers
from emuopt.emulators.thinning import thin
from emuopt.space.domain import Array, Domain, Indices, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.box import FAILURE_SHAPES
from emuopt.surfaces.cliff import fit_cliff
from emuopt.surfaces.surface import UNIT, Surface, Vicinity


@dataclass(frozen=True)
class LocalTuning:
    """Tuned on `benchmarks.robust` and `benchmarks.audit --jobs risk`, both with `--first 1000`."""

    most_runs: int = 200  # in one model
    most_labels: int = 250
    most_noisy_runs: int = 400
    least_runs_per_axis: int = 4  # the nearest ones, if too few are within reach
    least_limit_runs_per_axis: int = 10  # for a limit, which is seldom kinked as an optimum is
    failure_reach: float = 4.0  # times the usual, within which a failed run calls for a model
    label_reach: float = 10.0  # and of that model's runs: a yes or no says little, so more count
    spacing: float = 0.04  # in units: of closer runs, the latest is kept
    retune_growth: float = 1.3  # of the runs, between fits that start afresh
    out_of_reach: float = 3.0  # times the runs' spread: a limit that far from them needs no model
    least_places: int = 4  # of the runs along each axis that strays, for any model of a limit
    tie_doubt: float = 3.0  # standard deviations from a limit, within which equal values mislead
    caution: float = 1.6  # on a limit's standard deviation, for length scales that are not sure
    noisy_caution: float = 1.15
    smooth_error: float = 0.03  # of the values' spread: a GP with more may be facing a cliff
    cliff_error: float = 0.4  # of the GP's: a cliff that fits this much better is believed
    clearance: float = 0.06  # in units along each axis, that is kept from a step
    step_gap: float = 0.65  # of the values' range, that no run lies in if there is a sheer step
    step_reach: float = 1.5  # times the usual, within which one is sought
    step_runs: int = 3  # on each side of it, at least
    cheap_points: int = 128  # at which a constraint on the inputs is modelled


TUNING = LocalTuning()


@dataclass
class Memory:
    """The length scales of earlier fits, from which the next ones start."""

    runs: int = 0  # when they last started afresh
    thetas: dict[Any, dict[str, Array]] = field(default_factory=dict)

    def expire(self, runs: int) -> None:
        if runs >= TUNING.retune_growth * self.runs:
            self.runs, self.thetas = runs, {}


class LocalSurfaces:
    """Each is fitted when it is first asked for. `noisy` says that runs scatter."""

    def __init__(
        self,
        archive: Archive,
        domain: Domain,
        vicinity: Vicinity,
        noisy: bool = False,
        memory: Memory | None = None,
    ) -> None:
        self.archive = archive
        self.domain = domain
        self.vicinity = vicinity
        self.noisy = noisy
        self._memory = memory or Memory()
        self._memory.expire(len(archive))
        self._outputs: dict[int, Surface] = {}
        self.output_count = archive.constraint_values.shape[1]
        self.failure = self.output_count + domain.constraint_values(vicinity.centre[None]).shape[1]

    def objective(self, vicinity: Vicinity) -> Surface:
        """Within a `vicinity` of its own, since its worst case needs no far tails."""
        rows = self._near(vicinity, TUNING.least_runs_per_axis)
        places, values = vicinity.places(self.archive.points[rows]), self.archive.values[rows]
        model = self._gp("objective", places, values)
        error = np.sqrt(np.mean(model.leave_one_out()[0] ** 2))
        is_rough = not self.noisy and error > TUNING.smooth_error * values.std()
        cliff = fit_cliff(places, values) if is_rough else None
        if cliff is None or cliff.error > TUNING.cliff_error * error:
            return Surface(model, vicinity)
        rest = self._gp("objective beside a cliff", places, values - cliff(places))
        # A corner that just clears a step costs little more, and one that just fails costs all.
        cliff = cliff.advanced(TUNING.clearance * UNIT) if cliff.step else cliff
        return Surface(rest, vicinity, cliff)

    def beside_a_step(self, vicinity: Vicinity) -> tuple[Surface, Surface] | None:
        """If the objective's values fall in two groups that lie far apart: a surface of the lower,
        and one that is positive where the higher lie.
        """
        rows = np.union1d(self._near(vicinity, TUNING.least_runs_per_axis), self._rows)
        # Runs far off may be higher with no step between.
        rows = rows[vicinity.distances(self.archive.points[rows]) <= TUNING.step_reach]
        if self.noisy or len(rows) < 2 * TUNING.step_runs:
            return None
        points, values = self.archive.points[rows], self.archive.values[rows]
        levels = np.sort(values)
        gaps = np.diff(levels, append=levels[-1])
        is_low = values <= levels[gaps.argmax()]
        is_sheer = gaps.max() > TUNING.step_gap * np.ptp(levels)
        if not is_sheer or min(is_low.sum(), (~is_low).sum()) < TUNING.step_runs:
            return None
        model = self._gp("objective below a step", vicinity.places(points[is_low]), values[is_low])
        return Surface(model, vicinity), self._boundary(points, ~is_low, SHARP)

    def output(self, cause: int) -> Surface:
        """Of one constraint value of the outputs."""
        if cause not in self._outputs:
            values = self.archive.constraint_values[self._rows, cause]
            self._outputs[cause] = self._limit(cause, self.archive.points[self._rows], values)
        return self._outputs[cause]

    def settled_value(self, cause: int, design: Array) -> float | None:
        """The constraint value at a design, if its runs there show that no scatter moves it."""
        points, straying = self.archive.points[self._rows], self.vicinity.straying
        if (
            self.noisy
            or cause >= self.output_count
            or not isinstance(self.output(cause).model, Kriging)
        ):
            return None
        is_there = np.all(np.abs(points - design)[:, ~straying] < 1e-9, axis=1)
        values = self.archive.constraint_values[self._rows[is_there], cause]
        return float(values[0]) if len(values) > straying.sum() + 1 and not np.ptp(values) else None

    @cached_property
    def is_informed(self) -> bool:
        """Whether there are enough runs, along each axis that strays, to fit a model to."""
        columns = self.archive.points[self._rows][:, self.vicinity.straying].T
        distinct = [len(np.unique(column)) for column in columns]
        least = np.where(self.domain.steps[self.vicinity.straying] > 0, 2, TUNING.least_places)
        return bool(np.all(distinct >= least)) and len(self._rows) >= len(columns) + 2

    def output_values(self, cause: int, points: Array) -> Array:
        """Its mean, in the output's own units. If only its side is modelled, the nearest run's."""
        surface = self.output(cause)
        if not isinstance(surface.model, Classifier):
            return surface.mean(points)
        seen = self.archive.constraint_values[self._rows, cause]
        places = self.vicinity.places
        gaps = cdist(places(points), places(self.archive.points[self._rows]))
        is_other_side = (surface.mean(points) > 0)[:, None] != (seen > 0)
        return seen[np.where(is_other_side, np.inf, gaps).argmin(axis=1)]

    @cached_property
    def simulated(self) -> dict[int, Surface]:
        """By cause, those that only runs can tell of, and that the runs come near."""
        table = self.archive.constraint_values[self._rows]
        # Runs that span less than the scatter understate how far it moves an output.
        spans = np.ptp(self.archive.points[self._rows], axis=0) / np.maximum(
            self.vicinity.units, 1e-300
        )
        span = np.clip(spans[self.vicinity.straying].min(initial=1), 1e-6, 1)
        causes = _within_reach(table, TUNING.out_of_reach / span)
        found = {cause: self.output(cause) for cause in causes}
        distances = self.vicinity.distances(self.archive.points)
        rows = np.argsort(distances, kind="stable")[: TUNING.most_labels]
        rows = rows[distances[rows] <= TUNING.label_reach]
        failed = ~self.archive.succeeded[rows]
        if (distances[rows[failed]] <= TUNING.failure_reach).any():
            found[self.failure] = self._boundary(self.archive.points[rows], failed, FAILURE_SHAPES)
        return found

    @cached_property
    def cheap(self) -> dict[int, Surface]:
        """By cause, those of the inputs. They only guide, since the true values cost no run."""
        if not self.domain.constrained:
            return {}
        centre, reach = self.vicinity.centre, self.vicinity.reach
        box = 2 * sobol(TUNING.cheap_points, len(centre), np.random.default_rng(0)) - 1
        points = self.domain.rounded(centre + reach * box)
        table = np.clip(self.domain.constraint_values(points), -1e9, 1e9)
        causes = {
            self.output_count + column: table[:, column]
            for column in _within_reach(table, TUNING.out_of_reach)
        }
        return {cause: self._limit(cause, points, values) for cause, values in causes.items()}

    @cached_property
    def _rows(self) -> Indices:
        return self._near(self.vicinity, TUNING.least_limit_runs_per_axis)

    def _near(self, vicinity: Vicinity, least_per_axis: int) -> Indices:
        """Of the runs that succeeded."""
        usable = self.archive.succeeded
        distances = np.where(usable, vicinity.distances(self.archive.points), np.inf)
        least = least_per_axis * np.count_nonzero(vicinity.units) + 2
        count = max(np.count_nonzero(distances <= 1), min(least, np.count_nonzero(usable)))
        rows = np.argsort(distances, kind="stable")[:count]
        if self.noisy:
            return np.sort(rows)[-TUNING.most_noisy_runs :]
        # Of runs that crowd together, the latest were made to settle the present design.
        places = vicinity.places(self.archive.points[rows]) / UNIT
        return rows[thin(places, -rows.astype(float), TUNING.spacing, TUNING.most_runs)]

    def _limit(self, cause: int, points: Array, values: Array) -> Surface:
        places, broken = self.vicinity.places(points), values > 0
        is_exact = not self.noisy or cause >= self.output_count
        levels, counts = np.unique(values, return_counts=True)
        if is_exact and len(levels) == 2 and broken.any() and not broken.all():
            return self._boundary(points, broken, SHARP)
        model = self._gp(cause, places, values)
        if not is_exact and has_outliers(model) and (rare := self._with_rare(points, values)):
            return rare
        errors, sds = model.leave_one_out()
        # An output such as max(0, excess), or a count, rests on its limit wherever it is safe.
        # A GP would put it a little over in half of those places.
        is_tied = np.isin(values, levels[counts > 1]) & (np.abs(values) < TUNING.tie_doubt * sds)
        if is_exact and is_tied.sum() > 1 and not self._ignores_scatter(points, values):
            if broken.any() and not broken.all():
                return self._boundary(points, broken, SHARP)
            if len(levels) > 1:  # the limit then lies midway to the next level
                model = self._gp(cause, places, values - np.diff(levels).min() / 2)
        caution = TUNING.caution if is_exact else TUNING.noisy_caution
        caution *= surprise(errors, sds)
        is_simulated = cause < self.output_count
        return Surface(model, self.vicinity, caution=caution, extrapolates=is_simulated)

    def _ignores_scatter(self, points: Array, values: Array) -> bool:
        """Whether runs at one design always agree, as with an output that is its mass."""
        designs = np.unique(points[:, ~self.vicinity.straying], axis=0, return_inverse=True)[1]
        pairs = np.unique(np.column_stack([designs.ravel(), values]), axis=0)
        return len(pairs) == designs.max() + 1 == len(np.unique(values))

    def _with_rare(self, points: Array, values: Array) -> Surface | None:
        """None if no noisy run is a rare event."""
        vicinity = self.vicinity
        # The model of rare events expects its points around the middle of the unit cube.
        corner = replace(vicinity, centre=vicinity.centre - 0.5 * vicinity.units / UNIT)
        output = NoisyOutput(corner.places(points), values, walls=False)
        return Surface(output.model, corner, caution=TUNING.caution) if output.events else None

    def _boundary(self, points: Array, labels: Mask, shapes: Sequence[Shape]) -> Surface:
        """Yes and no cannot tune a length scale, so each axis is scaled by the runs' own spread."""
        units = self.vicinity.units
        vicinity = replace(
            self.vicinity, units=np.maximum(units, 1.5 * points.std(axis=0)) * (units > 0)
        )
        return Surface(most_probable_classifier(vicinity.places(points), labels, shapes), vicinity)

    def _gp(self, name: Any, places: Array, values: Array) -> Kriging:
        model = most_probable(places, values, self._memory.thetas.get(name), self.noisy)
        self._memory.thetas[name] = {model.kernel: model.theta}
        return model


def _within_reach(table: Array, spreads: float) -> list[int]:
    """The columns of constraint values that could pass zero, by that many times their spread."""
    highest = table.max(axis=0) + spreads * np.ptp(table, axis=0)
    return [int(column) for column in np.flatnonzero(highest > 0)]
