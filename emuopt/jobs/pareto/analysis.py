"""From the runs to the front and all that is said of it, for the library and the pipeline alike.

Shapes: costs (n, k), all minimised.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from emuopt.engines.hypervolume import hypervolume, non_dominated
from emuopt.execution.evaluator import archive_of
from emuopt.execution.runs import Run, spent
from emuopt.jobs.pareto import sentences
from emuopt.jobs.pareto.fragility import Fragility
from emuopt.jobs.pareto.models import Models, offspring, spread_out
from emuopt.jobs.pareto.objectives import Objectives
from emuopt.jobs.pareto.points import DenseFront, FrontPoint
from emuopt.jobs.pareto.result import Front
from emuopt.jobs.pareto.straying import Straying
from emuopt.jobs.pareto.tuning import TUNING
from emuopt.results.history import History
from emuopt.space.domain import Array, Indices
from emuopt.space.space import Space
from emuopt.threads import one_thread

_RECENT = 0.2  # of the runs
_BOX_POINTS = 256
_MOST_CLAIMED = 0.9  # of a front's points, whose shifts are within the one that is judged


class Analysis:
    def __init__(
        self, runs: Sequence[Run], space: Space, goal: Objectives, straying: Straying, noisy: bool
    ) -> None:
        self._runs = runs
        self._space = space
        self._goal = goal
        self._straying = straying
        self._archive = archive_of(runs, space, goal)
        self._models = Models(self._archive, space, len(goal.names), noisy)
        self._history = History.of(runs, space, goal)
        self._rng = np.random.default_rng(0)  # so the same runs always give the same account
        self._warnings: list[str] = []

    def front(self, reason: str, units: Mapping[str, str] | None = None) -> Front:
        with one_thread():
            found, has_bend = self._front(reason)
        said = list(sentences.findings(found, has_bend, self._space, units or {}))
        return replace(found, findings=said, warnings=[*self._warnings, *self._failures()])

    def _front(self, reason: str) -> tuple[Front, bool]:
        """And whether its knee is a true bend."""
        goal, models = self._goal, self._models
        ways = {
            n: "minimize" if s > 0 else "maximize"
            for n, s in zip(goal.names, goal.signs, strict=True)
        }
        nothing = DenseFront([], *np.empty((2, 0, len(ways))))
        empty = Front(
            ways, [], None, True, False, nothing, spent(self._runs), reason, self._history
        )
        if models.can_fit:
            models.fit()
        elif models.noisy:
            return empty, False
        rows, costs = self._of_interest(*models.front(TUNING.surely))
        if not len(rows):
            return empty, False
        knee, has_bend = knee_of(costs)
        if not models.can_fit:
            points = self._points(rows, costs)
            return replace(empty, optima=points, knee=points[knee]), False
        near = models.close_up()
        designs = near.inner(self._archive.points[rows])
        dense, means, sds = self._dense(near, designs)
        conflict = not _is_one_design(near, np.vstack([designs, dense]))
        settled = not self._may_move(near if conflict else models, costs, means, sds)
        dense = near.outer(dense)
        if not conflict:
            rows, costs, knee = rows[[knee]], costs[[knee]], 0
        points = self._points(rows, costs)
        emulated = DenseFront(list(map(self._space.decode, dense)), means * goal.signs, sds)
        found = replace(empty, optima=points, knee=points[knee], dense=emulated)
        return replace(found, conflict=conflict, settled=settled), has_bend

    def _of_interest(self, rows: Indices, costs: Array) -> tuple[Indices, Array]:
        is_kept = (costs <= self._goal.worst).all(axis=1)
        if len(rows) and not is_kept.any():
            self._warnings.append("no run is within `worst` in every objective, so all are listed")
            return rows, costs
        return rows[is_kept], costs[is_kept]

    def _points(self, rows: Indices, costs: Array) -> list[FrontPoint]:
        goal, models, designs = self._goal, self._models, self._archive.points[rows]

        def named(values: Array, is_signed: bool = True) -> dict[str, float]:
            values = values * goal.signs if is_signed else values
            return dict(zip(goal.names, map(float, values), strict=True))

        points = []
        for row, design, own in zip(rows, designs, costs, strict=True):
            run, values = self._history[row], named(own)
            errors = named(models.predict(design[None])[1][0], False) if models.noisy else {}
            common = run.x, values[goal.names[0]], False, run.inputs
            outputs, error = run.outputs | values, errors.get(goal.names[0], 0.0)
            points.append(
                FrontPoint(*common, outputs=outputs, fun_error=error, values=values, errors=errors)
            )
        if not (self._straying and models.can_fit):
            return points
        found = Fragility.of(designs, costs, models, self._straying, self._space)
        if found.strays_outside:
            self._warnings.append(
                "some designs stray beyond the bounds, where no run was made, so their means, "
                "worst cases and risks extrapolate"
            )
        return [
            replace(
                point,
                means=named(found.means[i]),
                worst=named(found.worst[i]),
                worst_errors=named(found.worst_errors[i], False),
                risk=float(found.risks[i, 0]),
                risk_interval=(float(found.risks[i, 1]), float(found.risks[i, 2])),
                fragile=bool(found.is_fragile[i]),
            )
            for i, point in enumerate(points)
        ]

    def _dense(self, models: Models, points: Array) -> tuple[Array, Array, Array]:
        """The GPs' own front, bred from the runs': its points, and their means and sds."""
        space, count = models.domain, TUNING.dense_points
        others = space.sample(count, self._rng)
        for _ in range(TUNING.generations):
            others = np.vstack([others, offspring(points, count // 2, space, self._rng)])
            others = others[models.chance(others) >= TUNING.likely]
            others = others[(models.predict(others)[0] <= self._goal.worst).all(axis=1)]
            points = np.vstack([points, others])
            means = models.predict(points)[0]
            kept = non_dominated(means)
            points, others = points[kept[spread_out(means[kept], count)]], others[:0]
        return points, *models.predict(points)

    def _may_move(self, models: Models, costs: Array, means: Array, sds: Array) -> bool:
        """By what the GPs hope for, and by what the last runs brought."""
        if len(self._archive) >= self._space.size and not self._models.noisy:
            return False
        spans = np.maximum(np.ptp(costs, axis=0), TUNING.judged_span * _scales(models)) + 1e-300
        hoped = means - sds
        shifts = ((costs[:, None] - hoped) / spans).min(axis=2).max(axis=1)
        ends = (costs.min(axis=0) - hoped.min(axis=0)) / spans
        if (
            np.quantile(shifts, _MOST_CLAIMED) > TUNING.moving_shift
            or ends.max() > TUNING.moving_end
        ):
            return True
        # A GP that is poor over the box may be blind to a whole part of the front.
        errors = [
            np.std(one.model.leave_one_out()[0]) / (one.model.values.std() or 1)
            for one in models.surfaces
        ]
        if max(errors) > TUNING.blind_error and not self._models.noisy:
            return True
        earlier = int((1 - _RECENT) * len(self._archive))
        before = self._models.costs[:earlier][self._archive.feasible[:earlier]]
        reference = costs.max(axis=0) + TUNING.margin * spans
        then = hypervolume(before[non_dominated(before)] / spans, reference / spans)
        return then < (1 - TUNING.moving_gain) * hypervolume(costs / spans, reference / spans)

    def _failures(self) -> Iterator[str]:
        if failed := len(self._history.failed):
            last = self._history.failed[-1].error
            yield f"{failed} of the {len(self._history)} runs failed; the last because {last}"


def _scales(models: Models) -> Array:
    """From each objective's best value up to its median over the models' domain."""
    typical = models.predict(models.domain.sample(_BOX_POINTS, np.random.default_rng(0)))[0]
    return np.abs(np.median(typical, axis=0) - np.nanmin(models.costs, axis=0))


def _is_one_design(models: Models, points: Array) -> bool:
    """Whether those points, of the runs' front and the GPs', are all but the same."""
    spans = np.ptp(models.predict(points)[0], axis=0)
    lengths = np.min([surface.model.lengths for surface in models.surfaces], axis=0)
    extents = np.ptp(models.outer(points), axis=0)[lengths < TUNING.idle_length]
    is_level = np.all(spans <= TUNING.same_values * _scales(models))
    return bool(is_level and np.all(extents <= TUNING.same_place))


def knee_of(costs: Array) -> tuple[int, bool]:
    """Its row, and whether the front bends there.

    With each objective scaled to its span, the knee is the point with the least sum (Das 1999). If
    that is hardly less than the ends have, it is the point whose greatest cost is least.
    """
    scaled = (costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    sums = scaled.sum(axis=1)
    if sums.min() < sums[costs.argmin(axis=0)].min() - TUNING.least_bulge:
        return int(sums.argmin()), True
    return int(scaled.max(axis=1).argmin()), False
