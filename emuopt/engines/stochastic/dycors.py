"""DYCORS-LMSRBF and DYCORS-DDSRBF: Regis and Shoemaker (2013), sections 2.3 and 2.4, Table 2."""

from typing import Any

from emuopt.engines.stochastic.candidates import Generate, Perturbation, StepSize
from emuopt.engines.stochastic.srs import StochasticSearch, SurfaceOptions, WeightCycle
from emuopt.settings import Count, Fraction, Share


class DycorsOptions(SurfaceOptions):
    initial_step: Fraction = 0.2
    """As a share of each range, like the next two."""
    minimum_step: Fraction = 0.2 / 2**6
    """The step is never halved below this."""
    maximum_step: Fraction = 0.2
    """Nor doubled above this."""
    success_limit: Count = 3
    """Successes in a row that double the step."""
    failure_limit: Count | None = None
    """Failures in a row that halve it; by default max(d, 5)."""
    least_gain: Share = 0.002
    """A success must gain this share of the way from the best value to the median."""
    initial_probability: Fraction | None = None
    """Of moving each coordinate. It falls to zero over the budget. By default min(20 / d, 1)."""
    probability: Fraction | None = None
    """A fixed probability in its place, which makes the method BCS (Regis 2011)."""

    def generator(self, dimension: int, candidates: int) -> Generate:
        first = self.probability or self.initial_probability or min(20 / dimension, 1)
        return Perturbation(self.candidates or candidates, first, decay=not self.probability)

    def step_size(self, dimension: int) -> StepSize:
        limits = self.success_limit, self.failure_limit or max(dimension, 5), self.least_gain
        return StepSize(self.initial_step, self.minimum_step, self.maximum_step, *limits)


class Dycors(StochasticSearch):
    """Moves fewer and fewer coordinates of the best point, with a step that adapts.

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
    Regis and Shoemaker (2013).
    """

    Options: type[Any] = DycorsOptions  # type: ignore[misc]

    def _generator(self) -> Generate:
        return self.options.generator(self.dimension, min(100 * self.dimension, 5000))

    def _step_size(self) -> StepSize:
        return self.options.step_size(self.dimension)


class DycorsDds(StochasticSearch):
    """The lowest prediction among a few DDS moves, with a fixed step.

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
    Regis and Shoemaker (2013).
    """

    class Options(SurfaceOptions):
        weights: WeightCycle = (1.0,)
        step: Fraction = 0.2
        """As a share of each range."""
        initial_probability: Fraction = 1.0
        """Of moving each coordinate. It falls to zero over the budget."""

    def _generator(self) -> Generate:
        count = self.options.candidates or max((self.dimension + 1) // 2, 2)
        return Perturbation(count, self.options.initial_probability, decay=True)

    def _step_size(self) -> StepSize:
        return StepSize(self.options.step)
