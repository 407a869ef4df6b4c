"""Selection with a stochastic simulator. Best, mean and worst are of the expected outcome.

A GP of all the runs gives the shape of each region. Its level comes from fresh runs alone, which
the choice of the design cannot have flattered. All designs get those at the same offsets and with
the same seeds, so that luck which they share drops out of the comparison. Their number is fixed
beforehand: stopping as soon as one design led would crown one of any two equals.

Shapes: local points are (n, k), as in `regions.py`; each measure has one value a draw.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.design import sobol
from emuopt.emulators.noisy import NoisyGP
from emuopt.emulators.rare_events import Expectation, NoisyOutput
from emuopt.engines.hybrid.noisy_surface import NoisySurface
from emuopt.execution.evaluator import Evaluator, archive_of
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Run, distinct
from emuopt.jobs.robust.selection.allowed_risks import risk_limits
from emuopt.jobs.robust.selection.measures import PATH_POINTS, Measures
from emuopt.jobs.robust.selection.noisy_sampler import NoisySampler
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import TUNING as RISK_TUNING
from emuopt.jobs.robust.selection.risk import DesignRisk
from emuopt.jobs.robust.selection.robust_models import WORST
from emuopt.jobs.robust.selection.sequence import Plan, Sampled, Selection
from emuopt.jobs.robust.selection.tuning import TUNING, first_round_size
from emuopt.results.history import History, mean_outputs
from emuopt.results.optima import Optimum
from emuopt.simulators.seeds import Seeds
from emuopt.space.domain import Array, Mask
from emuopt.space.space import Inputs
from emuopt.threads import one_thread

_USUAL_RUNS = 24  # for a design, beside those for each input that varies
_MOST_RUNS = 1024
_LEAST_RUNS = 4  # from which a level is estimated
_MODEL_WORTH = 12  # the GP's estimate of the noise counts as this many runs
_STRETCH = 2.5  # of the region, for every fourth run: its shape shows better from outside
_SHRINKAGE = 0.3  # toward zero, of correlations that rest on few runs
_ADAPTIVE_SHARE = 0.8  # of the runs, at most, for robust designs and risks; the rest are fresh
_ADAPTIVE_RUNS = 2 * TUNING.robust_runs_per_axis  # for each axis, unless the user sets a budget
_MOST_ADAPTIVE_RUNS = 600  # since a surface takes in only so many
_SPREAD, _EXTREMES = 128, 64  # points of a draw


@dataclass(frozen=True)
class NoisySelection(Selection):
    noisy: bool = True
    seeds: Seeds | None = None  # of the simulator, by which the fresh runs are known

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
        assert self.seeds
        varying = max(region.dimension for region in self.regions(plan.optima))
        usual = self.runs_per_region or _USUAL_RUNS + TUNING.runs_per_axis * varying
        usual = _MOST_RUNS if self.use_budget and not self.runs_per_region else usual
        optima, made, unsearched = list(plan.optima), list[Run](), list[int]()
        if varying and plan.room >= 2 * _LEAST_RUNS * len(optima):
            optima, made, unsearched = self._adapt(plan, evaluator, seed, batch_size)
        runs = distinct(plan.runs + made)
        count = min(usual, (plan.room - len(made)) // len(optima), _MOST_RUNS)
        batch = [
            self.seeds.common(inputs, number)
            for region in self.regions(optima)
            for number, inputs in enumerate(self._fresh_points(region)[:count])
        ]
        runs = distinct(runs + evaluator.evaluate(batch))
        history = History.of(runs, self.tolerances.space, self.goal)
        for index, one in enumerate(optima):
            there = [run for run in history if run.inputs == one.inputs and run.status != "failed"]
            optima[index] = replace(one, outputs=mean_outputs(there)) if there else one
        return Sampled(optima, runs, unsearched)

    def _adapt(
        self, plan: Plan, evaluator: Evaluator, seed: Sequence[int], batch_size: int
    ) -> tuple[list[Optimum], list[Run], list[int]]:
        """The optima with any robust designs, the runs made, and the optima left unsearched."""
        space, regions = self.tolerances.space, self.regions(plan.optima)
        moving, settings = self.robust or self.centre, self.risk_settings
        if not (moving or self.goal.limits or settings.probing):
            return list(plan.optima), [], []
        if not settings.limits:
            settings = replace(settings, limits=risk_limits(None, (), robust=True))
        most = _MOST_ADAPTIVE_RUNS if self.use_budget else _ADAPTIVE_RUNS * space.dimension
        room = min(int(_ADAPTIVE_SHARE * plan.room), most)
        count = min(2 * first_round_size(space.dimension), room // (3 * len(regions)))
        rng = np.random.default_rng(seed)
        made = evaluator.evaluate([x for one in regions for x in self._around(one, count, rng)])
        values = [self.goal.sign * optimum.fun for optimum in plan.optima]
        sampler = functools.partial(
            NoisySampler,
            optima=list(zip(regions, values, strict=True)),
            settings=settings,
            robust=moving,
        )
        schedule = Schedule(room - len(made), seed, batch_size)
        finished = drive(sampler, evaluator, schedule, distinct(plan.runs + made))
        finished.engine.start()
        # On a second call, the loop also takes up the fresh runs that followed it the first time.
        made += [run for run in finished.runs if run.seed not in self._common_seeds]
        optima = list(plan.optima)
        for design in finished.engine.designs[len(optima) :]:
            assert design.parent is not None
            inputs = self.tolerances.design_at(design.region.centre)
            moved: dict[str, Any] = {"x": space.vector(inputs), "inputs": inputs, "kind": WORST}
            optima.append(replace(optima[design.parent], parent=design.parent, **moved))
        return optima, made, finished.engine.unsearched

    def measure(
        self,
        optima: Sequence[Optimum],
        runs: Sequence[Run],
        rng: np.random.Generator,
        whole: Any = None,
        fallback: Callable[[], Any] | None = None,
    ) -> list[Measures]:
        space, settings = self.tolerances.space, self.risk_settings
        archive, regions = archive_of(runs, space, self.goal), self.regions(optima)
        fresh = self._fresh_runs(regions, runs)
        places = [space.encode([run.inputs for run in own]) for own in fresh]
        costs = np.reshape(
            [[self.goal.cost(run) for run in own] for own in fresh], (len(fresh), -1)
        )
        measures = []
        with one_thread():
            model = NoisySurface(archive, space).objective
            # Rare events are counted apart, from all the runs.
            rare = np.reshape(list(map(model.is_rare, places, costs)), costs.shape)
            ordinary = np.where(rare, np.nan, costs)
            levels = _levels(model.ordinary, places, ordinary, self.draws, rng)
            for index, region in enumerate(regions):
                own, sound = places[index][np.isfinite(ordinary[index])], np.isfinite(costs[index])
                surfaces = settings.surfaces(region, archive)
                risk = settings.assess(region, surfaces, rng, RISK_TUNING.final_points)
                measures.append(self._measures(risk, model, own, levels[index], sound, rng))
            return self._with_trade_offs(optima, measures, archive, rng)

    def _decoded(self, region: Region, local: Array) -> list[Inputs]:
        """The centre stands in for a point that the constraints forbid."""
        space = self.tolerances.space
        points = space.snap(region.mirrored(region.from_local(local)))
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

    @functools.cached_property
    def _common_seeds(self) -> list[int]:
        assert self.seeds
        return [self.seeds.common({}, number).seed for number in range(_MOST_RUNS)]

    def _fresh_runs(self, regions: Sequence[Region], runs: Sequence[Run]) -> list[list[Run]]:
        """Of each design, in the order of their seeds.

        Each is the run with that seed which is nearest to the design's point, since an earlier
        release may have put it a little elsewhere.
        """
        by_seed: dict[int | None, list[Run]] = defaultdict(list)
        for run in runs:
            by_seed[run.seed].append(run)
        space, found = self.tolerances.space, [list[Run]() for _ in regions]
        wanted = [space.encode(self._fresh_points(region)) for region in regions]
        for number, seed in enumerate(self._common_seeds):
            if not (group := by_seed[seed]):
                break
            places = space.encode([run.inputs for run in group])
            for own, points in zip(found, wanted, strict=True):
                own.append(group[np.abs(places - points[number]).max(axis=1).argmin()])
        return found

    def _measures(
        self,
        risk: DesignRisk,
        model: NoisyOutput,
        fresh: Array,
        level: "_Level | None",
        sound: Mask,
        rng: np.random.Generator,
    ) -> Measures:
        region, k = risk.region, risk.region.dimension
        spread = region.sample(_SPREAD, rng) if k else np.empty((1, 0))
        extremes = region.extremes(_EXTREMES, rng) if k else spread
        local = np.vstack([spread, extremes, np.zeros((1, k))])
        points, n = self.tolerances.space.rounded(region.from_local(local)), len(spread)
        values = _draws(model.ordinary, points, fresh, level, self.draws, rng)
        if isinstance(model.model, Expectation):
            values = values + model.model.draw_added(points, self.draws, rng)
        scatter = level.spread if level else model.ordinary.spread(points[-1:])
        inside = region.contains(points)
        safe = inside & risk.seems_safe(local)
        safe[-1] = True
        expected = model.model.mean
        offset = values[-1].mean() - expected(points[-1:])[0]
        paths = region.paths(PATH_POINTS).reshape(k * PATH_POINTS, k)
        pinned = [expected(region.from_local(extremes * (1 - axis))).max() for axis in np.eye(k)]
        doubts = [] if level else ["too few fresh runs were left for it, so it may be flattered"]
        return Measures(
            best=values[safe].min(axis=0),
            mean=values[:n].mean(axis=0),
            sd=values[:n].std(axis=0),
            worst=values[inside].max(axis=0),
            sample=values[:n, :16].ravel(),
            paths=offset + expected(region.from_local(paths)).reshape(k, PATH_POINTS),
            costs=np.maximum(expected(region.from_local(extremes)).max() - np.array(pinned), 0),
            asymmetry=0,
            runs=len(sound),
            failed=int(np.sum(~sound)),
            doubts=doubts,
            value=values[-1],
            spread=float(model.with_rare(scatter, points[-1:])[0]),
            **risk.fields(self.draws),
        )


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
