"""ORBIT: Wild, Regis and Shoemaker (2008), Figures 4.1 to 4.3, with section 5.4's defaults.

The paper has no bounds. Here the gradient is projected on to them, the subproblem keeps within
them, and a model-improving point goes the way that has more room.

Shapes: the centre is (d,). Models and steps are in units of the radius, about the centre.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import linalg, optimize

from emuopt.engines.engine import USED_UP, SequentialEngine, Steps
from emuopt.engines.stochastic.srs import KernelName
from emuopt.settings import Count, Fraction, Number, Positive, Settings, Share
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.kernels import KERNELS
from emuopt.surrogates.system import Interpolant, RBFSystem

_Factor = Annotated[Number, Field(gt=0, lt=1)]


class OrbitOptions(Settings):
    norm: Literal["inf", 2] = "inf"
    """Of the trust region."""
    initial_radius: Fraction = 0.1
    """Delta_0. Radii are shares of each range."""
    maximum_radius: Fraction = 1.0
    """Delta_max."""
    minimum_radius: Fraction = 1e-9
    """The search ends below it."""
    accept: Share = 0.0
    """eta_0: the share of the predicted decrease at which a fully linear model's step is taken."""
    expand: Share = 0.2
    """eta_1: the share at which the region grows."""
    shrink_factor: _Factor = 0.5
    """gamma_0."""
    growth_factor: Annotated[Number, Field(gt=1)] = 2.0
    """gamma_1."""
    reach: Annotated[Number, Field(ge=1)] = 2.0
    """theta_0: points within this many radii make a model fully linear."""
    affine_pivot: Fraction = 1e-3
    """theta_1: the least QR pivot of those points."""
    cholesky_pivot: Positive = 1e-7
    """theta_2: the least Cholesky pivot of a further point."""
    gradient_tolerance: Positive = 1e-4
    """epsilon_g. If the first gradient is below one, it is a share of that."""
    critical_radius: Fraction = 1e-7
    """A small gradient is trusted only from a model that is fully linear within this radius."""
    most_points: Count | None = None
    """p_max, in a model; by default 2 d + 1."""
    decrease: Fraction = 1e-4
    """kappa_d, in the test of sufficient decrease."""
    backtracking: _Factor = 0.9
    """alpha."""
    kernel: KernelName = "cubic"
    """Of the RBF."""
    width: Positive = 1.0
    """Of a multiquadric or Gaussian kernel, in radii."""


