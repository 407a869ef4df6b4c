"""GORBIT: ORBIT restarted by multi-level single linkage, with every run shared among the starts.

As Müller, Krityakierne and Shoemaker (2014) use it, the first start is the best point so far.
"""

import numpy as np

from emuopt.engines.engine import USED_UP, SequentialEngine, Steps
from emuopt.engines.hybrid import linkage
from emuopt.engines.local.orbit import OrbitOptions, descend
from emuopt.settings import Count, Fraction
from emuopt.surfaces.archive import Archive


class GorbitOptions(OrbitOptions):
    sample_size: Count = 10
    """Random points added in each round."""
    sample_share: Fraction = 0.5
    """The best share of them all may start a search."""


def multistart(
    archive: Archive, options: GorbitOptions, rng: np.random.Generator, until: float = np.inf
) -> Steps[None]:
    """Go on until the archive holds `until` runs."""
    assert archive.best is not None
    yield from descend(archive, archive.best, options, until)
    sample, costs, used = archive.points[:0], archive.costs[:0], set()
    while len(archive) < until:
        points = rng.random((int(min(options.sample_size, until - len(archive))), sample.shape[1]))
        sample, costs = np.vstack([sample, points]), np.append(costs, (yield points))
        while len(archive) < until:
            eligible = linkage.starts(sample, costs, options.sample_share, archive.successes())
            if (start := next((i for i in eligible if i not in used), None)) is None:
                break
            used.add(start)
            yield from descend(archive, archive.index(sample[start]), options, until)


class Gorbit(SequentialEngine):
    """ORBIT, restarted by multi-level single linkage.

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

    smooth_only = True

    class Options(GorbitOptions):
        design_size: Count | None = None
        """By default 2 (d + 1)."""

    def _steps(self) -> Steps[str]:
        size = self.options.design_size or 2 * (self.dimension + 1)
        if (yield from self._first_success(size)) is not None:
            yield from multistart(self.archive, self.options, self.rng)
        return USED_UP
