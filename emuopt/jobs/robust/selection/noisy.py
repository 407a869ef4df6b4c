"""Selection with a stochastic simulator. Best, mean and worst are of the expected outcome.

A GP of all the runs gives the shape of each region. Its level comes from fresh runs alone, which
the choice of the design cannot have flattered. All designs get those at the same offsets and with
the same seeds, so that luck which they share drops out of the comparison. Their number is fixed
beforehand: stopping as soon as one design led would crown one of any two equals.

Shapes: local points are (n, k), as in `regions.py`; each measure has one value a draw.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.design import sobol
from emuopt.emulators.noisy import NoisyGP
from emuopt.engines.hybrid.noisy_surface import NoisySurface
from emuopt.execution.evaluator import Evaluator, archive_of
from emuopt.execution.ledger import Key, key_of
from emuopt.execution.runs import Run, distinct
from emuopt.jobs.robust.selection.estimate import PATH_POINTS, Measures
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.robust import WORST
from emuopt.jobs.robust.selection.sampler import TUNING
from emuopt.jobs.robust.selection.sequence import Plan, Sampled, Selection
from emuopt.results.history import History, mean_outputs
from emuopt.results.optima import Optimum
from emuopt.space.domain import Array
from emuopt.space.space import Inputs
from emuopt.threads import one_thread

_USUAL_RUNS = 24  # for a design, beside those for each input that varies
_MOST_RUNS = 1024
_LEAST_RUNS = 4  # from which a level is estimated
_MODEL_WORTH = 12  # the GP's estimate of the noise counts as this many runs
_STRETCH = 2.5  # of the region, for every fourth run: its shape shows better from outside
_SHRINKAGE = 0.3  # toward zero, of correlations that rest on few runs
_SPREAD, _EXTREMES = 128, 64  # points of a draw


@dataclass(frozen=True)
class NoisySelection(Selection):
    def plan(
        self,
        optima: Sequence[Optimum],
        known: Sequence[Run],
        room: int,
        evaluator: Evaluator,
        rng: np.random.Generator,
        paid: Sequence[Run] = (),
    ) -> Plan:
        """No run is planned, since the designs are not yet all known."""
        return Plan(list(optima), list(known), [], room)

    def sample(
        self, plan: Plan, evaluator: Evaluator, seed: Sequence[int], batch_size: int
    ) -> Sampled:
        assert evaluator.seeds
        optima, runs, room = list(plan.optima), list(plan.runs), plan.room
        varying = max(region.dimension for region in self.regions(optima))
        usual = self.runs_per_region or _USUAL_RUNS + TUNING.runs_per_axis * varying
        usual = _MOST_RUNS if self.use_budget and not self.runs_per_region else usual
        if (self.robust or self.centre) and varying and room >= 2 * _LEAST_RUNS * len(optima):
            count, rng = min(usual, room // (3 * len(optima))), np.random.default_rng(seed)
            around = [x for r in self.regions(optima) for x in self._around(r, count, rng)]
            runs = distinct(runs + evaluator.evaluate(around))
            room -= len(around)
            with one_thread():
                optima += self._robust_designs(optima, self._surface(runs), rng)
        count = min(usual, room // len(optima), _MOST_RUNS)
        batch = [
            evaluator.seeds.common(inputs, number)
            for region in self.regions(optima)
            for number, inputs in enumerate(self._fresh_points(region)[:count])
        ]
        runs = distinct(runs + evaluator.evaluate(batch))
        history = History.of(runs, self.tolerances.space, self.goal)
        for index, one in enumerate(optima):
            there = [run for run in history if run.inputs == one.inputs and run.status != "failed"]
            optima[index] = replace(one, outputs=mean_outputs(there)) if there else one
        return Sampled(optima, runs)

    def measure(
        self,
        optima: Sequence[Optimum],
        runs: Sequence[Run],
        rng: np.random.Generator,
        whole: Any = None,
        fallback: Callable[[], Any] | None = None,
    ) -> list[Measures]:
        with one_thread():
            surface, regions = self._surface(runs), self.regions(optima)
            fresh = self._fresh_runs(regions, runs)
            places = [self.tolerances.space.encode([run.inputs for run in own]) for own in fresh]
            table = np.array(
                [
                    [[self.goal.cost(run), *self.goal.constraint_values(run)] for run in own]
                    for own in fresh
                ]
            ).reshape(len(fresh), -1, 1 + len(surface.limits))
            sound = np.isfinite(table).all(axis=2)
            models = [surface.objective, *surface.limits]
            levels = [
                _levels(model, places, np.where(sound, table[..., i], np.nan), self.draws, rng)
                for i, model in enumerate(models)
            ]
            return [
                self._measures(
                    region,
                    surface,
                    places[i][sound[i]],
                    [level[i] for level in levels],
                    sound[i],
                    rng,
                )
                for i, region in enumerate(regions)
            ]

    def _surface(self, runs: Sequence[Run]) -> NoisySurface:
        space = self.tolerances.space
        return NoisySurface(archive_of(runs, space, self.goal), space)

    def _decoded(self, region: Region, local: Array) -> list[Inputs]:
        """The centre stands in for a point that the constraints forbid."""
        space = self.tolerances.space
        points = space.snap(region.from_local(local))
        return list(
            map(space.decode, np.where(space.allows(points)[:, None], points, region.centre))
        )

    def _around(self, region: Region, count: int, rng: np.random.Generator) -> list[Inputs]:
        return (
            self._decoded(region, _STRETCH * region.sample(count, rng)) if region.dimension else []
        )

    def _fresh_points(self, region: Region) -> list[Inputs]:
        """Always the same, so that more runs only add to the earlier ones."""
        local = np.empty((_MOST_RUNS, 0))
        if region.dimension:
            local = region.quantiles(sobol(_MOST_RUNS, region.dimension, np.random.default_rng(0)))
            local[np.random.default_rng(0).random(_MOST_RUNS) < 0.25] *= _STRETCH
            local[0] = 0
        return self._decoded(region, local)

    def _fresh_runs(self, regions: Sequence[Region], runs: Sequence[Run]) -> list[list[Run]]:
        """Of each design, in the order of their seeds."""
        by_seed: dict[int, dict[Key, Run]] = defaultdict(dict)
        for run in runs:
            if run.stage == "tolerance" and run.seed:
                by_seed[run.seed][key_of(run.inputs)] = run
        points, found = [self._fresh_points(region) for region in regions], list[list[Run]]()
        for group in by_seed.values():
            keys = (
                [key_of(own[len(found)]) for own in points] if len(found) < _MOST_RUNS else [None]
            )
            if all(key in group for key in keys):
                found.append([group[key] for key in keys if key])
        return [[row[index] for row in found] for index in range(len(regions))]

    def _measures(
        self,
        region: Region,
        surface: NoisySurface,
        fresh: Array,
        levels: list["_Level | None"],
        sound: Any,
        rng: np.random.Generator,
    ) -> Measures:
        space, k = self.tolerances.space, region.dimension
        spread = region.sample(_SPREAD, rng) if k else np.empty((1, 0))
        extremes = region.extremes(_EXTREMES, rng) if k else spread
        local = np.vstack([spread, extremes, np.zeros((1, k))])
        points, n = space.snap(region.from_local(local)), len(spread)
        values, *limits = (
            _draws(model, points, fresh, level, self.draws, rng)
            for model, level in zip([surface.objective, *surface.limits], levels, strict=True)
        )
        inside, cheap = region.contains(points), space.constraint_values(points).T[..., None]
        broken = np.array(
            [np.broadcast_to(x > 0, values.shape) for x in (*limits, *cheap)], bool
        ).reshape(-1, *values.shape)
        failing = rng.beta(0.5 + np.sum(~sound), 0.5 + np.sum(sound), self.draws) * (
            not sound.all()
        )
        bad = np.asarray(broken.any(axis=0))
        safe = inside & (bad.mean(axis=1) < 0.5) | (np.arange(len(points)) == len(points) - 1)
        model, offset = surface.model, values[-1].mean() - surface.model.mean(points[-1:])[0]
        paths = region.paths(PATH_POINTS).reshape(k * PATH_POINTS, k)
        pinned = [model.mean(region.from_local(extremes * (1 - axis))).max() for axis in np.eye(k)]
        pull = (bad[:n].mean(axis=1) @ spread) ** 2
        return Measures(
            best=values[safe].min(axis=0),
            mean=values[:n].mean(axis=0),
            sd=values[:n].std(axis=0),
            worst=values[inside].max(axis=0),
            risk=1 - (1 - bad[:n].mean(axis=0)) * (1 - failing),
            sample=values[:n, :16].ravel(),
            paths=offset + model.mean(region.from_local(paths)).reshape(k, PATH_POINTS),
            costs=np.maximum(model.mean(region.from_local(extremes)).max() - np.array(pinned), 0),
            risk_drivers=pull / (pull.sum() or 1),
            causes=np.append(broken[:, :n].mean(axis=(1, 2)), failing.mean()),
            binding=broken.any(axis=1).mean(axis=1) > 0.05,
            asymmetry=0,
            runs=len(sound),
            failed=int(np.sum(~sound)),
            doubts=[]
            if levels[0]
            else ["too few fresh runs were left for it, so it may be flattered"],
            value=values[-1],
            spread=levels[0].spread
            if levels[0]
            else float(surface.objective.spread(points[-1:])[0]),
        )

    def _robust_designs(
        self, optima: Sequence[Optimum], surface: NoisySurface, rng: np.random.Generator
    ) -> list[Optimum]:
        """On the GP, by a random search. One is kept if its gain is clear of the GP's doubt."""
        space, found = self.tolerances.space, []
        for index, region in enumerate(self.regions(optima)):
            if not region.dimension:
                continue
            local = np.vstack([region.extremes(32, rng), region.sample(16, rng)])
            offsets = (region.from_local(local) - region.centre)[
                region.contains(region.from_local(local))
            ]
            reach = np.abs(offsets).max(axis=0) * self.tolerances.movable
            centre, first = region.centre, _robust_merit(surface, region.centre + offsets)
            for size in np.geomspace(1, 0.05, 8):
                trials = surface.usable(
                    np.vstack([centre, centre + size * reach * rng.normal(size=(30, len(reach)))])
                )
                centre = min(trials, key=lambda trial: _robust_merit(surface, trial + offsets))
            last = _robust_merit(surface, centre + offsets)
            before, after = (
                surface.model.draw(
                    np.vstack([region.centre + offsets, centre + offsets]).clip(0, 1), 200, rng
                )
                .reshape(2, len(offsets), -1)
                .max(axis=1)
            )
            loss = first[1] - surface.model.mean(region.centre[None])[0]
            gains = (
                np.quantile(before - after, 0.05) > 0
                and first[1] - last[1] > TUNING.gain_to_join * loss
            )
            if last[0] < first[0] / 2 or (gains and not last[0]):
                inputs = self.tolerances.design_at(centre)
                moved = {
                    "x": space.vector(inputs),
                    "inputs": inputs,
                    "kind": WORST,
                    "parent": index,
                }
                found.append(replace(optima[index], **moved))  # type: ignore[arg-type]
        return found


