"""The optima that a discovery has found."""

from dataclasses import dataclass, field

from emuopt.results.display import Row, Tabular, as_text
from emuopt.results.history import History
from emuopt.space.domain import Array
from emuopt.space.space import Inputs


@dataclass(frozen=True, eq=False)
class Optimum:
    """`confirmed` says that no neighbour in a final poll was better."""

    x: Array
    fun: float
    confirmed: bool
    inputs: Inputs = field(repr=False)
    # What discovery learnt of the whole box, so that selection need not spend runs on it.
    base: float | None = field(default=None, repr=False, kw_only=True)
    correlation_length: float | None = field(default=None, repr=False, kw_only=True)

    def row(self) -> Row:
        return {**self.inputs, "value": self.fun, "confirmed": self.confirmed}


@dataclass(frozen=True, eq=False, repr=False)
class Found(Tabular):
    """The good local minima of a function.

    Attributes
    ----------
    optima : list of Optimum
        The best first.
    nfev : int
        The runs that were made.
    message : str
        Why the search stopped.
    history : History
        Every run.
    base : float
        The objective's mean over the feasible box.
    threshold : float
        Minima that are worse than this are left out.
    """

    optima: list[Optimum]
    nfev: int
    message: str
    history: History
    base: float
    threshold: float

    def rows(self) -> list[Row]:
        return [optimum.row() for optimum in self.optima]

    def __repr__(self) -> str:
        return f"Found in {self.nfev} runs; {self.message}\n{as_text(self.rows())}"
