"""Derivative-free least squares: a trust region on a model of every residual.

Each residual's model is a quadratic through several times d runs, and the step minimises that
model's sum of squares by Levenberg's method.
When a descent has converged, another begins where an RBF of all the residuals promises most.

Shapes: a point is (d,).
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from emuopt.emulators.thinning import thin
from emuopt.engines.engine import USED_UP, SequentialEngine, Steps
from emuopt.engines.local.constraint_margin import ConstraintMargin
from emuopt.engines.local.failure_boundary import failure_boundary
from emuopt.engines.local.subproblem import Subproblem
from emuopt.errors import InputError
from emuopt.settings import Count, Fraction, Settings
from emuopt.space.domain import Array, Mask
from emuopt.surrogates.residual_model import ResidualModel, in_own_basis


@dataclass(frozen=True)
class LeastSquaresTuning:
    """All were tuned on `benchmarks.least_squares --first 1000`.

    A ratio is the share of a step's predicted gain that came true.
    """

    good_ratio: float = 0.6  # above which the region grows
    poor_ratio: float = 0.1  # below which it shrinks
    growth: float = 2.5  # the next radius, in lengths of a good step
    shrink: float = 0.6  # after a poor one
    radius_per_step: float = 10.0  # the radius is at most this many lengths of the last step
    least_spread: float = 0.02  # of the runs across their thinnest direction, in radii
    failures_per_geometry_run: int = 2
    smallest_radius: float = 1e-9
    batch_radii: tuple[float, ...] = (1.0, 0.35, 2.5)  # a batch's further runs are for the model
    iterations: int = 12  # of Levenberg's method on the model
    stall_gain: float = 1e-9  # of the value, over 2 d + 10 runs, that ends a descent
    restart_stall_gain: float = 0.02  # and one that is not the best
    restart_candidates: int = 300


TUNING = LeastSquaresTuning()


class _LevenbergSubproblem(Subproblem):
    """The model's sum of squares is far from quadratic, so it is linearised again and again."""

    model: Any

    def _unconstrained(self, held: Mask, point: Array) -> Array:
        model = self.model
        low, high = -model.centre / model.reach, (1 - model.centre) / model.reach
        z, radius = np.where(held, model.local(point), 0), self.radius / model.reach
        residuals, jacobian = model.linearised(z)
        for _ in range(TUNING.iterations):
            target = _bounded_step(jacobian, jacobian @ z - residuals, held, z, (low, high), radius)
            for share in (1, 0.4, 0.1, 0.02):
                trial = z + share * (target - z)
                new, slopes = model.linearised(trial)
                if new @ new < residuals @ residuals:
                    break
            else:
                break
            moved, z, residuals, jacobian = np.linalg.norm(trial - z), trial, new, slopes
            if moved < 1e-3 * np.linalg.norm(z):
                break
        return np.clip(model.centre + model.reach * z, 0, 1)


def _bounded_step(
    matrix: Array, target: Array, held: Mask, z: Array, box: tuple[Array, Array], radius: float
) -> Array:
    """The least squares of `matrix @ z - target` in a ball, with axes that leave the box held."""
    z = z.copy()
    while not held.all():
        left, sizes, right = np.linalg.svd(matrix[:, ~held], full_matrices=False)
        pull = sizes * (left.T @ (target - matrix[:, held] @ z[held]))
        room = np.sqrt(max(radius**2 - float(z[held] @ z[held]), 0.01 * radius**2))
        damping = (1e-12 * sizes[0]) ** 2 + 1e-300
        for _ in range(40):  # Moré and Sorensen (1983)
            step = pull / (sizes**2 + damping)
            if (length := np.linalg.norm(step)) < 1.01 * room:
                break
            damping += (length / room - 1) * length**2 / np.sum(step**2 / (sizes**2 + damping))
        z[~held] = step @ right
        outside = (z < box[0]) | (z > box[1])
        z, held = np.clip(z, *box), held | outside
        if not outside.any():
            break
    return z


