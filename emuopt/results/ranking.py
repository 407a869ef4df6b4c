"""Optima ranked by expected utility."""

from dataclasses import dataclass, field

from emuopt.results.display import Row, Tabular, as_text
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.space.domain import Array

STATISTICS = ("best", "mean", "sd", "worst", "utility", "probability_best")


@dataclass(frozen=True)
class Switch:
    """A change of one weight at which another optimum wins. The other weights stay in proportion.

    Attributes
    ----------
    measure : str
        Whose weight is changed.
    weight : float
        Its new value.
    winner : int
        The place in the ranking's `optima`, from 0, of the one that takes over.
    """

    measure: str
    weight: float
    winner: int


@dataclass(frozen=True, eq=False)
class RankedOptimum(Optimum):
    """`best`, `mean`, `sd` and `worst` are posterior means over the tolerance region. `risk` is
    the chance that a run there fails or is infeasible.
    """

    rank: int
    best: float
    mean: float
    sd: float
    worst: float
    utility: float
    probability_best: float
    risk: float
    utility_error: float = field(repr=False)  # Monte Carlo standard errors
    probability_error: float = field(repr=False)
    runs: int = field(repr=False)  # inside the region
    risks: Array = field(repr=False)  # (draws,)
    region: dict[str, tuple[float, float]] = field(repr=False)  # of the parameters that vary
    scores: Array = field(repr=False)  # (4, draws): best, mean, worst and range
    sample: Array = field(repr=False)  # draws of the objective at random points of the region
    paths: Array = field(repr=False)  # the objective along each parameter of `region`

    def row(self) -> Row:
        statistics = {name: getattr(self, name) for name in STATISTICS}
        first = {"rank": self.rank, **self.inputs, "value": self.fun}
        return {
            **first,
            **statistics,
            "risk": self.risk,
            "utility_error": self.utility_error,
            "confirmed": self.confirmed,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Tabular):
    """`optima` has the highest utility first. `base` is the value that scores zero."""

    optima: list[RankedOptimum]
    weights: dict[str, float]
    base: float
    switches: list[Switch]  # whose winners are places in `optima`
    warnings: list[str]
    history: History
    nfev: int

    def rows(self) -> list[Row]:
        return [optimum.row() for optimum in self.optima]

    def sensitivity(self) -> list[str]:
        """The switches, in sentences."""
        return [
            f"Optimum {switch.winner + 1} wins once the weight of {switch.measure} "
            f"{'rises' if switch.weight > self.weights[switch.measure] else 'falls'} from "
            f"{self.weights[switch.measure]:.2f} to {switch.weight:.2f}."
            for switch in self.switches
        ] or ["No change to any one weight changes the winner."]

    def __repr__(self) -> str:
        return "\n".join([as_text(self.rows()), *(f"Warning: {w}" for w in self.warnings)])
