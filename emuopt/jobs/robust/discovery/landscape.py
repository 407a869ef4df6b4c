"""The emulator's picture of the whole box, refitted as discovery goes on.

Fresh chains after every run would cost more than many simulators do, so this is the GP at its
posterior mode, started from the previous mode. It models heights, on whichever scale makes the
values most probable. Each constraint on the outputs has a GP of its own.

Shapes: points (n, d) in the unit cube.
"""

import itertools
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from emuopt.design import runnable_design, sobol
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import Posterior, most_probable
from emuopt.emulators.roughness import roughness
from emuopt.emulators.thinning import thin
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.space.domain import Array, Domain, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.box import ScaledFit
from emuopt.surrogates.basins import local_minima, low_points
from emuopt.surrogates.warping import Warp
from emuopt.threads import one_thread

_GRID = 2048  # points over which the objective's mean is taken
_RETUNE_GROWTH = 1.03  # fewer new runs hardly move the mode, and finding it is most of the cost
_BENDS = (0.0, 1.0, 0.03, -0.5)  # of the scales that are tried; see `Warp.logarithmic`


class Landscape:
    """Of the successful runs. With an `earlier` one, the fit climbs on from its parameters."""

    model: Kriging
    warp: Warp
    _bend: float
    _tuned_at: int  # runs, when the mode was last sought

    def __init__(
        self, archive: Archive, domain: Domain, earlier: "Landscape | None" = None
    ) -> None:
        self.domain = domain
        points, values = archive.successes()
        costs = archive.costs[archive.succeeded]
        self.lowest = float(archive.values[archive.best])
        self._feasible_values = costs[costs < np.inf]
        self._runs = points, values
        kept = thin(points, costs)
        self._fit(points[kept], values[kept], earlier)
        if earlier:
            self._grid = earlier._grid
        constraint_values = np.arcsinh(
            archive.constraint_values[archive.succeeded] / archive.constraint_scales
        )[kept].T
        starts = (
            [{m.kernel: m.theta} for m in earlier._limits]
            if earlier
            else [None] * len(constraint_values)
        )
        self._limits: list[Kriging] = [
            most_probable(points[kept], margin, start)
            for margin, start in zip(constraint_values, starts, strict=True)
        ]

    def _fit(self, points: Array, values: Array, earlier: "Landscape | None") -> None:
        if earlier is None:
            forms = itertools.product(_BENDS, CORRELATIONS)
            fits = [ScaledFit.of(points, values, bend, kernel) for bend, kernel in forms]
            fit = max(fits, key=lambda one: one.evidence)
        elif len(points) >= _RETUNE_GROWTH * earlier._tuned_at:
            model = earlier.model
            fit = ScaledFit.of(points, values, earlier._bend, model.kernel, model.theta)
        else:
            self._bend, self._tuned_at = earlier._bend, earlier._tuned_at
            self.warp = Warp.logarithmic(values, self._bend)
            posterior = Posterior(points, self.warp(values), earlier.model.kernel)
            self.model = posterior.at(earlier.model.theta)
            return
        self._bend, self._tuned_at = fit.bend, len(points)
        self.warp, self.model = fit.warp, fit.model

    def predict(self, points: Array) -> Array:
        """The emulator's median, in the units of the values."""
        top = self.model.values.max()
        return self.warp.inverse(np.clip(self.model.mean(points), -top, 2 * top))

    def seems_feasible(self, points: Array, benefit: float = 0) -> Mask:
        """Given the `benefit` of that many standard deviations' doubt."""
        hopeful = self.domain.allows(points)
        for mean, sd in (limit.predict(points) for limit in self._limits):
            hopeful &= mean <= benefit * sd
        return hopeful

    @cached_property
    def base(self) -> float:
        """B, the emulator's mean over the feasible part of the box."""
        values = self.predict(self._feasible_grid)
        return float(
            max(
                values.mean()
                if len(values) > 10
                else self._feasible_values.max(initial=self.lowest),
                self.lowest,
            )
        )

    @cached_property
    def base_gap(self) -> float:
        """From the best run up to B: the unit for errors and ridges."""
        return float(self.warp(self.base) - self.warp(self.lowest))

    @cached_property
    def jitter(self) -> float:
        """The standard deviation of any roughness, as a height above the best run."""
        return float(self.warp(self.lowest + roughness(*self._runs)))

    @property
    def errors(self) -> tuple[float, float]:
        """As shares of the base gap: what the emulator takes for noise, and its error at a run
        that is left out.
        """
        noise = np.sqrt(self.model.variance * self.model.nugget)
        left_out = np.sqrt(np.mean(self.model.leave_one_out()[0] ** 2))
        return float(noise / (self.base_gap or np.inf)), float(left_out / (self.base_gap or np.inf))

    @property
    def correlation_length(self) -> float:
        """The shortest, as a share of its parameter's range."""
        return float(
            self.model.lengths[self.domain.steps == 0].min(initial=self.model.lengths.max())
        )

    def minima(self, starts: Array) -> Array:
        """The emulator's feasible local minima, lowest first; `starts` are more places to look."""
        runs = self.model.points[self.seems_feasible(self.model.points, benefit=1)]
        low = [low_points(some, self.model.mean(some)) for some in (runs, self._feasible_grid)]
        places = np.vstack([starts, *low])
        return self.descend(
            places[thin(places, self.model.mean(places), 0.05)] if len(places) else places
        )

    def sharpened(self, archive: Archive, around: Array, reach: float) -> Kriging:
        """The GP with all the runs near a point, which the fit itself has thinned out."""
        points, values = archive.successes()
        near = np.linalg.norm(points - around, axis=1) <= reach
        far = np.linalg.norm(self.model.points - around, axis=1) > reach
        heights = np.append(self.warp(values[near]), self.model.values[far])
        theta = np.minimum(self.model.theta, np.append(self.model.theta[:-1], -20))
        return Kriging(
            np.vstack([points[near], self.model.points[far]]), heights, self.model.kernel, theta
        )

    def descend(self, starts: Array, model: Kriging | None = None) -> Array:
        model = model or self.model
        limits = self._constraint_values if self._limits or self.domain.constrained else None
        return local_minima(model.mean, model.gradient, starts, self.domain, limits)

    def ridge(self, a: Array, b: Array) -> tuple[float, Array]:
        """How far the line from a to b rises above its higher end, and where it is highest."""
        line = self.domain.snap(np.linspace(a, b, 33))
        heights = self.model.mean(line)
        rise = heights[1:-1].max() - max(heights[0], heights[-1])
        if not self.seems_feasible(line[4:-4:4], benefit=3).all() and np.abs(a - b).max() > 0.1:
            return np.inf, line[16]
        return float(rise), line[1 + np.argmax(heights[1:-1])] if rise > 0 else line[16]

    def valley(self, a: Array, b: Array, ceiling: float, halvings: int = 3) -> list[Array] | None:
        """Points from a to b along a way that bends to stay below a height, if there is one."""
        if not halvings or np.linalg.norm(a - b) < 0.03:
            return [b] if self.model.mean(np.linspace(a, b, 5)).max() <= ceiling else None
        across = linalg.null_space((b - a)[None]) * np.linalg.norm(b - a) / 2
        middle = (a + b) / 2
        if across.size:
            middle = (
                optimize.minimize(
                    lambda u: (
                        self.model.mean(np.clip(middle + across @ u, 0, 1)[None])[0]
                        / (self.base_gap or 1)
                    ),
                    np.full(across.shape[1], 0.01),
                    bounds=[(-1.1, 1.1)] * across.shape[1],
                    options={"maxiter": 20},
                ).x
                @ across.T
                + middle
            )
        if self.model.mean((middle := np.clip(middle, 0, 1))[None])[0] > ceiling:
            return None
        first = self.valley(a, middle, ceiling, halvings - 1)
        second = first and self.valley(middle, b, ceiling, halvings - 1)
        return first + second if first and second else None

    def _constraint_values(self, point: Array) -> Array:
        modelled = [limit.mean(point[None])[0] for limit in self._limits]
        return np.append(modelled, np.arcsinh(self.domain.constraint_values(point[None])[0]))

    @cached_property
    def _grid(self) -> Array:
        # A quadrature rule, so the same in every study.
        rng, d = np.random.default_rng(0), self.domain.dimension
        points = self.domain.snap(sobol(_GRID, d, rng))
        points = points[self.domain.allows(points)]
        return (
            points if len(points) > 100 else runnable_design(sobol(128, d, rng), self.domain, rng)
        )

    @cached_property
    def _feasible_grid(self) -> Array:
        modelled = [limit.mean(self._grid) <= 0 for limit in self._limits]
        return self._grid[np.all(modelled, axis=0)] if modelled else self._grid


