"""A design's plain runs: a check on its risk that rests on no emulator."""

from dataclasses import dataclass, field

from scipy.special import betaincinv

from emuopt.results.display import Row, Tabular, risk_in_words, show
from emuopt.results.history import History
from emuopt.space.space import Inputs

_CONTRADICTION = 0.999  # the level at which the runs must exclude a stated risk


def binomial_interval(count: int, trials: int, level: float = 0.95) -> tuple[float, float]:
    """The exact one of Clopper and Pearson (1934)."""
    tail = (1 - level) / 2
    low = betaincinv(count, trials - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, trials - count, 1 - tail) if count < trials else 1.0
    return float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Tabular):
    """What came of running a design with its inputs off at random.

    Attributes
    ----------
    inputs : dict
        The design.
    trials : int
        How many sets of inputs were drawn.
    broken : int
        How many of those failed or were infeasible.
    risk : float
        Their share; or if there were none, the top of `risk_interval`.
    risk_interval : tuple of float
        The exact 95% interval of the risk.
    causes : dict
        How many trials broke each constraint, and how many failed.
    mean, mean_error, sd, worst : float or None
        Of the objective, over the runs that gave one. The second is the mean's standard error.
    stated : tuple of float or None
        The 95% interval of the risk that was stated for the design, if one was.
    contradicts : bool
        Whether the trials rule out all of that interval.
    history : History
        The runs. Inputs that break a constraint of their own are counted, but not run.
    nfev : int
        How many there are.
    """

    inputs: Inputs
    trials: int
    broken: int
    causes: dict[str, int]
    mean: float | None
    mean_error: float | None
    sd: float | None
    worst: float | None
    stated: tuple[float, float] | None = None
    history: History = field(default_factory=lambda: History(()))

    @property
    def nfev(self) -> int:
        return len(self.history)

    @property
    def risk_interval(self) -> tuple[float, float]:
        return binomial_interval(self.broken, self.trials)

    @property
    def risk(self) -> float:
        return self.broken / self.trials or self.risk_interval[1]

    @property
    def contradicts(self) -> bool:
        low, high = binomial_interval(self.broken, self.trials, _CONTRADICTION)
        return bool(self.stated and (low > self.stated[1] or high < self.stated[0]))

    def rows(self) -> list[Row]:
        return self.history.rows()

    def sentences(self) -> list[str]:
        """What it shows, in words."""
        low, high = map(risk_in_words, self.risk_interval)
        of_all = f"of {self.trials} plain trials failed or"
        said = [f"None {of_all} was infeasible, which shows a risk of at most {high}."]
        if self.broken:
            causes = ", ".join(f"{name}: {count}" for name, count in self.causes.items())
            risk = f"{risk_in_words(self.risk)} ({low} to {high})"
            said = [f"{self.broken} {of_all} broke a constraint ({causes}): a risk of {risk}."]
        if self.contradicts:
            said.append("That contradicts the stated risk. Rely on these trials.")
        elif self.stated and not self.broken and self.stated[1] < self.risk_interval[1] / 3:
            said.append("So few trials cannot confirm a risk as small as the stated one.")
        elif self.stated:
            said.append("That agrees with the stated risk.")
        if self.mean is not None and self.mean_error is not None:
            error = show(float(f"{self.mean_error:.2g}"))
            said.append(
                f"The objective was {show(self.mean)} on average (standard error {error}), and "
                f"{show(self.worst)} at worst."
            )
        return said

    def __repr__(self) -> str:
        return "\n".join(self.sentences())
