"""Dynamically dimensioned search, as Regis and Shoemaker (2013) describe it in section 2.1.

It has no surrogate, and is here as the baseline.
"""

from typing import Any

from emuopt.engines.stochastic.candidates import Generate, Perturbation, StepSize, WeightedScore
from emuopt.engines.stochastic.srs import StochasticSearch
from emuopt.settings import Count, Fraction, Settings

_SPARE = 20  # moves drawn, of which the first that is allowed and new is run


class Dds(StochasticSearch):
    """Dynamically dimensioned search, with no surrogate.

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

    class Options(Settings):
        design_size: Count | None = None
        """By default 5, or 0.5% of the budget if that is more."""
        step: Fraction = 0.2
        """As a share of each range."""

    def _default_design_size(self) -> int:
        return max(5, self.budget // 200)

    def _generator(self) -> Generate:
        return Perturbation(_SPARE, decay=True)

    def _step_size(self) -> StepSize:
        return StepSize(self.options.step)

    def _surface(self) -> dict[str, Any]:
        return {"surrogate": None, "score": WeightedScore((1.0,))}
