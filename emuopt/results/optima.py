"""The optima that a discovery has found."""

from dataclasses import dataclass, field
from typing import Any

from emuopt.results.display import Illustrated, Row, as_text
from emuopt.results.history import History
from emuopt.space.domain import Array
from emuopt.space.space import Inputs

NOMINAL = "optimum"
EXHAUSTED = "no further optimum is likely"
RIPPLED = (
    "descents have stopped finding new optima, but the surface is too rippled to rule them out"
)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum, or a robust design near one.

    Attributes
    ----------
    x : ndarray of shape (d,)
        The point, in the user's units.
    fun : float
        The objective there; with noise, an estimate of its mean.
    fun_error, spread : float
        With noise: the standard error of `fun`, and the standard deviation from run to run.
    confirmed : bool
        Whether a final poll found no better neighbour; with noise, whether it had replicates.
    inputs : dict
        The same point, by name.
    outputs : dict
        All that the simulator gave there.
    kind : {"optimum", "best worst case", "best mean"}
        The last two are robust designs.
    parent : int or None
        For a robust design, its optimum's place in the same list, from 0.
    base, correlation_length : float or None
        The objective's mean over the box, and the emulator's shortest correlation length, which
        selection then need not spend runs on.
    """

    x: Array
    fun: float
    confirmed: bool
    inputs: Inputs = field(repr=False)
    outputs: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)
    fun_error: float = field(default=0.0, repr=False, kw_only=True)
    spread: float = field(default=0.0, repr=False, kw_only=True)
    kind: str = field(default=NOMINAL, repr=False, kw_only=True)
    parent: int | None = field(default=None, repr=False, kw_only=True)
    # What discovery learnt of the whole box, so that selection need not spend runs on it.
    base: float | None = field(default=None, repr=False, kw_only=True)
    correlation_length: float | None = field(default=None, repr=False, kw_only=True)

    def row(self) -> Row:
        row = {**self.inputs, "value": self.fun, "confirmed": self.confirmed}
        return row | noise_columns(self, row)


def noise_columns(optimum: Optimum, row: Row) -> Row:
    """Further columns for a row, if there is noise."""
    columns = {"value_error": optimum.fun_error, "spread": optimum.spread} if optimum.spread else {}
    return {f"result.{name}" if name in row else name: x for name, x in columns.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Found(Illustrated):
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
    remaining : float or None
        A rough estimate of how many good minima have not been found, if the method has one.
    """

    optima: list[Optimum]
    nfev: int
    message: str
    history: History
    base: float
    threshold: float
    remaining: float | None = None

    def rows(self) -> list[Row]:
        return [optimum.row() for optimum in self.optima]

    def __repr__(self) -> str:
        more = f"; {remaining_in_words(self.remaining)}" * (self.message != EXHAUSTED)
        return f"Found in {self.nfev} runs; {self.message}{more}\n{as_text(self.rows())}"


def remaining_in_words(remaining: float | None) -> str:
    if remaining is None or remaining < 1.5:
        return "there may be more optima"
    return f"there may be more optima, roughly {float(f'{remaining:.1g}'):.0f}"
