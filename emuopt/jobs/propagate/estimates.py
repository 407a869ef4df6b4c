"""The figures of one output, each with its interval."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy.special import ndtri

from emuopt.errors import InputError

LEAST_SHARE = 0.001  # of the distribution, beyond a quantile that is given


def _listed(array: Any) -> Any:
    """JSON has no NaN."""
    return np.ma.masked_invalid(np.array(array, ndmin=1)).reshape(np.shape(array)).tolist()


def _array(given: Any) -> Any:
    return np.array(given, dtype=float)[()]


Numbers = Annotated[Any, PlainValidator(_array), PlainSerializer(_listed)]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number, or an array of them, with a 90% interval. NaN means that the runs cannot tell.

    Attributes
    ----------
    value, low, high : float or ndarray
        The estimate, and the ends of its interval.
    """

    value: Numbers
    low: Numbers
    high: Numbers

    @property
    def interval(self) -> Any:
        return np.array([self.low, self.high])

    def __getitem__(self, place: Any) -> "Estimate":
        return Estimate(self.value[place], self.low[place], self.high[place])

    @classmethod
    def unknown(cls, *shape: int) -> "Estimate":
        return cls(*np.full((3, *shape), np.nan))

    @classmethod
    def stacked(cls, parts: list["Estimate"]) -> "Estimate":
        """Along a new last axis."""
        return cls(*np.stack([[one.value, one.low, one.high] for one in parts], axis=-1))


@dataclass(frozen=True, eq=False)
class MainEffect:
    values: list[Any]  # of the input
    means: Estimate  # of the output there, over all the other inputs


@dataclass(frozen=True, eq=False)
class Interaction:
    between: tuple[str, str]
    share: Estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputUncertainty:
    """The distribution of one output, and what drives it. For a series, each figure of the
    distribution has a value for each place in `index`.

    Attributes
    ----------
    name : str
        Of the output.
    mean, sd : float or ndarray
        Over the runs that succeed.
    mean_interval, sd_interval : ndarray
        The lower and the upper end, at 90%.
    first, total : ndarray of shape (d,)
        Sobol indices: the share of the variance that each input causes alone, and with its
        interactions. For a series, each value counts by its variance.
    first_interval, total_interval : ndarray of shape (2, d)
        At 90%.
    first_over_time, total_over_time : Estimate or None
        For a series, of shape (values, d).
    groups : dict
        By name, an `Estimate` of a group's first-order index and its total one.
    interactions : list
        Pairs of inputs, each with `between` and its `share`, the strongest first.
    main_effects : dict
        For the inputs that matter most, their `values` and the output's `means` there.
    noise_share : Estimate
        Of the variance, that a stochastic simulator causes by itself.
    fixable : list of str
        The inputs that can be fixed at a cost that is surely under 5% of the variance.
    fixing_cost : Estimate
        The share of the variance in which those have a part.
    missed : float
        The emulator's mean squared error at runs that were left out, as a share of the variance.
    beyond : float
        The share of the variance that lies farther out in the tails than any run.
    by_plain_runs : bool
        Whether so much was missed that the distribution is from the plain draws alone.
    index : list or None
        For a series, what each value is at.
    estimates, levels : various
        The package's own forms of these figures.
    """

    name: str
    estimates: dict[str, Estimate] = field(repr=False)
    levels: Numbers = field(repr=False)  # the normal scores of the quantiles
    index: list[Any] | None = field(default=None, repr=False)
    first_over_time: Estimate | None = field(default=None, repr=False)
    total_over_time: Estimate | None = field(default=None, repr=False)
    groups: dict[str, Estimate] = field(default_factory=dict, repr=False)
    interactions: list[Interaction] = field(default_factory=list, repr=False)
    main_effects: dict[str, MainEffect] = field(default_factory=dict, repr=False)
    noise_share: Estimate = field(default_factory=lambda: Estimate(0.0, 0.0, 0.0), repr=False)
    fixable: list[str] = field(default_factory=list, repr=False)
    fixing_cost: Estimate = field(default_factory=lambda: Estimate(0.0, 0.0, 0.0), repr=False)
    missed: Numbers = 0.0
    beyond: Numbers = 0.0
    by_plain_runs: bool = False

    mean = property(lambda self: self.estimates["mean"].value)
    sd = property(lambda self: self.estimates["sd"].value)
    first = property(lambda self: self.estimates["first"].value)
    total = property(lambda self: self.estimates["total"].value)
    mean_interval = property(lambda self: self.estimates["mean"].interval)
    sd_interval = property(lambda self: self.estimates["sd"].interval)
    first_interval = property(lambda self: self.estimates["first"].interval)
    total_interval = property(lambda self: self.estimates["total"].interval)

    def quantile(self, share: Any) -> Any:
        """The value that the output is below in that share of the runs.

        Parameters
        ----------
        share : float or array_like
            From 0.001 to 0.999. For a rarer value, put a limit there and read the risk.

        Returns
        -------
        float or ndarray
            NaN if the runs cannot tell.
        """
        return self._at(share, self.estimates["quantiles"].value)

    def quantile_interval(self, share: Any) -> Any:
        """The 90% interval of `quantile`.

        Parameters
        ----------
        share : float or array_like
            From 0.001 to 0.999.

        Returns
        -------
        ndarray
            The lower end, and then the upper.
        """
        return np.array([self._at(share, end) for end in self.estimates["quantiles"].interval])

    def _at(self, share: Any, table: Any) -> Any:
        shares = np.asarray(share)
        is_numeric = shares.dtype.kind in "fi"
        if not is_numeric or not np.all(np.abs(shares - 0.5) <= 0.5 - LEAST_SHARE + 1e-12):
            raise InputError(
                f"quantile: got {share!r}; give {LEAST_SHARE} to {1 - LEAST_SHARE}. For a rarer "
                "value, put a limit on the output and read the risk"
            )
        scores = ndtri(shares)
        return np.apply_along_axis(lambda one: np.interp(scores, self.levels, one), 0, table)[()]
