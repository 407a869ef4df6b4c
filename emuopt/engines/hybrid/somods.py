"""SO-MODS versions A and B: Müller, Krityakierne and Shoemaker (2014), Algorithms 2 to 5.

Each round is DYCORS until its step has shrunk, then ORBIT, then a gradient search. The paper
gives no T_max: six halvings bring the step to its minimum, and spend about as many runs as its
Table V shows.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import latin_hypercube, symmetric_latin_hypercube
from emuopt.engines.engine import USED_UP, SequentialEngine, Steps
from emuopt.engines.hybrid import linkage
from emuopt.engines.hybrid.gorbit import GorbitOptions, multistart
from emuopt.engines.local import quasi_newton
from emuopt.engines.local.orbit import descend
from emuopt.engines.stochastic.candidates import WeightedScore
from emuopt.engines.stochastic.dycors import DycorsOptions
from emuopt.engines.stochastic.surface import SurfaceSearch
from emuopt.settings import Count, Fraction, Share
from emuopt.surrogates.kernels import KERNELS


class SoModsOptions(DycorsOptions):
    design_size: Count | None = None
    """By default 2 (d + 1) in version A, and 10 d in version B."""
    least_gain: Share = 0.01
    median_cap: bool = True
    """Fit values above the median as the median: off in version A, and on in B."""
    halvings: Count = 6
    """T_max: the global phase ends when its step has been halved this often."""
    orbit: GorbitOptions = GorbitOptions()
    """The options of `gorbit`."""
    orbit_runs: Count | None = None
    """The most for ORBIT in one round: a quarter of the budget in A, and 300 in B."""
    difference: Fraction = 1e-8
    """The step of the last phase's finite differences, as a share of each range."""


class _SoMods(SequentialEngine):
    smooth_only = True

    @abstractmethod
    def _start(self) -> Steps[int | None]: ...

    @abstractmethod
    def _refine(self, search: SurfaceSearch) -> Steps[None]:
        """Phase 2."""

    @property
    def _best(self) -> Any:
        return self.archive.points[self.archive.best]

    def _steps(self) -> Steps[str]:
        if (yield from self._start()) is None:
            return USED_UP
        options, d, design_size = self.options, self.dimension, len(self.archive)
        search = SurfaceSearch(
            self.archive,
            self.domain,
            self.rng,
            options.generator(d, min(500 * d, 5000)),
            WeightedScore(options.weights),
            options.step_size(d),
            KERNELS[options.kernel](options.width),
            options.median_cap,
        )
        while True:
            search.step = options.step_size(d)
            while search.step.halvings < options.halvings:  # phase 1
                yield from self._global_step(search, design_size)
            yield from self._refine(search)  # phase 2
            # Phase 3.
            yield from quasi_newton.polish(self._best, self.archive.costs.min(), options.difference)

    def _global_step(self, search: SurfaceSearch, design_size: int) -> Steps[None]:
        """Algorithm 3."""
        batch, before = self.pending[:0], len(self.archive)
        for index in range(before - design_size, before - design_size + self.batch_size):
            point = search.choose(batch, index, self.budget - design_size, self.is_new)
            batch = np.vstack([batch, self.rng.random(self.dimension) if point is None else point])
        yield batch
        for gain in self.archive.relative_gains(len(self.archive) - before):
            search.step.update(gain)


class SoModsA(_SoMods):
    """SO-MODS with GORBIT, and runs at every minimum of the surface.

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
    Müller, Krityakierne and Shoemaker (2014).
    """

    class Options(SoModsOptions):
        median_cap: bool = False
        closeness: Fraction = 1e-3
        """A minimum of the surface this near a run, as a share of the ranges, is not run."""

    def _start(self) -> Steps[int | None]:
        size = min(self.options.design_size or 2 * (self.dimension + 1), self.budget)
        if (missing := size - len(self.archive)) > 1:
            symmetric = symmetric_latin_hypercube(missing // 2, self.dimension, self.rng)
            plain = latin_hypercube(missing - missing // 2, self.dimension, self.rng)
            yield np.vstack([symmetric, plain])
        return (yield from self._first_success(size))

    def _refine(self, search: SurfaceSearch) -> Steps[None]:
        """Algorithm 4."""
        until = len(self.archive) + (self.options.orbit_runs or max(self.budget // 4, 1))
        yield from multistart(self.archive, self.options.orbit, self.rng, until)
        while True:
            taken = self.archive.points
            for point in linkage.surface_minima(search.interpolant(), self._best, self.rng):
                if cdist([point], taken).min() > self.options.closeness:
                    taken = np.vstack([taken, point])
            if len(taken) == len(self.archive):
                return
            yield taken[len(self.archive) :]


class SoModsB(_SoMods):
    """SO-MODS with a large design, and one run of ORBIT from the surface's minimum.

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
    Müller, Krityakierne and Shoemaker (2014).
    """

    Options = SoModsOptions

    def _start(self) -> Steps[int | None]:
        return self._first_success(self.options.design_size or 10 * self.dimension)

    def _refine(self, search: SurfaceSearch) -> Steps[None]:
        """Algorithm 5."""
        point = linkage.surface_minimum(search.interpolant(), self._best)
        (cost,) = yield point[None]
        start = self.archive.index(point) if cost < np.inf else self.archive.best_index
        until = len(self.archive) + (self.options.orbit_runs or 300)
        yield from descend(self.archive, start, self.options.orbit, until)
