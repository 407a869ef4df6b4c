"""The best point that a local model offers within a trust region.

Without constraints it is found by Newton's method: each step is the minimum of a second-order
expansion within the region (Moré and Sorensen 1983), with the axes that leave the box held at their
bounds. With constraints it is found by SLSQP. Discrete axes are relaxed, then rounded and held.

Shapes: a step s is (d,) and lies in the unit ball; its point is centre + axes @ s.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuopt.engines.local.ball import ball_minimum, constrained_minimum
from emuopt.engines.local.failure_boundary import Plane
from emuopt.space.domain import Array, Domain, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.local import LocalModel

_ROUNDINGS = 4
_NEWTON_STEPS = 2  # after the first; tuned on BBOB's instances 1 to 5
_INSIDE = 1e-9  # how far within a constraint to aim, as a share of its local variation


@dataclass
class Subproblem:
    model: LocalModel
    domain: Domain
    radius: float  # in the model's metric
    margin: Array | float = 0.0  # a further margin for each constraint on the outputs
    boundary: Plane | None = None  # beyond which runs fail
    bound: bool = False  # set by `solve`: whether a constraint has shaped the step

    def solve(self) -> Array:
        centre, discrete = self.model.centre, self.domain.steps > 0
        point = self._best(np.zeros(len(centre), dtype=bool), centre)
        if discrete.any() and np.isfinite(point).all():
            point = self._rounded(point)
        return point if np.isfinite(point).all() else centre

    def _rounded(self, relaxed: Array) -> Array:
        """To the nearest levels. Under constraints that may be infeasible, so the integers that
        are nearest to a tie are also tried the other way.
        """
        best = self._settled(relaxed)
        if self.model.constraint_values.size or self.domain.constrained:
            steps, left = self.domain.steps, relaxed - best
            axes = np.flatnonzero((steps > 0) & (steps < 0.5) & (left != 0))
            for axis in axes[np.argsort(-np.abs(left[axes]) / steps[axes])[:_ROUNDINGS]]:
                other = best.copy()
                other[axis] += np.copysign(steps[axis], left[axis])
                best = min(best, self._settled(other), key=self._merit)
        return best

    def _settled(self, point: Array) -> Array:
        point, held = self.domain.snap(point[None])[0], self.domain.steps > 0
        return point if held.all() else np.where(held, point, self._best(held, point))

    def _merit(self, point: Array) -> tuple[float, float]:
        z = self.model.local(point)
        constraint_values = np.append(
            self._modelled(z)[0], self.domain.constraint_values(point[None])
        )
        return float(np.maximum(constraint_values - 1e-6, 0).sum()), float(self.model.at(z)[0][0])

    @cached_property
    def _axes(self) -> Array:
        return np.linalg.inv(self.model.metric) * self.radius

    @cached_property
    def _expansion(self) -> tuple[Array, Array]:
        return self._expansion_about(0 * self.model.centre, self.model.hessian())

    def _expansion_about(self, z: Array, hessian: Array) -> tuple[Array, Array]:
        """The model's second-order expansion, as a gradient and a Hessian by the step s."""
        scale = self.radius / self.model.reach
        return scale * (self.model.at(z)[1][0] - hessian @ z), scale**2 * hessian

    def _change(self, point: Array) -> float:
        return float(self.model.at(self.model.local(point))[0][0])

    def _unconstrained(self, held: Mask, point: Array) -> Array:
        """A valley that bends leaves the first expansion behind, so others follow it."""
        model, best = self.model, self._within_box(held, point, self._expansion)
        lowest, start = self._change(best), np.where(held, point, model.centre)
        for _ in range(_NEWTON_STEPS):
            z = model.local(best)
            end = self._within_box(held, point, self._expansion_about(z, model.hessian(0, z)))
            tries = [end, (end + best) / 2, (start + best) / 2, (3 * start + best) / 4]
            changes = [self._change(one) for one in tries]
            if not min(changes) < lowest:
                break
            best, lowest = tries[int(np.argmin(changes))], min(changes)
        return best

    def _best(self, held: Mask, point: Array) -> Array:
        free = self._unconstrained(held, point)
        if not self.breaks(free):
            return free
        self.bound = True
        return self._within_constraints(held, point)

    def _subspace(self, held: Mask, point: Array) -> tuple[Array, Array]:
        """The shortest step that takes the held axes to `point`, and a basis for what is left."""
        if not (count := int(held.sum())):
            return np.zeros(len(held)), np.eye(len(held))
        left, sizes, right = np.linalg.svd(self._axes[held])
        start = right[:count].T @ (left.T @ (point - self.model.centre)[held] / sizes)
        least = 0.25 if self.domain.discrete else 0  # rounding may have used up the ball
        return start, np.sqrt(max(1 - start @ start, least)) * right[count:].T

    def _within_box(self, held: Mask, point: Array, expansion: tuple[Array, Array]) -> Array:
        (gradient, hessian), centre = expansion, self.model.centre
        for attempt in range(12):
            start, basis = self._subspace(held, point)
            if basis.any():
                slope = (gradient + hessian @ start) @ basis
                step = start + basis @ ball_minimum(slope, basis.T @ hessian @ basis)
            else:
                step = start / max(float(np.linalg.norm(start)), 1)
            end = centre + self._axes @ step
            clipped = np.clip(end, 0, 1)
            if not (outside := ~held & (np.abs(end - clipped) > 1e-12)).any():
                break
            shares = np.where(outside, (clipped - centre) / np.where(outside, end - centre, 1), 2)
            first = outside if attempt > 4 else shares <= shares.min() + 1e-9
            held, point = held | first, np.where(first, clipped, point)
        return clipped

    def breaks(self, point: Array) -> bool:
        if self.boundary and self.boundary[0] @ (point - self.model.centre) > self.boundary[1]:
            return True
        if (
            self.model.constraint_values.size
            and (self._modelled(self.model.local(point))[0] > 0).any()
        ):
            return True
        return self.domain.constrained and not self.domain.allows(point[None])[0]

    def _modelled(self, z: Array) -> tuple[Array, Array]:
        model, (changes, gradients) = self.model, self.model.at(z)
        constraint_values = (model.constraint_values + self.margin) / model.constraint_units
        return np.clip(constraint_values, -1e6, 1e6) + changes[1:] + _INSIDE, gradients[1:]

    def _cheap(self, point: Array) -> tuple[Array, Array]:
        """The constraints on the inputs, with gradients by differences."""
        steps = np.maximum(self.domain.steps, 1e-6) * np.where(point < 0.5, 1, -1)
        point = np.clip(point, 0, 1)
        constraint_values = np.clip(
            self.domain.constraint_values(point + np.vstack([0 * steps, np.diag(steps)])),
            -1e99,
            1e99,
        )
        gradients = ((constraint_values[1:] - constraint_values[0]) / steps[:, None]).T
        rounding = point - self.domain.snap(point[None])[0]
        return constraint_values[0] + gradients @ rounding + 1e-10 * np.abs(gradients).sum(
            axis=1
        ), gradients

    def _within_constraints(self, held: Mask, point: Array) -> Array:
        model, scale = self.model, self.radius / self.model.reach
        start, basis = self._subspace(held, point)
        origin, moves = model.centre + self._axes @ start, self._axes @ basis
        size = np.linalg.norm(self._expansion[0]) + np.linalg.norm(self._expansion[1]) + 1e-300

        def cost(u: Array) -> tuple[float, Array]:
            changes, slopes = model.at(scale * (start + basis @ u))
            return changes[0] / size, scale * slopes[0] @ basis / size

        def limits(u: Array) -> tuple[Array, Array]:
            constraint_values, gradients = self._modelled(scale * (start + basis @ u))
            if not self.domain.constrained:
                return constraint_values, scale * gradients @ basis
            cheap, slopes = self._cheap(origin + moves @ u)
            return np.append(constraint_values, cheap), np.vstack(
                [scale * gradients @ basis, slopes @ moves]
            )

        walls = np.vstack([moves[~held], -moves[~held]])
        gaps = np.append(1 - origin[~held], origin[~held])
        if self.boundary:
            walls = np.vstack([walls, self.boundary[0] @ moves])
            gaps = np.append(gaps, self.boundary[1] - self.boundary[0] @ (origin - model.centre))
        spans = np.linalg.norm(walls, axis=1) + 1e-300
        walls, gaps, near = walls / spans[:, None], gaps / spans, gaps < spans
        step = constrained_minimum(
            cost, limits, model.constraint_values.size, walls[near], gaps[near]
        )
        return np.clip(origin + moves @ step, 0, 1)


def model_around(
    archive: Archive,
    index: int,
    metric: Array | None = None,
    warp: bool = True,
    weights: Array | None = None,
) -> LocalModel:
    """Of the successful runs, around one of them."""
    good = archive.succeeded
    place = int(good[:index].sum())
    limits = archive.constraint_values[good]
    return LocalModel(*archive.successes(), place, limits, metric, warp, weights)