class ResidualDescent:
    """One descent. `index` is its best run so far."""

    def __init__(self, engine: SequentialEngine, index: int, radius: float) -> None:
        self._engine = engine
        self._archive = engine.archive
        self.index = index
        self._radius = radius
        self._margin = ConstraintMargin()
        self._failures = 0
        self._spread = 0.0  # of the model's runs across their thinnest direction

    def run(self, is_done: Callable[[list[float]], bool]) -> Steps[None]:
        """`is_done` is shown the cost after each round."""
        archive, costs = self._archive, list[float]()
        yield from self._span()
        while self._radius > max(TUNING.smallest_radius, self._engine.domain.steps.min() / 4):
            costs.append(float(archive.costs[self.index]))
            if is_done(costs) or not costs[-1]:
                return
            yield from self._round()

    def _span(self) -> Steps[None]:
        """A step along each axis that the runs nearby do not yet cover."""
        archive, domain = self._archive, self._engine.domain
        centre = archive.points[self.index]
        offsets = archive.points[archive.succeeded] - centre
        near = offsets[np.linalg.norm(offsets, axis=1) < 3 * self._radius]
        if np.linalg.matrix_rank(near, self._radius / 10) == len(centre):
            return
        sizes = np.maximum(self._radius, domain.steps)
        moves = np.diag(np.where(centre + sizes <= 1, sizes, -sizes))
        if self._engine.batch_size > 1:
            ahead = domain.snap(centre + moves)
            yield ahead
            missed = [
                (i := archive.find(point)) is None or not archive.succeeded[i] for point in ahead
            ]
            yield centre - moves[missed]
            self._move_to_best([*ahead, *domain.snap(centre - moves)])
            return
        for move in moves:  # one at a time, each from the best so far
            for sign in (1, -1):
                point = domain.snap(archive.points[self.index] + sign * move[None])
                yield point
                if (found := archive.find(point[0])) is not None and archive.succeeded[found]:
                    self._move_to_best(point)
                    break

    def _round(self) -> Steps[None]:
        archive, engine, start = self._archive, self._engine, self.index
        rows = np.flatnonzero(archive.succeeded)
        distances = np.linalg.norm(archive.points[rows] - archive.points[start], axis=1)
        rows = rows[np.argsort(distances, kind="stable")[: 20 * engine.dimension]]
        residuals = np.array([archive.residuals[row] for row in rows])
        model: Any = ResidualModel(
            archive.points[rows], residuals, archive.constraint_values[rows], self._radius
        )
        boundary, steps = failure_boundary(archive, model, self._radius), []
        for share in TUNING.batch_radii[: engine.batch_size]:
            problem = _LevenbergSubproblem(
                model, engine.domain, share * self._radius, self._margin.value, boundary
            )
            steps.append(problem.solve())
        length = float(np.linalg.norm(steps[0] - model.centre))
        predicted = model.at(model.local(steps[0]))[0][0]
        useless = not engine.is_new(steps[0]) or (predicted >= 0 and archive.feasible[start])
        if useless and self._margin.drop():
            return
        if useless or self._failures >= TUNING.failures_per_geometry_run:
            self._failures = 0
            if (yield from self._improve_model(model)):
                return
            if useless:
                self._radius *= 0.2
                return
        batch = np.array(
            [*steps, *self._thin_directions(model, steps[0], length)][: engine.batch_size]
        )
        yield batch
        self._move_to_best(batch)
        self._resize(self._ratio(model, start, steps[0], predicted), length)

    def _ratio(self, model: Any, start: int, point: Array, predicted: float) -> float:
        archive = self._archive
        if (index := archive.find(point)) is None or not archive.succeeded[index]:
            return -1
        if archive.constraint_values.size:
            self._margin.update(archive, start, index, model.constraints_at(point))
            if not (archive.feasible[start] and archive.feasible[index]):
                return 1 if archive.better(index, start) else 0
        return float(archive.values[index] - archive.values[start]) / predicted

    def _resize(self, ratio: float, length: float) -> None:
        longest = TUNING.radius_per_step * length
        self._failures = 0 if ratio > TUNING.poor_ratio else self._failures + 1
        if ratio > TUNING.good_ratio:
            self._radius = min(max(self._radius, TUNING.growth * length), longest, 2.0)
        elif ratio > TUNING.poor_ratio:
            self._radius = min(max(length, TUNING.shrink * self._radius), longest)
        else:
            self._radius = TUNING.shrink * min(self._radius, 2 * length)

    def _thin_directions(self, model: Any, start: Array, size: float) -> Array:
        """Points from `start` along the directions that the near runs cover least."""
        lengths = np.linalg.norm(model.nodes, axis=1, keepdims=True)
        spread = model.nodes / np.maximum(lengths / 2, 1) ** 2
        values, directions = np.linalg.eigh(spread.T @ spread)
        self._spread = np.sqrt(max(values[0], 0))
        moves = size / 2 * directions.T
        moves *= np.where(moves @ model.at(0 * start)[1][0] > 0, -1, 1)[:, None]
        points = self._engine.domain.snap(
            start + np.stack([moves, -moves], axis=1).reshape(-1, len(start))
        )
        far = np.linalg.norm(points - start, axis=1) > size / 8
        return np.reshape([p for p in points[far] if self._engine.is_new(p)], (-1, len(start)))

    def _improve_model(self, model: Any) -> Steps[bool]:
        """Returns whether the runs were too thinly spread, and it has added some."""
        points = self._thin_directions(model, model.centre, self._radius)[: self._engine.batch_size]
        if self._spread > TUNING.least_spread or not len(points):
            return False
        yield points
        self._move_to_best(points)
        if not self._archive.succeeded[-1]:
            self._radius *= TUNING.shrink
        return True

    def _move_to_best(self, points: Iterable[Array]) -> None:
        for index in map(self._archive.find, points):
            if index is not None and self._archive.better(index, self.index):
                self.index = index