def _robust_merit(surface: NoisySurface, points: Array) -> tuple[float, float]:
    """How far a region breaks the constraints, and then its worst."""
    points = surface.domain.snap(points)
    excess = surface.excess(points) + np.maximum(surface.domain.constraint_values(points), 0).sum(
        axis=1
    )
    return float(excess.max()), float(surface.model.mean(points).max())


@dataclass(frozen=True)
class _Level:
    """Of the expected output, averaged over a design's fresh runs."""

    draws: Array
    spread: float


def _levels(
    model: NoisyGP, places: list[Array], values: Array, draws: int, rng: np.random.Generator
) -> list[_Level | None]:
    """Drawn jointly from a Student's t. `values` is (designs, seeds), with NaN for a failure."""
    counts = np.isfinite(values).sum(axis=1)
    if counts.max(initial=0) < _LEAST_RUNS:
        return [None] * len(values)
    residuals = values - [model.model.mean(points) for points in places]
    sizes = np.maximum(counts, 2)[:, None]
    centred = np.nan_to_num(residuals - np.nansum(residuals, axis=1, keepdims=True) / sizes)
    shared = (centred / np.sqrt(sizes * (sizes - 1))) @ rng.standard_normal(
        (values.shape[1], draws)
    )
    spreads = np.sqrt(np.sum(centred**2, axis=1, keepdims=True) / (sizes - 1))
    # A few runs may chance to agree, so their scatter is pooled with the GP's.
    expected = np.array([[np.mean(model.spread(points) ** 2)] for points in places]) * (spreads > 0)
    pooled = np.sqrt(
        ((sizes - 1) * spreads**2 + _MODEL_WORTH * expected) / (sizes - 1 + _MODEL_WORTH)
    )
    shared, spreads = shared * pooled / (spreads + 1e-300), pooled
    own = spreads / np.sqrt(sizes) * rng.standard_normal(shared.shape)
    errors = np.sqrt(1 - _SHRINKAGE) * shared + np.sqrt(_SHRINKAGE) * own
    errors /= np.sqrt(rng.chisquare(freedom := counts.max() - 1, draws) / freedom)
    return [
        _Level(np.nanmean(row) + error, float(spread[0])) if count >= _LEAST_RUNS else None
        for row, error, spread, count in zip(values, errors, spreads, counts, strict=True)
    ]


def _draws(
    model: NoisyGP,
    points: Array,
    fresh: Array,
    level: _Level | None,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The GP's, each shifted so that its average over the fresh runs is a draw of the level."""
    places, rows = np.unique(np.vstack([points, fresh]), axis=0, return_inverse=True)
    draws = model.model.draw(places, count, rng)[rows.ravel()]
    if level is None:
        return draws[: len(points)]
    return draws[: len(points)] - draws[len(points) :].mean(axis=0) + level.draws