class LandscapeFitter:
    """Keeps a `Landscape` up to date with an archive."""

    def __init__(self, archive: Archive, domain: Domain) -> None:
        self.archive = archive
        self.domain = domain
        self._landscape: Landscape | None = None
        self._fitted = 0  # successful runs at the last fit
        self._fitted_afresh = 0  # and at the last that did not start from the one before
        self._held_base: float | None = None

    def hold_base(self, held: bool) -> None:
        """Keep the mean as it is now, or let it follow the runs again.

        On a rugged surface the runs gather in low hollows. A GP that fits those has a short reach,
        and takes their low level for that of the whole box.
        """
        if not held:
            self._held_base = None
        elif self._held_base is None:
            self._held_base = self.landscape.base

    @property
    def landscape(self) -> Landscape:
        count = int(self.archive.succeeded.sum())
        if self._landscape is None or count != self._fitted:
            # A warm start can cling to a mode that more runs have made the lesser one.
            if afresh := count > TUNING.refit_growth * self._fitted_afresh:
                self._fitted_afresh = count
            with one_thread():
                earlier = None if afresh else self._landscape
                self._landscape = Landscape(self.archive, self.domain, earlier)
            self._fitted = count
            if self._held_base is not None:
                self._landscape.base = self._held_base
        return self._landscape
