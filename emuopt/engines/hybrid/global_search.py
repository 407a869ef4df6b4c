"""The global half of `auto`: DYCORS, with now and then a jump to the bottom of a fitted bowl."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.engines.hybrid.tuning import TUNING
from emuopt.engines.stochastic.candidates import WeightedScore
from emuopt.engines.stochastic.dycors import DycorsOptions
from emuopt.engines.stochastic.surface import SurfaceSearch
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.bowl import bowl_bottom

DESIGN, LOCAL, GLOBAL, BOWL, RESTART = "design", "trust region", "DYCORS", "bowl", "restart"
EXPLORE = "GP"
Proposals = Iterator[tuple[str, Array | None]]  # which part proposes what, lazily, the best first


class GlobalSearch:
    """It reads `archive`, and keeps a thinned copy for its RBF."""

    def __init__(
        self, archive: Archive, domain: Domain, rng: np.random.Generator, bowl: bool
    ) -> None:
        self._archive = archive
        self._uses_bowl = bowl
        d = domain.dimension
        dycors = DycorsOptions(
            least_gain=TUNING.least_gain, initial_probability=min(TUNING.coordinates_moved / d, 1)
        )
        generate = dycors.generator(d, min(TUNING.candidates_per_axis * d, TUNING.most_candidates))
        score = WeightedScore(dycors.weights)
        self._search = SurfaceSearch(Archive(d), domain, rng, generate, score, dycors.step_size(d))
        self._cycle = len(dycors.weights)
        self._turns = 0
        self._copied = 0  # runs of the archive that it has seen
        self._bowl_interval: float = TUNING.bowl_interval
        self._bowl_turn = 2.0  # at which the next jump is due

    @property
    def step(self) -> float:
        return self._search.step.value

    def proposals(
        self, pending: Array, iteration: int, iterations: int, is_new: Callable[[Array], bool]
    ) -> Proposals:
        """`iteration` of `iterations` counts the runs of all parts since the design."""
        self._turns += 1
        if self._turns >= self._bowl_turn:
            self._bowl_interval *= TUNING.bowl_backoff
            self._bowl_turn = self._turns + self._bowl_interval
            yield BOWL, self.bowl_bottom(self._search.rng.uniform(0.5, 1))
        self._copy_new_runs()
        # The weights cycle over DYCORS's own runs, while the probability falls over everyone's.
        iteration += (self._turns - iteration) % self._cycle
        yield GLOBAL, self._search.choose(pending, iteration, iterations, is_new)

    def bowl_bottom(self, share: float) -> Array | None:
        """Of a quadratic through the lowest `share` of the feasible runs."""
        archive, good = self._archive, self._archive.feasible
        if not (self._uses_bowl and good.any()):
            return None
        bottom = bowl_bottom(archive.points[good], archive.values[good], share)
        return None if bottom is None else self._search.domain.snap(bottom[None])[0]

    def learn(self, origin: str, gain: float) -> None:
        if origin == BOWL and gain:
            self._bowl_interval = TUNING.bowl_interval
            self._bowl_turn = self._turns + TUNING.bowl_interval
        elif origin == GLOBAL:
            step = self._search.step
            step.update(gain and gain / (abs(self._search.archive.median_gap) or gain))
            step.value = step.most if step.value < TUNING.smallest_step else step.value

    def _copy_new_runs(self) -> None:
        """The trust region's tight clusters would drag the median down to the best value."""
        whole, own = self._archive, self._search.archive
        for index in sorted(range(self._copied, len(whole)), key=lambda i: whole.costs[i]):
            rows = [index]
            crowded = cdist(whole.points[rows], own.points).min(initial=1) < TUNING.cluster_radius
            if whole.origins[index] != LOCAL or index == whole.best or not crowded:
                own.copy_from(whole, rows)
        self._copied = len(whole)