class LeastSquares(SequentialEngine):
    """A trust region on a model of every residual. `tell` must be given each run's residuals.

    Parameters
    ----------
    domain : int
        The number of axes of the unit cube. The package itself passes its parameter space.
    budget : int
        The most points, with any prior ones.
    rng : numpy.random.Generator
        The source of randomness.
    batch_size : int
        How many points the caller can run at once.
    options : dict, optional
        The method's own settings; see docs/options.md.
    """

    class Options(Settings):
        initial_radius: Fraction = 0.1
        """As a share of each range."""
        design_size: Count | None = None
        """By default 3 (d + 1), up to a third of the budget; or none when there is a start."""
        restarts: bool = True
        """Whether runs that are left after convergence go to descents from elsewhere."""

    def _steps(self) -> Steps[str]:
        d = self.dimension
        default_size = 0 if len(self.archive) else min(3 * (d + 1), max(self.budget // 3, 1))
        start = yield from self._first_success(self.options.design_size or default_size)
        if start is not None and self.archive.residuals[start] is None:
            raise InputError("tell: got no residuals; give those of each run")
        ends: list[int] = []
        while start is not None:
            descent = ResidualDescent(self, start, self.options.initial_radius)
            yield from descent.run(functools.partial(self._is_done, descent, ends))
            ends.append(descent.index)
            if not self.options.restarts or not self.archive.costs.min():
                return "converged: no step of the model gains any more"
            start = yield from self._restart(ends)
        return USED_UP

    def _is_done(self, descent: ResidualDescent, ends: list[int], costs: list[float]) -> bool:
        archive, window = self.archive, 2 * self.dimension + 10
        leading = descent.index == archive.best
        if (
            not leading
            and cdist(archive.points[[descent.index]], archive.points[ends]).min(initial=1) < 0.02
        ):
            return True
        window = window if leading else self.dimension + 3
        least = TUNING.stall_gain if leading else TUNING.restart_stall_gain
        if len(costs) > 5 * window and costs[-1] == np.inf:
            return True
        return (
            len(costs) > window
            and costs[-window] < np.inf
            and costs[-window] - costs[-1] <= least * costs[-1]
        )

    def _restart(self, ends: list[int]) -> Steps[int | None]:
        """From a few runs that are far from the others, and that an RBF expects to fit well."""
        archive = self.archive
        while True:
            candidates = self.domain.sample(TUNING.restart_candidates, self.rng)
            gaps = cdist(candidates, archive.points).min(axis=1)
            rows = np.flatnonzero(archive.succeeded)
            rows = rows[thin(archive.points[rows], archive.costs[rows], 0.05)]
            residuals = in_own_basis(np.array([archive.residuals[row] for row in rows]))
            model = RBFInterpolator(archive.points[rows], residuals, kernel="linear", degree=0)
            misfits = np.where(
                gaps > np.median(gaps), np.sum(model(candidates) ** 2, axis=1), np.inf
            )
            points = [
                p
                for p in candidates[np.argsort(misfits)[: max(self.batch_size, 2)]]
                if self.is_new(p)
            ]
            if not points and (point := self.fresh_point()) is None:
                return None
            batch = np.array(points or [point])
            yield batch
            if found := [i for i in map(archive.index, batch) if archive.succeeded[i]]:
                return min(found, key=lambda index: archive.values[index])
