"""From the runs of one output to its distribution and its indices.

Shapes: points (n, d), in the cube; a table is (n, T), with no gaps.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emuopt.emulators.anova_draws import AnovaDraws
from emuopt.jobs.propagate import risk
from emuopt.jobs.propagate.distribution import Drawn, Figures, levels_for, of_plain_runs
from emuopt.jobs.propagate.emulation import Emulation
from emuopt.jobs.propagate.enumeration import (
    chances_of,
    exact,
    exact_figures,
    exact_indices,
    is_complete,
)
from emuopt.jobs.propagate.estimates import Estimate, Interaction, MainEffect, OutputUncertainty
from emuopt.jobs.propagate.indices import ENDS, FIRST, FIXED, NOISE, PAIR, TOTAL, Indices
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.local import LocalSurfaces

LEAST_RUNS = 6  # for an emulator
_LEAST_PLAIN = 8  # draws, to stand in for it
# The points and the draws of each ensemble that give quantiles: of a number, and of a series.
_SAMPLES = (8192, 16), (1024, 4)
_TAIL_POINTS = 4096
_CONSTANT = 1e-13  # of an output's size: less scatter than this is rounding


@dataclass(frozen=True)
class Evidence:
    """The runs that gave an output."""

    points: Array
    table: Array
    draws: NDArray[np.int_]  # how many of the plain draws each run stands for
    is_fresh: Mask

    @property
    def plain(self) -> Array:
        return np.repeat(self.table, self.draws, axis=0)


@dataclass(frozen=True)
class Describer:
    """With `surfaces`, some draws of the inputs give no output, and the distribution is that of the
    others.
    """

    space: UncertainSpace
    groups: Mapping[str, Sequence[str]]
    noisy: bool
    surfaces: LocalSurfaces | None
    rng: np.random.Generator

    @property
    def gives_indices(self) -> bool:
        return not (self.space.correlations or self.space.constrained)

    def __call__(self, name: str, evidence: Evidence) -> OutputUncertainty:
        table = evidence.table
        levels, shape = levels_for(table.shape[1]), (len(self.space.names),)
        unknown = {"first": Estimate.unknown(*shape), "total": Estimate.unknown(*shape)}
        if not self.noisy and is_complete(self.space, evidence.points):
            return self._enumerated(name, evidence, levels, unknown)
        if len(table) < LEAST_RUNS:
            width = table.shape[1]
            blank = Estimate.unknown(width), Estimate.unknown(len(levels), width)
            figures = Figures(blank[0], *blank)
            estimates = _named(figures) | unknown
            return OutputUncertainty(name=name, estimates=estimates, levels=levels, missed=np.nan)
        if np.ptp(table, axis=0).max() <= _CONSTANT * np.abs(table).max():
            same = np.tile(table[0], (len(levels), 1))
            figures = Figures(*(Estimate(x, x, x) for x in (same[0], 0 * same[0], same)))
            return OutputUncertainty(name=name, estimates=_named(figures) | unknown, levels=levels)
        return self._emulated(name, evidence, levels, unknown)

    def _enumerated(
        self, name: str, evidence: Evidence, levels: Array, indices: dict[str, Estimate]
    ) -> OutputUncertainty:
        space, runs, groups = self.space, (evidence.points, evidence.table), {}
        figures = exact_figures(chances_of(space, evidence.points), evidence.table, levels)
        if np.ptp(evidence.table, axis=0).any():
            own = exact_indices(space, *runs, {one: [one] for one in space.names})
            first, total = np.transpose(list(own.values()))
            indices = {"first": exact(first), "total": exact(total)}
            groups = {g: exact(x) for g, x in exact_indices(space, *runs, self.groups).items()}
        estimates = _named(figures) | indices
        return OutputUncertainty(name=name, estimates=estimates, levels=levels, groups=groups)

    def _emulated(
        self, name: str, evidence: Evidence, levels: Array, unknown: dict[str, Estimate]
    ) -> OutputUncertainty:
        runs = evidence.points, evidence.table, evidence.draws > 0, evidence.is_fresh
        emulation = Emulation(self.space, *runs, self.noisy)
        indices, drawn = Indices(self._sets, emulation.parts.loadings, self.noisy), Drawn(levels)
        effects: dict[int, list[Array]] = {}
        for draws, left_out in emulation.ensembles(self.rng):
            left_out = self._with_doubt(left_out, emulation.residuals, len(draws.mean))
            self._add_distribution(drawn, emulation, draws, left_out, indices)
            if self.gives_indices:
                indices.add(draws, left_out, self.rng)
                for index in indices.order[: TUNING.most_interacting]:
                    effects.setdefault(index, []).append(self._main_effect(emulation, draws, index))
        places = self.space.places(self.space.draws(_TAIL_POINTS, self.rng))
        beyond = emulation.share_beyond_runs(draws, places if self.gives_indices else places[:0])
        squares = np.mean(emulation.residuals**2, axis=0)
        figures = drawn.figures(np.sqrt(squares / len(evidence.table)), beyond)
        variance = min(np.sum(figures.sd.value**2), np.sum(evidence.table.var(axis=0)))
        missed = min(float(squares.sum() / variance), 1.0)
        # Polynomials that follow a step can run wild in the tails, where no run holds them.
        if np.sum(figures.sd.value**2) > np.sum(np.ptp(evidence.table, axis=0) ** 2) / 3:
            missed = 1.0
        indices.doubt = beyond if self.noisy else max(missed, beyond)
        is_rough = missed > TUNING.rough_share and not self.noisy
        by_plain_runs = bool(is_rough and len(evidence.plain) >= _LEAST_PLAIN)
        if by_plain_runs:
            figures = of_plain_runs(evidence.plain, levels)
        else:
            figures = replace(figures, quantiles=_on_levels(figures.quantiles, evidence.table))
        described = OutputUncertainty(
            name=name,
            estimates=_named(figures) | unknown,
            levels=levels,
            missed=missed,
            beyond=beyond,
            by_plain_runs=by_plain_runs,
        )
        return self._with_indices(described, indices, effects) if self.gives_indices else described

    @property
    def _sets(self) -> dict[Hashable, list[int]]:
        """Each input that varies, by its place, and each group that has any, by its name."""
        free = self.space.free
        sets: dict[Hashable, list[int]] = {index: [index] for index in range(len(free))}
        for group, names in self.groups.items():
            if members := [index for index, name in enumerate(free) if name in names]:
                sets[group] = members
        return sets

    def _with_doubt(self, variances: Array, residuals: Array, count: int) -> Array:
        """Draws of a variance that is measured from those residuals, (count, T)."""
        squares = np.sum(residuals**2, axis=1)
        spread = max(squares.std() / (squares.mean() + 1e-300), np.sqrt(2)) / np.sqrt(len(squares))
        luck = np.append(0, self.rng.standard_normal(count - 1))
        return np.outer(np.exp(spread * luck), variances)

    def _add_distribution(
        self,
        drawn: Drawn,
        emulation: Emulation,
        draws: AnovaDraws,
        left_out: Array,
        indices: Indices,
    ) -> None:
        parts, residuals = emulation.parts, emulation.residuals
        is_exact = self.gives_indices and self.surfaces is None
        if is_exact:
            drawn.means.extend(parts.centre + draws.mean[1:] @ parts.loadings)
            drawn.sds.extend(np.sqrt(indices.variance(draws) + left_out)[1:])
        size, count = _SAMPLES[left_out.shape[1] > 1]
        points = self.space.draws(size, self.rng)
        scores = draws(self.space.places(points))
        kept = np.ones((size, count), dtype=bool)
        if self.surfaces:
            kept = risk.would_run(self.surfaces, points, count, self.rng)
        # What the draws leave out has the shape of the errors at runs that were left out.
        shapes = (residuals - residuals.mean(axis=0)) / (residuals.std(axis=0) + 1e-300)
        for draw in range(1, count + 1):
            resampled = shapes[self.rng.integers(len(shapes), size=len(shapes))]
            extra = (resampled - resampled.mean(axis=0))[self.rng.integers(len(shapes), size=size)]
            sample = parts.centre + scores[:, draw] @ parts.loadings
            sample += extra * np.sqrt(left_out[draw])
            drawn.add_sample(sample[kept[:, draw - 1]], moments=not is_exact)

    def _main_effect(self, emulation: Emulation, draws: AnovaDraws, index: int) -> Array:
        """(D, grid). That of a series is of its mean."""
        variable, parts = self.space.variables[self.space.free[index]], emulation.parts
        effect = draws.main_effect(index, variable.places(variable.grid()[0]))
        return (parts.centre.mean() + effect @ parts.loadings.mean(axis=1)).T[1:]

    def _with_indices(
        self, described: OutputUncertainty, indices: Indices, effects: dict[int, list[Array]]
    ) -> OutputUncertainty:
        free, found = self.space.free, dict[str, Any]()

        def by_input(estimate_of: Any, kind: str) -> Estimate:
            zero = Estimate(*np.zeros((3, *np.shape(estimate_of((kind, 0)).value))))
            each = {name: estimate_of((kind, index)) for index, name in enumerate(free)}
            return Estimate.stacked([each.get(name, zero) for name in self.space.names])

        overall = {kind: by_input(indices.overall, kind) for kind in (FIRST, TOTAL)}
        if np.ndim(described.mean):
            found["first_over_time"] = by_input(indices.over_time, FIRST)
            found["total_over_time"] = by_input(indices.over_time, TOTAL)
        found["groups"] = {
            group: Estimate.stacked([indices.overall((kind, group)) for kind in (FIRST, TOTAL)])
            for group in self.groups
            if group in self._sets
        }
        pairs = [
            Interaction((free[a], free[b]), indices.overall((PAIR, (a, b))))
            for a, b in indices.pairs
        ]
        found["interactions"] = sorted(pairs, key=lambda pair: -pair.share.value)
        found["main_effects"] = {
            free[index]: MainEffect(
                self.space.variables[free[index]].grid()[1],
                Estimate(*np.quantile(np.vstack(curves), ENDS, axis=0)[[1, 0, 2]]),
            )
            for index, curves in effects.items()
        }
        if self.noisy:
            found["noise_share"] = indices.overall(NOISE)
        for kept in range(1, len(free)):
            if (cost := indices.overall((FIXED, kept))).high < TUNING.fixing_cost:
                found["fixable"] = [free[index] for index in sorted(indices.order[kept:])]
                found["fixing_cost"] = cost
                break
        return replace(described, estimates=described.estimates | overall, **found)


def _named(figures: Figures) -> dict[str, Estimate]:
    """A number has no axis for the values of a series."""
    named = dict(vars(figures))
    if len(figures.mean.value) > 1:
        return named
    return {name: one[:, 0] if one.value.ndim > 1 else one[0] for name, one in named.items()}


def _on_levels(quantiles: Estimate, table: Array) -> Estimate:
    """An output that keeps to a few values, or rests on its least or its greatest, can go no
    farther than the runs have shown. An emulator would blur that.
    """
    repeats = max(3, len(table) // 20)
    least, most = table.min(axis=0), table.max(axis=0)
    least = np.where(np.sum(table == least, axis=0) >= repeats, least, -np.inf)
    most = np.where(np.sum(table == most, axis=0) >= repeats, most, np.inf)
    value, low, high = np.clip([quantiles.value, quantiles.low, quantiles.high], least, most)
    seen = np.unique(table)
    if table.shape[1] == 1 and len(seen) <= len(table) / repeats:
        nearest = seen[np.abs(value - seen).argmin(axis=1)][:, None]
        value = np.where((value < seen[0]) | (value > seen[-1]), value, nearest)
    return Estimate(value, np.minimum(low, value), np.maximum(high, value))
