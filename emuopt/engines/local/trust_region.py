"""A trust region on the local model, in a metric that learns the objective's shape.

Each step nudges the metric toward the model's Hessian, so that a narrow valley comes to look round.
Each model also hands the next one better weights for its kernel. Steps tend to fall on a line,
which would starve the model, so after a few failures a run goes to the direction least covered.

Shapes: a point is (d,); the metric is (d, d), with determinant one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from emuopt.engines.local.constraint_margin import ConstraintMargin
from emuopt.engines.local.failure_boundary import failure_boundary
from emuopt.engines.local.subproblem import Subproblem, model_around
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive, index_of
from emuopt.surfaces.failure import beside_success
from emuopt.surrogates.local import LocalModel
from emuopt.surrogates.local_kernel import prior_weights, sparseness


@dataclass(frozen=True)
class TrustRegionTuning:
    """Tuned on BBOB's instances 1 to 5 and `benchmarks.constrained`, and past 20 dimensions on
    the DYCORS problems.

    A ratio is the share of a step's predicted gain that came true.
    """

    good_ratio: float = 0.5  # above which the region grows
    poor_ratio: float = 0.06  # below which it shrinks
    very_poor_ratio: float = -3.0  # below which it shrinks by at least `hard_shrink`
    growth: float = 2.7  # the next radius, in lengths of a good step
    slow_shrink: float = 0.82  # the most that a successful step may shrink it
    shrink: float = 0.96  # after a poor step, in up to five dimensions; in more, to the power 5 / d
    sparse_power: float = 1.0  # added to that, as the model's runs get too sparse for patience
    hard_shrink: float = 0.85
    repeat_shrink: float = 0.3  # after a step that would repeat a run
    refusal_shrink: float = 0.7  # after one that is forbidden, or likely to fail
    radius_per_step: float = 8.0  # the radius is at most this many lengths of the last step
    smallest_radius: float = 1e-9
    batch_radii: tuple[float, ...] = (1.0, 2.5, 0.4)  # a batch's further runs are for the model
    learning_rate: float = 0.04  # of the metric, with as many runs as a Hessian has entries
    learning_delay: int = 20  # and this many more
    learning_power: float = 0.8  # of the model's runs, by which that rate grows
    level_tolerance: float = 1e-11  # it ends after d + 2 runs this close in value to the centre
    axes_per_reweighting: int = 4  # runs between updates of the kernel's weights are d over this
    longest_reweighting: int = 5  # but no more than this
    stall_runs: tuple[int, int] = (6, 30)  # times d, and more, without gain, after which it ends
    least_curvature: float = 3e-6  # that the metric heeds in one step, as a share of the greatest
    condition_limit: float = 1e4  # of the metric
    failures_per_geometry_run: int = 5
    geometry_radius: float = 0.8  # how far such a run goes, in radii
    batch_geometry_radius: float = 0.7  # or from a step that is under way, in its lengths


TUNING = TrustRegionTuning()


@dataclass(frozen=True)
class _Trial:
    point: Array
    model: LocalModel
    start: int  # the run that was the centre
    length: float
    predicted: Array | None  # each output's change; None for a run that only improves the model
    leading: bool  # the first of its batch, which alone may shrink the region


@dataclass
class TrustRegion:
    archive: Archive
    domain: Domain
    rng: np.random.Generator
    index: int  # of the run at the centre
    radius: float  # given as for five dimensions
    learn_metric: bool = True
    warp: bool = True

    def __post_init__(self) -> None:
        self.radius *= np.sqrt(self.domain.dimension / 5)
        self.metric = np.eye(self.domain.dimension)
        self.centre_costs: list[float] = []  # the centre's cost after each run
        self._trials: list[_Trial] = []
        self._failures = 0
        self._level_runs = 0  # in a row, whose value was all but the centre's
        self._bound = False  # whether a constraint shaped the last step
        self._margin = ConstraintMargin()
        self._model: LocalModel | None = None
        self._weights = prior_weights(self.domain.dimension)  # of its kernel
        self._fitted = (-1, -1)
        self._reweighted = 0  # its runs at the last update of those

    @property
    def converged(self) -> bool:
        window = TUNING.stall_runs[0] * self.domain.dimension + TUNING.stall_runs[1]
        recent = self.centre_costs[-window:] if len(self.centre_costs) >= window else [np.inf, 0]
        stalled = np.isfinite(recent[0]) and recent[0] - recent[-1] <= 1e-13 * abs(recent[-1])
        level = self._level_runs >= self.domain.dimension + 2
        finest = max(TUNING.smallest_radius, self.domain.steps.min() / 8)
        return bool(stalled or level or self.radius < finest * np.linalg.norm(self.metric[-1]))

    def move_to(self, index: int, step: float) -> None:
        """Take over a better run that a search with moves of about `step` has found."""
        jump = self.metric @ (self.archive.points[index] - self.archive.points[self.index])
        length = float(np.linalg.norm(jump))
        self.index = index
        self.radius = float(np.clip(self.radius, 0.3 * length, max(2 * length, step)))

    def propose(self, is_new: Callable[[Array], bool]) -> Array | None:
        """None, once there is nothing new to try."""
        model, waiting = self._current_model(), len(self._trials)
        if waiting < len(TUNING.batch_radii) and self._failures < TUNING.failures_per_geometry_run:
            trial = self._step(model, self.radius * TUNING.batch_radii[waiting], is_new)
            if trial is not None:
                self._trials.append(trial)
                return trial.point
        self._failures = 0
        while not self.converged:
            if (point := self._geometry_run(model, is_new)) is not None:
                self._trials.append(_Trial(point, model, self.index, self.radius, None, False))
                return point
            if waiting:
                break
            self.radius /= 4
        return None

    def _current_model(self) -> LocalModel:
        if self._model is None or self._fitted != (len(self.archive), self.index):
            self._model = model_around(
                self.archive, self.index, self.metric, self.warp, self._weights
            )
            self._fitted = len(self.archive), self.index
            runs, d = len(self.centre_costs), self.domain.dimension
            interval = min(d // TUNING.axes_per_reweighting, TUNING.longest_reweighting)
            if runs >= self._reweighted + interval:
                self._weights, self._reweighted = self._model.likelier_weights(), runs
        return self._model

    def _step(
        self, model: LocalModel, radius: float, is_new: Callable[[Array], bool]
    ) -> _Trial | None:
        boundary = failure_boundary(self.archive, model, self.radius)
        problem = Subproblem(model, self.domain, radius, self._margin.value, boundary)
        point = problem.solve()
        self._bound = problem.bound
        z, leading = model.local(point), not self._trials
        predicted, length = model.at(z)[0], float(np.linalg.norm(z)) * model.reach
        gainless = predicted[0] >= 0 and self.archive.feasible[self.index]
        if gainless and self._margin.drop():
            return self._step(model, radius, is_new)
        constrained = problem.bound or boundary
        gap = np.linalg.norm(self._taken(model) - z, axis=1).min() * model.reach
        if gap < (1e-7 if constrained else 1e-3) * radius:
            self.radius *= TUNING.repeat_shrink if leading else 1
            return None
        if gainless:
            return None
        if not is_new(point) or (not boundary and self._is_likely_to_fail(point)):
            self.radius *= TUNING.refusal_shrink if leading else 1
            return None
        return _Trial(point, model, self.index, length, predicted, leading)

    def _geometry_run(self, model: LocalModel, is_new: Callable[[Array], bool]) -> Array | None:
        """Along the least covered direction; in a batch, from the step that is under way."""
        steps = [trial for trial in self._trials if trial.predicted is not None]
        start, size = (
            (steps[0].point, TUNING.batch_geometry_radius * steps[0].length)
            if steps
            else (model.centre, TUNING.geometry_radius * self.radius)
        )
        direction, d = self._least_covered(model), len(start)
        slope = model.at(model.local(start))[1][0]
        for spread in (0.1, 0.1, 0.5, 1, 1, 3, 3, 3, 3, 3):
            turned = direction + spread * self.rng.standard_normal(d) / np.sqrt(d)
            turned *= (-size if turned @ slope > 0 else size) / np.linalg.norm(turned)
            for move in np.outer([1, -1], np.linalg.solve(model.metric, turned)):
                point = self.domain.snap(start + move[None])[0]
                far = np.linalg.norm(model.metric @ (point - start)) > 0.3 * size
                if far and is_new(point) and not self._is_likely_to_fail(point):
                    return point
        return None

    def _taken(self, model: LocalModel) -> Array:
        waiting = [model.local(trial.point) for trial in self._trials]
        return np.vstack([*waiting, model.nodes]) if waiting else model.nodes

    def _least_covered(self, model: LocalModel) -> Array:
        """By the runs that are about a radius away."""
        nodes, radius = self._taken(model), self.radius / model.reach
        lengths = np.linalg.norm(nodes, axis=1)[:, None] + 1e-300
        counts = np.minimum(3 * lengths / radius, np.minimum(6 * radius / lengths, 1) ** 2)
        directions = counts * nodes / lengths
        return np.linalg.eigh(directions.T @ directions)[1][:, 0]

    def _is_likely_to_fail(self, point: Array) -> bool:
        if self.archive.succeeded.all():
            return False
        distances = np.linalg.norm((self.archive.points - point) @ self.metric.T, axis=1)
        return not beside_success(distances[None], self.archive.succeeded, by_chance=True)[0]

    def learn(self, index: int) -> bool:
        """Take in a run. Returns whether it was one of this region's."""
        waiting = np.array([trial.point for trial in self._trials])
        if (place := index_of(self.archive.points[index], waiting)) is None:
            return False
        trial = self._trials.pop(place)
        better, cost = self.archive.better(index, self.index), self.archive.costs[self.index]
        level = cost < np.inf and abs(
            self.archive.costs[index] - cost
        ) <= TUNING.level_tolerance * abs(cost)
        self._level_runs = self._level_runs + 1 if level else 0
        if trial.predicted is not None and trial.leading:
            self._resize(trial, self._ratio(trial, index))
        elif trial.predicted is not None and better:
            self.radius = trial.length * 1.2
        if better:
            self.index = index
        if self.learn_metric:
            self._reshape(trial.model)
        self.centre_costs.append(float(self.archive.costs[self.index]))
        return True

    def _ratio(self, trial: _Trial, index: int) -> float:
        """The share of the predicted gain that came true."""
        archive, model, predicted = self.archive, trial.model, trial.predicted
        assert predicted is not None
        if not archive.succeeded[index]:
            return -np.inf
        if model.constraint_values.size:
            expected = model.constraints_at(trial.point)
            self._margin.update(archive, trial.start, index, expected)
            if not archive.feasible[trial.start]:
                before, hoped, after = archive.violation(
                    np.array(
                        [
                            archive.constraint_values[trial.start],
                            expected,
                            archive.constraint_values[index],
                        ]
                    )
                )
                return float((before - after) / (before - hoped)) if hoped < before else -1
            if not archive.feasible[index]:
                return 0
        return float(model.warp(archive.values[index] - archive.values[trial.start]) / predicted[0])

    def _resize(self, trial: _Trial, ratio: float) -> None:
        longest = TUNING.radius_per_step * trial.length
        if ratio > TUNING.poor_ratio:
            wanted = max(
                TUNING.slow_shrink * self.radius,
                trial.length * (TUNING.growth if ratio > TUNING.good_ratio else 1),
            )
            self.radius = min(
                wanted, longest * (2 if ratio > TUNING.good_ratio else 1), len(self.metric) ** 0.5
            )
            self._failures = 0
        else:
            d = self.domain.dimension
            power = min(5 / d, 1) + sparseness(d) * TUNING.sparse_power
            shrink = TUNING.shrink ** (power * (1 + len(self._trials)))
            self.radius = min(self.radius, longest) * (
                shrink if ratio > TUNING.very_poor_ratio else min(shrink, TUNING.hard_shrink)
            )
            self._failures += not self._trials  # a batch has model runs enough

    def _reshape(self, model: LocalModel) -> None:
        if len(model.nodes) <= len(self.metric) + 2:
            return
        # In a batch the metric has moved on since the model was fitted.
        change = model.metric @ np.linalg.inv(self.metric)
        hessian = self._lagrangian_hessian(model) if self._bound else model.hessian()
        curvatures, axes = np.linalg.eigh(change.T @ hessian @ change)
        sizes = np.abs(curvatures)
        logs = np.log(np.maximum(sizes, TUNING.least_curvature * sizes.max()) + 1e-300)
        entries = len(sizes) * (len(sizes) + 1) / 2 + TUNING.learning_delay
        rate = TUNING.learning_rate * (len(model.nodes) / entries) ** TUNING.learning_power
        update = (axes * np.exp(rate * (logs - logs.mean()) / 2)) @ axes.T
        _, scales, directions = np.linalg.svd(update @ self.metric)
        scales = np.maximum(scales, scales[0] / TUNING.condition_limit)
        self.metric = (scales / np.exp(np.log(scales).mean()))[:, None] * directions

    def _lagrangian_hessian(self, model: LocalModel) -> Array:
        """Along a constraint that binds, its curvature shapes the valley too."""
        slope, *_ = gradients = model.at(0 * model.centre)[1]
        reach = np.linalg.norm(gradients[1:], axis=1) * self.radius / model.reach
        near = 1 + np.flatnonzero(model.constraint_values / model.constraint_units + reach > 0)
        multipliers = (
            lsq_linear(gradients[near].T, -slope, (0, np.inf), "bvls").x if len(near) else ()
        )
        return model.hessian() + sum(
            m * model.hessian(int(i)) for m, i in zip(multipliers, near, strict=True)
        )
