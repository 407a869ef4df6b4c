"""Designs ranked by expected utility."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from emuopt.results.display import Illustrated, Row, as_text, output_columns, show
from emuopt.results.history import History
from emuopt.results.optima import Optimum, noise_columns
from emuopt.space.domain import Array

STATISTICS = ("best", "mean", "sd", "worst", "utility", "probability_best")
INTERVALS = ("mean", "worst", "risk", "utility")
NONE_RECOMMENDED = "No design is recommended, since none is shown to be within the allowed risk."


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


@dataclass(frozen=True)
class UsedTolerance:
    """The tolerance that a parameter was given.

    Attributes
    ----------
    distribution : str
        How the input strays, such as "uniform", "normal" or "lognormal".
    size : float or str
        The half-width or standard deviation, in its units or as a percentage; 0 if it has neither.
    defaulted : bool
        Whether emuopt chose it.
    details : dict
        Its other settings, such as a `min`.
    """

    distribution: str
    size: float | str
    defaulted: bool
    details: dict[str, Any] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        words = (
            [] if self.distribution in ("normal", "uniform") and self.size else [self.distribution]
        )
        if self.size:
            is_range = self.distribution in ("uniform", "triangular")
            words.append(("\N{PLUS-MINUS SIGN}" if is_range else "sd ") + _size(self.size))
        details = [f"{key} {_size(size)}" for key, size in self.details.items()]
        return " ".join(words) + (f" ({', '.join(details)})" if details else "")


def _size(size: float | str) -> str:
    return size if isinstance(size, str) else show(float(f"{size:.4g}"))


def reliability_index(risk: float) -> float | None:
    """The normal score that is exceeded with that chance. None for a risk of 0 or 1."""
    return -NormalDist().inv_cdf(risk) + 0.0 if 0 < risk < 1 else None


@dataclass(frozen=True, eq=False)
class ConstraintRisk:
    """The chance that a design breaks one constraint, or that its run fails.

    Attributes
    ----------
    name : str
        The constraint, such as "stress <= 100", or "failed runs".
    risk : float
        The chance.
    interval : tuple of float
        Its 95% interval.
    allowed : float or None
        The limit on this risk alone, if it has one.
    reliability_index : float or None
        The number of standard deviations that a normal variable exceeds with that chance.
    output : str or None
        The output, if the constraint is on one.
    limits : tuple
        That output's least and most allowed value, either of which may be None.
    sample : ndarray
        That output, at points that are spread as the inputs are.
    """

    name: str
    risk: float
    interval: tuple[float, float]
    allowed: float | None = None
    output: str | None = field(default=None, repr=False)
    limits: tuple[float | None, float | None] = field(default=(None, None), repr=False)
    sample: Array = field(default_factory=lambda: np.empty(0), repr=False)

    @property
    def reliability_index(self) -> float | None:
        return reliability_index(self.risk)


@dataclass(frozen=True, eq=False)
class RankedOptimum(Optimum):
    """An `Optimum`, with how it holds up within tolerance.

    Attributes
    ----------
    x, fun, confirmed, inputs, outputs, kind, parent, base, correlation_length : various
        As for `Optimum`.
    fun_error, spread : float
        As for `Optimum`.
    rank : int
        From 1.
    best : float
        The best feasible run within tolerance; beyond the bounds, the model's best.
    mean, sd, worst : float
        Of the objective within tolerance, as posterior means.
    utility, utility_error : float
        Its posterior mean and standard deviation.
    probability_best, probability_error : float
        The chance that it has the highest utility, and the error that comes of counting draws.
    risk : float
        The chance that a run within tolerance fails or is infeasible. It is never put below 1e-9,
        unless there is no constraint and no run nearby has failed.
    reliability_index : float or None
        The number of standard deviations that a normal variable exceeds with that chance.
    intervals : dict
        The 95% interval of "mean", "worst", "risk" and "utility".
    acceptable : bool
        Whether the runs show it to be within every allowed risk: the risk is within it, and the
        top of the risk's interval is at most a quarter over.
    constraint_risks : list of ConstraintRisk
        The risk of each constraint, and of failure if any run nearby has failed.
    extrapolated : dict
        The chance that each input strays beyond its bounds, where no run could be made.
    trade_off : ndarray of shape (n, 4)
        For a robust design: the objective, the risk and its interval, on the way from its optimum.
    tied : bool
        Whether the runs cannot tell it from the first; or for the first, from another.
    risk_causes : dict
        The risk from each constraint, and from failure.
    risk_drivers : dict
        Each input's share in the risk.
    binding : list of str
        The constraints that it lies on, or that its tolerances reach.
    on_bounds : list of str
        The parameters that lie on a bound.
    tolerance_costs : dict
        How much better the worst would be, were each input exact.
    runs : int
        Within tolerance.
    region : dict
        The extent of each input that varies.
    risks, scores : ndarray
        Draws of the risk, and of the scores of best, mean, worst and range.
    sample, paths : ndarray
        The objective at random points of the region, and along each of its inputs.
    """

    rank: int
    best: float
    mean: float
    sd: float
    worst: float
    utility: float
    probability_best: float
    risk: float
    intervals: dict[str, tuple[float, float]] = field(repr=False)
    acceptable: bool = field(repr=False)
    tied: bool = field(repr=False)
    risk_causes: dict[str, float] = field(repr=False)
    risk_drivers: dict[str, float] = field(repr=False)
    binding: list[str] = field(repr=False)
    on_bounds: list[str] = field(repr=False)
    tolerance_costs: dict[str, float] = field(repr=False)
    utility_error: float = field(repr=False)
    probability_error: float = field(repr=False)
    runs: int = field(repr=False)
    region: dict[str, tuple[float, float]] = field(repr=False)
    risks: Array = field(repr=False)
    scores: Array = field(repr=False)
    sample: Array = field(repr=False)
    paths: Array = field(repr=False)
    constraint_risks: list[ConstraintRisk] = field(default_factory=list, repr=False)
    extrapolated: dict[str, float] = field(default_factory=dict, repr=False)
    trade_off: Array = field(default_factory=lambda: np.empty((0, 4)), repr=False)

    @property
    def reliability_index(self) -> float | None:
        return reliability_index(self.risk)

    @property
    def description(self) -> str:
        return self.kind if self.parent is None else f"{self.kind} near {self.parent + 1}"

    @property
    def costliest_tolerance(self) -> str | None:
        """The input that drives the risk, if there is much of one, or else the worst case."""
        loss = self.scores[0].mean() - self.scores[2].mean()
        risky = not self.acceptable or 100 * self.risk > loss
        shares = self.risk_drivers if risky and self.risk_drivers else self.tolerance_costs
        return max(shares, key=shares.__getitem__) if any(shares.values()) else None

    def row(self) -> Row:
        row = {"rank": self.rank, **self.inputs, "value": self.fun}
        row |= {name: getattr(self, name) for name in (*STATISTICS, "risk", "utility_error")}
        more: Row = {"confirmed": self.confirmed}
        for name in INTERVALS:
            more[f"{name}_low"], more[f"{name}_high"] = self.intervals[name]
        more |= {
            "design": self.description,
            "tied": self.tied,
            "binding": "; ".join(self.binding),
            "risk_cause": max(self.risk_causes, key=self.risk_causes.__getitem__, default=""),
            "on_bounds": "; ".join(self.on_bounds),
            "costliest_tolerance": self.costliest_tolerance or "",
            "acceptable": self.acceptable,
            "reliability_index": self.reliability_index,
        }
        # A parameter may have one of these names, and keeps its column.
        row |= {f"result.{name}" if name in row else name: x for name, x in more.items()}
        row |= noise_columns(self, row)
        return row | output_columns(self.outputs, row)


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Illustrated):
    """Designs in order of expected utility. Any whose risk is over the allowed one come last, and
    among those, the nearest to passing comes first.

    Attributes
    ----------
    optima : list of RankedOptimum
        The best first.
    recommended : RankedOptimum or None
        The first of them, unless no design is within the allowed risk.
    ties : list of RankedOptimum
        Those that the runs cannot tell from the first.
    weights : dict
        Of best, mean, worst and range. They sum to one.
    base : float
        The value that scores zero.
    switches : list of Switch
        The changes of one weight that would change the winner.
    warnings : list of str
        Reasons for caution.
    history : History
        The runs.
    nfev : int
        How many were made.
    tolerances : dict
        A `UsedTolerance` for each input that varies.
    allowed_risk : float or None
        None if none was set.
    """

    optima: list[RankedOptimum]
    weights: dict[str, float]
    base: float
    switches: list[Switch]
    warnings: list[str]
    history: History
    nfev: int
    tolerances: dict[str, UsedTolerance] = field(default_factory=dict)
    allowed_risk: float | None = None

    @property
    def recommended(self) -> RankedOptimum | None:
        return self.optima[0] if self.optima[0].acceptable else None

    @property
    def ties(self) -> list[RankedOptimum]:
        return [optimum for optimum in self.optima[1:] if optimum.tied]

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
        shown = ["rank", *self.optima[0].inputs, "value", *STATISTICS, "risk", "design"]
        rows = [{name: row[name] for name in shown} for row in self.rows()]
        verdict = [] if self.recommended else [NONE_RECOMMENDED]
        return "\n".join([*verdict, as_text(rows), *(f"Warning: {w}" for w in self.warnings)])
