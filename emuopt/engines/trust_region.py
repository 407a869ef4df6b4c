"""A trust region on the local model, in a metric that learns the objective's shape.

Each step nudges the metric toward the model's Hessian, so that a narrow valley comes to look round.
Steps tend to fall on a line, which would starve the model, so each is moved a little along the
direction that the recent runs cover least. After a few failures a whole run goes to that direction.

Shapes: a point is (d,); the metric is (d, d), with determinant one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emuopt.domain import Array, Domain
from emuopt.engines.archive import Archive, index_of
from emuopt.engines.brink import brink
from emuopt.engines.subproblem import Subproblem, model_around
from emuopt.surrogates.local import LocalModel

_GOOD, _POOR, _WILD = 0.6, 0.06, -3.0  # shares of the predicted gain
_GROW, _EASE, _SHRINK = 1.7, 0.88, 0.92
_LEASH = 7.0  # the radius is at most this many times the last step's length
_LEARNING = 0.12
_FLATTEST = 3e-3  # curvature that the metric heeds in one step, as a share of the greatest
_CONDITION = 1e4  # of the metric
_SIDESTEP = 0.2  # the share of a step's predicted gain that is given up for the model's sake
_FAILURES = 3
_WARY = 0.8  # of the margin kept from a constraint, while steps go on overshooting it
_FINEST = 1e-9
_RADII = (1.0, 2.5, 0.4)  # of the steps of one batch; its further runs are for the model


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
        self.trail: list[float] = []  # the centre's cost after each run
        self._trials: list[_Trial] = []
        self._failures = 0
        self._caution: Array | float = 0.0
        self._overshot = False
        self._model: LocalModel | None = None
        self._fitted = (-1, -1)
        self._pace = min(1, 5 / self.domain.dimension)

    @property
    def converged(self) -> bool:
        window = 3 * self.domain.dimension + 15
        recent = self.trail[-window:] if len(self.trail) >= window else [np.inf, 0]
        stalled = np.isfinite(recent[0]) and recent[0] - recent[-1] <= 1e-13 * abs(recent[-1])
        finest = max(_FINEST, self.domain.steps.min() / 8)
        return bool(stalled or self.radius < finest * np.linalg.norm(self.metric[-1]))

    def move_to(self, index: int, step: float) -> None:
        """Take over a better run that a search with moves of about `step` has found."""
        jump = self.metric @ (self.archive.points[index] - self.archive.points[self.index])
        length = float(np.linalg.norm(jump))
        self.index = index
        self.radius = float(np.clip(self.radius, 0.3 * length, max(2 * length, step)))

    def propose(self, is_new: Callable[[Array], bool]) -> Array | None:
        """None, once there is nothing new to try."""
        if self._fitted != (len(self.archive), self.index):
            self._model = model_around(self.archive, self.index, self.metric, self.warp)
            self._fitted = len(self.archive), self.index
        assert self._model is not None
        model, waiting = self._model, len(self._trials)
        if waiting < len(_RADII) and self._failures < _FAILURES:
            trial = self._step(model, self.radius * _RADII[waiting], is_new)
            if trial is not None:
                self._trials.append(trial)
                return trial.point
        self._failures = 0
        while not self.converged:
            if (point := self._model_run(model, is_new)) is not None:
                self._trials.append(_Trial(point, model, self.index, self.radius, None, False))
                return point
            if waiting:
                break
            self.radius /= 4
        return None

    def _step(
        self, model: LocalModel, radius: float, is_new: Callable[[Array], bool]
    ) -> _Trial | None:
        wall = brink(self.archive, model, self.radius)
        point = Subproblem(model, self.domain, radius, self._caution, wall).solve()
        z, leading = model.local(point), not self._trials
        (predicted, gradients), length = model.at(z), float(np.linalg.norm(z)) * model.reach
        gainless = predicted[0] >= 0 and self.archive.feasible[self.index]
        if gainless and np.any(self._caution):
            self._caution = 0.0  # only a step renews this margin, so it must not bar every step
            return self._step(model, radius, is_new)
        constrained = model.margins.size or self.domain.constrained or wall
        gap = np.linalg.norm(self._taken(model) - z, axis=1).min() * model.reach
        if gap < (1e-7 if constrained else 1e-3) * radius:
            self.radius *= 0.3 if leading else 1
            return None
        if gainless:
            return None
        if not constrained and not self.domain.discrete:
            way = self._least_covered(model, 2 * len(z), 0)
            bend = abs(way @ model.hessian() @ way) + 1e-300
            size = min(np.sqrt(-2 * _SIDESTEP * predicted[0] / bend) * model.reach, length / 2)
            way *= -size if way @ gradients[0] > 0 else size
            point = np.clip(point + np.linalg.solve(model.metric, way), 0, 1)
        if not is_new(point) or (not wall and self._is_doomed(point)):
            self.radius *= 0.7 if leading else 1
            return None
        return _Trial(point, model, self.index, length, predicted, leading)

    def _model_run(self, model: LocalModel, is_new: Callable[[Array], bool]) -> Array | None:
        """Along the least covered direction; in a batch, from the step that is under way."""
        steps = [trial for trial in self._trials if trial.predicted is not None]
        start, size = (
            (steps[0].point, 0.7 * steps[0].length) if steps else (model.centre, 0.65 * self.radius)
        )
        way, d = self._least_covered(model, None, self.radius / model.reach), len(start)
        slope = model.at(model.local(start))[1][0]
        for spread in (0.1, 0.1, 0.5, 1, 1, 3, 3, 3, 3, 3):
            turned = way + spread * self.rng.standard_normal(d) / np.sqrt(d)
            turned *= (-size if turned @ slope > 0 else size) / np.linalg.norm(turned)
            for move in np.outer([1, -1], np.linalg.solve(model.metric, turned)):
                point = self.domain.snap(start + move[None])[0]
                far = np.linalg.norm(model.metric @ (point - start)) > 0.3 * size
                if far and is_new(point) and not self._is_doomed(point):
                    return point
        return None

    def _taken(self, model: LocalModel) -> Array:
        waiting = [model.local(trial.point) for trial in self._trials]
        return np.vstack([*waiting, model.nodes]) if waiting else model.nodes

    def _least_covered(self, model: LocalModel, count: int | None, radius: float) -> Array:
        """By the `count` nearest runs or, given a radius, by those at about that distance."""
        nodes = self._taken(model)[:count]
        lengths = np.linalg.norm(nodes, axis=1)[:, None] + 1e-300
        ways = nodes / lengths
        if radius:
            ways *= np.minimum(3 * lengths / radius, np.minimum(6 * radius / lengths, 1) ** 2)
        return np.linalg.eigh(ways.T @ ways)[1][:, 0]

    def _is_doomed(self, point: Array) -> bool:
        """Whether the two nearest runs both failed. One failure may have been chance."""
        if self.archive.succeeded.all():
            return False
        distances = np.linalg.norm((self.archive.points - point) @ self.metric.T, axis=1)
        return not self.archive.succeeded[np.argsort(distances)[:2]].any()

    def learn(self, index: int) -> bool:
        """Take in a run. Returns whether it was one of this region's."""
        waiting = np.array([trial.point for trial in self._trials])
        if (place := index_of(self.archive.points[index], waiting)) is None:
            return False
        trial = self._trials.pop(place)
        better = self.archive.better(index, self.index)
        if trial.predicted is not None and trial.leading:
            self._resize(trial, self._ratio(trial, index))
        elif trial.predicted is not None and better:
            self.radius = trial.length * 1.2
        if better:
            self.index = index
        if self.learn_metric and not (trial.model.margins.size or self.domain.constrained):
            self._reshape(trial.model)
        self.trail.append(float(self.archive.costs[self.index]))
        return True

    def _ratio(self, trial: _Trial, index: int) -> float:
        """The share of the predicted gain that came true."""
        archive, model, predicted = self.archive, trial.model, trial.predicted
        assert predicted is not None
        if not archive.succeeded[index]:
            return -np.inf
        if model.margins.size:
            expected = model.margins_at(trial.point)
            overshot = archive.feasible[trial.start] and not archive.feasible[index]
            kept = _WARY * self._caution * (overshot and self._overshot)
            self._caution = np.maximum(np.abs(archive.margins[index] - expected) / 2, kept)
            self._overshot = overshot
            if not archive.feasible[trial.start]:
                before, hoped, after = archive.violation(
                    np.array([model.margins, expected, archive.margins[index]])
                )
                return float((before - after) / (before - hoped)) if hoped < before else -1
            if not archive.feasible[index]:
                return 0
        return float(model.warp(archive.values[index] - archive.values[trial.start]) / predicted[0])

    def _resize(self, trial: _Trial, ratio: float) -> None:
        leash = _LEASH * trial.length
        if ratio > _POOR:
            wanted = max(_EASE * self.radius, trial.length * (_GROW if ratio > _GOOD else 1))
            self.radius = min(wanted, leash * (2 if ratio > _GOOD else 1), len(self.metric) ** 0.5)
            self._failures = 0
        else:
            shrink = _SHRINK ** (self._pace**0.5 * (1 + len(self._trials)))
            self.radius = min(self.radius, leash) * (shrink if ratio > _WILD else min(shrink, 0.8))
            self._failures += not self._trials  # a batch has model runs enough

    def _reshape(self, model: LocalModel) -> None:
        if len(model.nodes) <= len(self.metric) + 2:
            return
        # In a batch the metric has moved on since the model was fitted.
        change = model.metric @ np.linalg.inv(self.metric)
        curvatures, axes = np.linalg.eigh(change.T @ model.hessian() @ change)
        sizes = np.abs(curvatures)
        logs = np.log(np.maximum(sizes, _FLATTEST * sizes.max()) + 1e-300)
        nudge = (axes * np.exp(_LEARNING * self._pace * (logs - logs.mean()) / 2)) @ axes.T
        _, scales, directions = np.linalg.svd(nudge @ self.metric)
        scales = np.maximum(scales, scales[0] / _CONDITION)
        self.metric = (scales / np.exp(np.log(scales).mean()))[:, None] * directions
