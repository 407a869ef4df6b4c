"""The stochastic response surface framework (Regis and Shoemaker 2007, section 2.1).

The paper proposes one point at a time. Here each point of a batch takes the next weight of the
cycle, and pending points count in the distance criterion.
"""

from typing import Annotated, Any

from pydantic import Field

from emuopt.engines.engine import Engine
from emuopt.engines.stochastic.candidates import (
    Generate,
    Perturbation,
    Score,
    StepSize,
    WeightedScore,
)
from emuopt.engines.stochastic.surface import SurfaceSearch
from emuopt.settings import Count, OneOf, Positive, Settings, Share
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.kernels import KERNELS

KernelName = Annotated[str, OneOf(KERNELS)]
WeightCycle = Annotated[tuple[Share, ...], Field(min_length=1)]


class SurfaceOptions(Settings):
    design_size: Count | None = None
    """By default 2 (d + 1), or d + 1 if that would be over a third of the budget."""
    candidates: Count | None = None
    """Scored for each point. By default, the paper's number for d parameters."""
    weights: WeightCycle = (0.3, 0.5, 0.8, 0.95)
    """On the predicted value, in turn; the rest goes to the distance from earlier runs."""
    kernel: KernelName = "cubic"
    """Of the RBF."""
    width: Positive = 0.3
    """Of a multiquadric or Gaussian kernel, as a share of each range."""
    median_cap: bool | None = None
    """Fit values above the median as the median, so that they do not make the surface ripple.
    By default on, except after a design of d + 1, half of whose slope it would hide."""


class StochasticSearch(Engine):
    """A stochastic response surface search, any of whose three parts can be replaced.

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
    surrogate : regressor, optional
        Anything with `fit` and `predict`, in place of the RBF.
    generate : callable, optional
        From a `Situation` to candidates, as offsets from the best point.
    score : callable, optional
        From predictions, distances to the nearest run and the iteration to scores. The lowest wins.

    References
    ----------
    Regis and Shoemaker (2007), section 2.1.
    """

    Options: type[Any] = SurfaceOptions  # type: ignore[misc]

    def __init__(
        self,
        *args: Any,
        surrogate: Any = None,
        generate: Generate | None = None,
        score: Score | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._parts = {"surrogate": surrogate, "generate": generate, "score": score}
        self._design_size = self.options.design_size or self._default_design_size()
        self._begin(self.archive)

    def _default_design_size(self) -> int:
        return (self.dimension + 1) * (2 if 6 * (self.dimension + 1) <= self.budget else 1)

    def _generator(self) -> Generate:
        return Perturbation(self.options.candidates or 100 * self.dimension)

    def _step_size(self) -> StepSize:
        return StepSize(0.1)

    def _surface(self) -> dict[str, Any]:
        options, ample = self.options, self._design_size > self.dimension + 1
        return {
            "surrogate": KERNELS[options.kernel](options.width),
            "score": WeightedScore(options.weights),
            "median_cap": ample if options.median_cap is None else options.median_cap,
        }

    def _begin(self, archive: Archive) -> None:
        """Start a search that knows only what is in `archive`."""
        parts = {"generate": self._generator(), "step": self._step_size(), **self._surface()}
        parts |= {name: part for name, part in self._parts.items() if part is not None}
        self._search = SurfaceSearch(archive, self.domain, self.rng, **parts)
        self._queue: list[Array] | None = None
        self._adapting = False

    def _propose(self, count: int) -> None:
        known = self._search.archive
        if self._queue is None:
            self._queue = list(self._design(self._design_size, len(known)))  # step 1
        for _ in range(count):  # step 2
            if not (self._offer_from_design() or self._offer_candidate() or self._offer_any()):
                return

    def _offer_from_design(self) -> bool:
        while self._queue:
            if self._offer(self._queue.pop(0)):
                return True
        return False

    def _offer_candidate(self) -> bool:
        known = self._search.archive
        if known.best is None:
            return False
        self._adapting = True
        iteration = max(len(known) + len(self.pending) - self._design_size, 0)
        iterations = self.budget - self._design_size
        return self._offer(self._search.choose(self.pending, iteration, iterations, self.is_new))

    def _learn(self, count: int) -> None:
        for gain in self._search.archive.relative_gains(count) if self._adapting else ():
            self._search.step.update(gain)
