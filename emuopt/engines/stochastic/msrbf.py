"""Global MSRBF and Multistart Local MSRBF: Regis and Shoemaker (2007), sections 4.2, 4.3, 6.3."""

from emuopt.engines.stochastic.candidates import Generate, Perturbation, StepSize, Uniform
from emuopt.engines.stochastic.srs import KernelName, StochasticSearch, SurfaceOptions, WeightCycle
from emuopt.settings import Count, Fraction, Whole
from emuopt.surfaces.archive import Archive

_CANDIDATES = 1000  # for each axis
_MOST_COORDINATES = 2_000_000  # of all candidates together, which bounds the memory


def _candidates(dimension: int) -> int:
    return min(_CANDIDATES * dimension, _MOST_COORDINATES // dimension)


class GlobalMsrbf(StochasticSearch):
    """Candidates from the whole box, with weights that cycle from exploring to exploiting.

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
    surrogate, generate, score : optional
        Replacements for its parts, as for `StochasticSearch`.

    References
    ----------
    Regis and Shoemaker (2007).
    """

    class Options(SurfaceOptions):
        weights: WeightCycle = (0.2, 0.4, 0.6, 0.9, 0.95, 1.0)
        kernel: KernelName = "thin-plate"

    def _generator(self) -> Generate:
        return Uniform(self.options.candidates or _candidates(self.dimension))


class LocalMsrbf(StochasticSearch):
    """Candidates near the best point, and a fresh start once the step has shrunk enough.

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
    surrogate, generate, score : optional
        Replacements for its parts, as for `StochasticSearch`.

    References
    ----------
    Regis and Shoemaker (2007).
    """

    class Options(SurfaceOptions):
        weights: WeightCycle = (0.95,)
        kernel: KernelName = "thin-plate"
        initial_step: Fraction = 0.1
        """As a share of each range."""
        failure_limit: Count | None = None
        """More failures in a row than this halve the step; by default max(d, 5)."""
        halvings: Whole = 5
        """One more than this starts the search afresh."""

    def _generator(self) -> Generate:
        return Perturbation(self.options.candidates or _candidates(self.dimension), clip=True)

    def _step_size(self) -> StepSize:
        limit = self.options.failure_limit or max(self.dimension, 5)
        return StepSize(self.options.initial_step, failure_limit=limit + 1)

    def _learn(self, count: int) -> None:
        own, whole = self._search.archive, self.archive
        if own is not whole:
            own.add(whole.points[-count:], whole.values[-count:], whole.constraint_values[-count:])
        super()._learn(count)
        if self._search.step.halvings > self.options.halvings:
            # The old runs would draw the new search back to the same minimum.
            self._begin(Archive(self.dimension))
