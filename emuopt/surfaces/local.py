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

from emuopt.design import sobol
from emuopt.emulators.classifier import GRADUAL, SHARP, SPORADIC, Shape, most_probable_classifier
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.space.domain import Array, Domain, Indices, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.cliff import fit_cliff
from emuopt.surfaces.surface import UNIT, Surface, Vicinity

_FAILURE_SHAPES = (*SHARP, SPORADIC, replace(GRADUAL, log_prior=-3.0))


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
    caution: float = 1.6  # on a limit's standard deviation, for length scales that are not sure
    noisy_caution: float = 1.15
    smooth_error: float = 0.03  # of the values' spread: a GP with more may be facing a cliff
    cliff_error: float = 0.4  # of the GP's: a cliff that fits this much better is believed
    clearance: float = 0.06  # in units along each axis, that is kept from a step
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

    def output(self, cause: int) -> Surface:
        """Of one constraint value of the outputs."""
        if cause not in self._outputs:
            values = self.archive.constraint_values[self._rows, cause]
            self._outputs[cause] = self._limit(cause, self.archive.points[self._rows], values)
        return self._outputs[cause]

    def output_values(self, cause: int, points: Array) -> Array:
        """Its mean, in the output's own units even if that has only two values."""
        surface = self.output(cause)
        if isinstance(surface.model, Kriging):
            return surface.mean(points)
        seen = self.archive.constraint_values[self._rows, cause]
        return np.where(surface.mean(points) > 0, seen.max(), seen.min())

    @cached_property
    def simulated(self) -> dict[int, Surface]:
        """By cause, those that only runs can tell of, and that the runs come near."""
        table = self.archive.constraint_values[self._rows]
        found = {cause: self.output(cause) for cause in _within_reach(table)}
        distances = self.vicinity.distances(self.archive.points)
        rows = np.argsort(distances, kind="stable")[: TUNING.most_labels]
        rows = rows[distances[rows] <= TUNING.label_reach]
        failed = ~self.archive.succeeded[rows]
        if (distances[rows[failed]] <= TUNING.failure_reach).any():
            found[self.failure] = self._boundary(self.archive.points[rows], failed, _FAILURE_SHAPES)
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
        causes = {self.output_count + column: table[:, column] for column in _within_reach(table)}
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
        places = self.vicinity.places(points)
        if len(np.unique(values)) == 2 and values.min() <= 0 < values.max():
            return self._boundary(points, values > 0, SHARP)
        model = self._gp(cause, places, values)
        errors, sds = model.leave_one_out()
        surprise = max(float(np.sqrt(np.mean((errors / sds) ** 2))), 1)
        caution = TUNING.noisy_caution if self.noisy else TUNING.caution
        return Surface(model, self.vicinity, caution=caution * surprise)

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


def _within_reach(table: Array) -> list[int]:
    """The columns of constraint values that could pass zero."""
    highest = table.max(axis=0) + TUNING.out_of_reach * np.ptp(table, axis=0)
    return [int(column) for column in np.flatnonzero(highest > 0)]
