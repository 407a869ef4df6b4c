"""`ridge`: Guenther, Lee and Gray (2014), section 2 and the five cases of its appendix.

Each search starts from the lowest prediction in a region that keeps away from the known minima.
The region's edge moves until a ridge parts that point from them, or its value is about y_u.
"""

import numpy as np

from emuopt.engines.engine import Steps
from emuopt.jobs.robust.discovery.base import NONE_FEASIBLE
from emuopt.jobs.robust.discovery.regional import Regional, RegionalOptions, Sample
from emuopt.settings import Count, Fraction

_OUT, _IN = 1.05, 0.95  # the factors by which the edge moves, which the paper calls increments


class Ridge(Regional):
    class Options(RegionalOptions):
        interval: Fraction | None = None
        """d_int, the width of the band that is tested for a ridge; by default 2 / N^(1/d)."""
        duplicates: Count = 2
        """The search ends when it has come back to a known minimum this often in a row."""

    def _steps(self) -> Steps[str]:
        if not (yield from self._begin(self._default_design_size())):
            return NONE_FEASIBLE
        repeats = 0
        while repeats < self.options.duplicates:
            sample = self._sample()
            if self.known.found:
                yield from self._improve_emulator(sample)
            start = self._start(sample)
            yield sample.points[[start]]
            index, new = self.archive.find(sample.points[start]), False
            if index is not None and self.archive.succeeded[index]:
                new = yield from self.descend(index, self._first_step(sample.distances[start]))
            repeats = 0 if new else repeats + 1
        return "no further optimum is likely: the search came back to known minima"

    def _start(self, sample: Sample) -> int:
        if not self.known.found:
            return int(np.argmin(sample.mean))  # case 1
        lowest = min(minimum.value for minimum in self.known.found)
        limit = lowest + self.options.ratio * (sample.mean.mean() - lowest)
        width = self.options.interval or 2 / len(sample.mean) ** (1 / self.dimension)
        edge = self.options.region * sample.distances.max()
        return choose_start(sample, edge, limit, width)


def choose_start(sample: Sample, edge: float, limit: float, width: float) -> int:
    """Cases 2 to 5, from the region's first edge d_r, the limit y_u and the width d_int."""
    mean, distances = sample.mean, sample.distances

    def lowest_beyond(radius: float) -> int:
        return int(np.argmin(np.where(distances >= min(radius, distances.max()), mean, np.inf)))

    if mean[start := lowest_beyond(edge)] > limit:  # case 5: move in until y_min is about y_u
        while mean[lowest_beyond(edge * _IN)] > limit and edge > distances.min() + 1e-9:
            edge *= _IN
        return lowest_beyond(edge * _IN)  # case 4
    while True:
        band = (distances > distances[start] - width) & (distances < distances[start])
        if np.all(mean[band] > mean[start]):
            return start  # case 2: a ridge lies between
        edge *= _OUT  # case 3
        if edge >= distances.max() or mean[lowest_beyond(edge)] > limit:
            return start  # case 4
        start = lowest_beyond(edge)