@dataclass
class TrustRegionDescent:
    """One run of ORBIT from `centre`. It draws on every run in the archive."""

    archive: Archive
    centre: Array
    value: float
    options: OrbitOptions
    radius: float
    _tolerance: float | None = None

    def run(self, until: float = np.inf) -> Steps[str]:
        """Iterate until convergence, or until the archive holds `until` runs."""
        options = self.options
        while self.radius >= options.minimum_radius:
            if len(self.archive) >= until:
                return "its share of the budget is spent"
            chosen, improving, missing = self._affine_points()  # step 1
            if len(missing):
                yield from self._span(missing)
                continue
            model, scale = self._model(chosen)  # steps 2 and 3
            linear = not len(improving)
            if self._is_critical(model, scale):  # step 4
                if linear and self.radius <= options.critical_radius:
                    return "converged: the gradient of a fully linear model is small"
                self.radius = min(self.radius, options.critical_radius)
                yield from self._span(self._affine_points()[1])
                continue
            step = self._solve(model)  # step 5
            predicted = scale * (model(0 * step[None]) - model(step[None]))[0]
            trial, runs = np.clip(self.centre + self.radius * step, 0, 1), len(self.archive)
            (value,) = yield trial[None]
            ratio = (self.value - value) / predicted if predicted > 0 else -np.inf
            if ratio > 0 and (ratio >= options.expand or (ratio > options.accept and linear)):
                self.centre, self.value = trial, value  # step 6
            if ratio > 0 and ratio >= options.expand:
                self.radius = min(options.growth_factor * self.radius, options.maximum_radius)
            elif linear:
                self.radius *= options.shrink_factor
            elif ratio <= options.accept or len(self.archive) == runs:
                yield from self._span(improving[:1])  # step 7
        return "converged: the trust region has shrunk to its least radius"

    def _offsets(self) -> tuple[Array, Array, Array]:
        """The successful runs and their distances, nearest first, without the centre."""
        points, values = self.archive.successes()
        offsets = (points - self.centre) / self.radius
        lengths = self._norm(offsets)
        order = np.argsort(lengths, kind="stable")[1:]
        return offsets[order], values[order], lengths[order]

    def _norm(self, vectors: Array) -> Array:
        return np.linalg.norm(vectors, float(self.options.norm), axis=-1)

    def _affine_points(self) -> tuple[list[int], Array, Array]:
        """Figure 4.2. Returns the points, then the directions that none within reach covers, and
        those that no point covers at all.
        """
        options, (offsets, _, lengths) = self.options, self._offsets()
        residuals, chosen, uncovered = offsets / options.reach, list[int](), list[Array]()
        for limit in (options.reach * (1 + 1e-9), 2 * options.maximum_radius / self.radius):
            near = residuals[: np.searchsorted(lengths, limit, side="right")].copy()
            basis = linalg.orth(offsets[chosen].T) if chosen else np.empty((len(self.centre), 0))
            near -= near @ basis @ basis.T
            while len(chosen) < len(self.centre) and len(near):
                pivots = np.sqrt(np.einsum("nd,nd->n", near, near))
                # A distant point must stand clear of its own rounding error as well.
                poised = pivots >= np.maximum(options.affine_pivot, 1e-6 * lengths[: len(near)])
                if not poised[index := int(poised.argmax())]:
                    break
                chosen.append(index)
                direction = near[index] / pivots[index]
                near -= np.outer(near @ direction, direction)
            if len(chosen) == len(self.centre):
                return chosen, (uncovered or [offsets[:0]])[0], offsets[:0]
            units = offsets[chosen] / lengths[chosen, None]
            uncovered.append(linalg.null_space(units).T if chosen else np.eye(len(self.centre)))
        return chosen, uncovered[0], uncovered[1]

    def _span(self, directions: Array) -> Steps[None]:
        """Run a radius away along each direction, and shrink if that adds nothing."""
        if not len(directions):
            return
        moves = self.radius * directions / self._norm(directions)[:, None]
        ahead, behind = np.clip([self.centre + moves, self.centre - moves], 0, 1)
        room = np.sum((ahead + behind - 2 * self.centre) * moves, axis=1) >= -1e-9 * self.radius**2
        before = self.archive.succeeded.sum()
        costs = yield np.where(room[:, None], ahead, behind)
        yield np.where(room[:, None], behind, ahead)[np.isinf(costs)]
        if self.archive.succeeded.sum() == before:
            self.radius *= self.options.shrink_factor

    def _model(self, chosen: list[int]) -> tuple[Interpolant, float]:
        """Section 4.2. The model is of (f - value) / scale."""
        options, (offsets, values, lengths) = self.options, self._offsets()
        most = options.most_points or 2 * len(self.centre) + 1
        kernel = KERNELS[options.kernel](options.width)
        system = RBFSystem(np.vstack([0 * self.centre, offsets[chosen]]), kernel)
        within = np.flatnonzero(lengths <= 2 * options.maximum_radius / self.radius)
        chosen = list(chosen)
        for index in np.setdiff1d(within, chosen)[: 3 * most]:
            if len(chosen) + 1 >= most:
                break
            if system.add_if_poised(offsets[index], options.cholesky_pivot):
                chosen.append(index)
        rises = np.append(0, values[chosen] - self.value)
        scale = np.abs(rises).max() or 1.0
        return system.solve(rises / scale), scale

    def _box(self) -> tuple[Array, Array]:
        low, high = -self.centre / self.radius, (1 - self.centre) / self.radius
        return np.maximum(low, -1), np.minimum(high, 1)

    def _descent(self, model: Interpolant) -> Array:
        """The negative gradient at the centre, without the parts that point out of the box."""
        downhill, (low, high) = -model.gradient(0 * self.centre[None])[0], self._box()
        return np.where(np.where(downhill > 0, high, -low) > 1e-9, downhill, 0)

    def _is_critical(self, model: Interpolant, scale: float) -> bool:
        size = scale * float(np.linalg.norm(self._descent(model))) / self.radius
        if self._tolerance is None:
            self._tolerance = self.options.gradient_tolerance * min(size, 1)
        return size <= self._tolerance / 2

    def _solve(self, model: Interpolant) -> Array:
        """Backtrack to a sufficient decrease (Figure 4.3), and refine from there."""
        options, downhill, box = self.options, self._descent(model), self._box()
        size, level = np.linalg.norm(downhill), model(0 * downhill[None])[0]
        curvature = np.linalg.norm(model.hessian(0 * downhill)) + 1e-300  # stands in for kappa_H
        needed = options.decrease / 2 * size * min(size / curvature, size / self._norm(downhill))
        lengths = options.backtracking ** np.arange(150)
        path = np.clip(np.outer(lengths, downhill / self._norm(downhill)), *box)
        start = path[np.argmax(level - model(path) >= needed)]

        def cost(step: Array) -> tuple[float, Array]:
            value, gradient = model.value_and_gradient(step)
            return (value - level) / size, gradient / size

        ball = {"type": "ineq", "fun": lambda s: 1 - s @ s, "jac": lambda s: -2 * s}
        shape = {"method": "SLSQP", "constraints": ball} if options.norm == 2 else {}
        end = optimize.minimize(
            cost, start, jac=True, bounds=optimize.Bounds(*box), options={"maxiter": 40}, **shape
        ).x
        end = np.clip(end / max(float(self._norm(end)), 1), *box)
        return end if cost(end)[0] <= cost(start)[0] else start


class Orbit(SequentialEngine):
    """A trust region on an RBF, from the best prior point or the best of a design.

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

    References
    ----------
    Wild, Regis and Shoemaker (2008).
    """

    smooth_only = True

    class Options(OrbitOptions):
        design_size: Count | None = None
        """By default d + 1, or none when there are prior runs."""

    def _steps(self) -> Steps[str]:
        default_size = 0 if len(self.archive) else self.dimension + 1
        best = yield from self._first_success(self.options.design_size or default_size)
        if best is None:
            return USED_UP
        return (yield from descend(self.archive, best, self.options))


def descend(
    archive: Archive, start: int, options: OrbitOptions, until: float = np.inf
) -> Steps[str]:
    centre, value = archive.points[start], archive.values[start]
    return TrustRegionDescent(archive, centre, value, options, options.initial_radius).run(until)
