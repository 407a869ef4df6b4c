"""The result of a calibration."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emuopt.errors import EmuoptError, is_number
from emuopt.results.calibration_findings import findings_of
from emuopt.results.display import Illustrated, Row, as_text, output_columns
from emuopt.results.forecast import Forecast, Predictor
from emuopt.results.history import History
from emuopt.results.many_parameters import MOST_LISTED, Conflict, group_rows, in_percent
from emuopt.results.optima import Optimum
from emuopt.results.series_fit import SeriesFit as SeriesFit
from emuopt.results.verdicts import CANNOT_TELL as CANNOT_TELL
from emuopt.results.verdicts import CONFIRMED as CONFIRMED
from emuopt.results.verdicts import ENSEMBLE as ENSEMBLE
from emuopt.results.verdicts import GP as GP
from emuopt.results.verdicts import NO_INTERVALS as NO_INTERVALS
from emuopt.results.verdicts import UNCHECKED as UNCHECKED
from emuopt.results.verdicts import WIDENED as WIDENED
from emuopt.space.domain import Array
from emuopt.space.space import Inputs

_MOST_TABULATED = 100_000  # values of one output, in the table of forecasts


@dataclass(frozen=True, eq=False)
class Fit(Optimum):
    """The best run in one mode of a posterior.

    Attributes
    ----------
    x, fun, confirmed, inputs, outputs, kind, parent, base, correlation_length : various
        As for `Optimum`. `fun` is the sum of the squared residuals, each in units of its sigma.
    fun_error, spread : float
        Zero: `fun` is that of one run.
    share : float
        The mode's share of the posterior; NaN if the runs cannot tell.
    """

    share: float


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Illustrated):
    """The parameters that the measurements support.

    Attributes
    ----------
    x, inputs, fun : various
        Of the best fit, which is `optima[0]`.
    optima : list of Fit
        The distinct good fits, the most probable first.
    verdict : {"confirmed", "unchecked", "widened", "no intervals"}
        Whether fresh runs agreed with the posterior, or there were none to ask. If they disagreed,
        the posterior is widened; if by far, there is only the best fit.
    widening : float
        The most by which its widths are multiplied, or 1.
    draws : ndarray of shape (n, d)
        From the posterior, in the user's units, with each mode in its share. There are none if the
        verdict is "no intervals".
    sigma_draws : dict
        The matching draws of each sigma that was estimated.
    error_draws : dict
        Likewise for "correlation", "growth" and "degrees_of_freedom": a dict by gauge for each.
    inference_data : arviz.InferenceData or xarray.DataTree
        All of those, for ArviZ, which takes only numbers. So unless a parameter's choices are
        numbers, a draw is the position of its choice in `choices`, from 0. The variable's
        attribute "choices" lists them, as JSON. With up to 20,000 fitted measurements it also has
        those, their log likelihoods and their posterior predictions.
    choices : dict
        Of each free parameter that has them, in the order given.
    intervals : dict
        The 5%, 50% and 95% points of each numeric parameter that is not fixed; NaN if the runs
        cannot tell.
    undetermined : list of str
        The parameters that the measurements leave nearly as open as they were.
    trade_offs : list of tuple
        Pairs of parameters that make up for each other, with their rank correlation.
    findings : list of str
        What the measurements leave open, in sentences.
    series : dict
        A `SeriesFit` for each measured output.
    check_error : float or None
        The spread of the emulator's errors in the log likelihood, at fresh runs at posterior
        draws. For the ensemble method it is how far those errors could move the posterior, in
        standard deviations. Up to 0.7 the posterior stands. None if the budget left no such runs.
    warnings : list of str
        Reasons for caution.
    nfev : int
        The runs that were made.
    message : str
        Why they stopped.
    history : History
        Every run.
    free : list of str
        The parameters that are not fixed.
    chains : int
        How many independent samples the draws are made of, one after another.
    predictor : object
        What `forecast` works from.
    method : {"gp", "ensemble"}
        The one that was used.
    draws_misfit : float or None
        Of the ensemble method: the mean squared residual of draws that were really run, in units
        of its error. Near 1, they fit the measurements. None if none was run.
    batches : list of int
        Of the ensemble method: the runs in each batch.
    uncertainty_removed : dict
        The share by which each numeric parameter's standard deviation has fallen from its prior's,
        on its own scale. It is empty if the runs cannot tell.
    conflicts : list of Conflict
        Of the ensemble method: the measurements that the prior cannot reach.
    groups, coordinates : dict
        Of each parameter that was given them.
    log_scaled : list of str
        The parameters whose scale is "log".
    """

    optima: list[Fit]
    draws: Array
    sigma_draws: dict[str, Array]
    intervals: dict[str, tuple[float, ...]]
    undetermined: list[str]
    trade_offs: list[tuple[str, str, float]]
    series: dict[str, SeriesFit]
    check_error: float | None
    warnings: list[str]
    nfev: int
    message: str
    history: History
    free: list[str] = field(repr=False)
    chains: int = field(repr=False)
    choices: dict[str, tuple[Any, ...]] = field(default_factory=dict, repr=False)
    verdict: str = UNCHECKED
    widening: float = 1.0
    error_draws: dict[str, dict[str, Array]] = field(default_factory=dict, repr=False)
    predictor: Predictor | None = field(default=None, repr=False)
    method: str = GP
    draws_misfit: float | None = None
    batches: list[int] = field(default_factory=list, repr=False)
    uncertainty_removed: dict[str, float] = field(default_factory=dict, repr=False)
    conflicts: list[Conflict] = field(default_factory=list, repr=False)
    groups: Mapping[str, str] = field(default_factory=dict, repr=False)
    coordinates: Mapping[str, Sequence[float]] = field(default_factory=dict, repr=False)
    log_scaled: list[str] = field(default_factory=list, repr=False)

    @property
    def x(self) -> Array:
        return self.optima[0].x

    @property
    def inputs(self) -> Inputs:
        return self.optima[0].inputs

    @property
    def fun(self) -> float:
        return self.optima[0].fun

    def forecast(
        self, name: str | None = None, level: float = 0.9, errors: bool = False
    ) -> Forecast:
        """Every value of one of the simulator's outputs, measured or not. It makes no run.

        Parameters
        ----------
        name : str, optional
            The output's, or that of a gauge that measures it. With one output, none is needed.
        level : float
            The probability that lies in the band.
        errors : bool
            Whether to add the measurement error, so that the band is for what a gauge will read.

        Returns
        -------
        Forecast
            With `median`, `low` and `high`.
        """
        if self.predictor is None:
            raise EmuoptError("this calibration has no runs to forecast from")
        return self.predictor.forecast(name, level, errors)

    def prior_forecast(self, name: str | None = None, level: float = 0.9) -> Forecast | None:
        """The same before the measurements were seen, from the runs that were drawn from the prior.

        Parameters
        ----------
        name : str, optional
            As for `forecast`.
        level : float
            Likewise.

        Returns
        -------
        Forecast or None
            None if there are under 10 such runs. Only the ensemble method makes them.
        """
        return self.predictor.prior_forecast(name, level) if self.predictor else None

    @cached_property
    def forecasts(self) -> dict[str, tuple[Forecast, Forecast | None]]:
        """For each output of up to 100,000 values: its 90% band, and any band with errors."""
        predictor, found = self.predictor, {}
        for name, size in predictor.outputs.items() if predictor else ():
            if 0 < size <= _MOST_TABULATED:
                known = predictor and predictor.has_errors(name)
                found[name] = (
                    self.forecast(name),
                    self.forecast(name, errors=True) if known else None,
                )
        return found

    def forecast_rows(self) -> list[Row]:
        """As in forecasts.csv.

        Returns
        -------
        list of dict
            One for each value of each of `forecasts`.
        """
        rows = []
        for plain, measured in self.forecasts.values():
            others = measured.rows() if measured else [{}] * np.size(plain.median)
            for row, other in zip(plain.rows(), others, strict=True):
                row |= {f"{end}_with_errors": other.get(end) for end in ("low", "high")}
                rows.append(row)
        return rows

    @cached_property
    def inference_data(self) -> Any:
        from emuopt.emulators.convergence import inference_data  # ArviZ is slow to import

        columns, attributes = self._columns(), {}
        for name, choices in self.choices.items():
            if not all(map(is_number, choices)):
                draws = self.draws[:, list(self.inputs).index(name)]
                columns[name] = np.array([choices.index(draw) for draw in draws])
                attributes[name] = {"choices": json.dumps(choices)}
        chains = {name: column.reshape(self.chains, -1) for name, column in columns.items()}
        if not (pointwise := self.predictor.pointwise(self.chains) if self.predictor else None):
            return inference_data(chains, (), attributes)
        groups = {
            "log_likelihood": pointwise.log_likelihood,
            "posterior_predictive": pointwise.predicted,
        }
        by_chain = {
            group: {name: x.reshape(self.chains, -1, x.shape[1]) for name, x in own.items()}
            for group, own in groups.items()
        }
        by_chain["observed_data"] = pointwise.observed
        return inference_data(chains, (), attributes, by_chain, pointwise.step)

    def _columns(self) -> dict[str, Any]:
        columns = {name: self.draws_of(name) for name in self.free}
        for parameter, by_gauge in ({"sigma": self.sigma_draws} | self.error_draws).items():
            for gauge, draws in by_gauge.items():
                heading = parameter if len(self.series) == 1 else f"{parameter}_{gauge}"
                while heading in columns:
                    heading += f"_{gauge}"
                columns[heading] = draws
        return columns

    def draw_rows(self) -> list[Row]:
        """The draws, with any of the error parameters.

        Returns
        -------
        list of dict
            One for each draw.
        """
        cells = zip(*(column.tolist() for column in self._columns().values()), strict=True)
        names = list(self._columns())
        return [dict(zip(names, row, strict=True)) for row in cells]

    def summary(self) -> dict[str, Any]:
        """As in summary.json.

        Returns
        -------
        dict
            Of plain numbers and words.
        """
        keys = "verdict", "widening", "intervals", "undetermined", "trade_offs", "check_error"
        found = {key: getattr(self, key) for key in keys}
        if self.verdict == NO_INTERVALS:
            found["intervals"] = dict.fromkeys(self.intervals, (None, None, None))
        if self.check_error == np.inf:
            found["check_error"] = None
        parts = "sigma", "correlation", "growth", "degrees_of_freedom", "scores"
        series = {name: {key: getattr(x, key) for key in parts} for name, x in self.series.items()}
        found |= {"method": self.method, "draws_misfit": self.draws_misfit, "batches": self.batches}
        found |= {"groups": self.group_rows(), "conflicts": list(map(asdict, self.conflicts))}
        return found | {"series": series}

    def draws_of(self, name: str) -> Any:
        """One parameter's draws.

        Parameters
        ----------
        name : str
            The parameter's; x1, x2, ... if the bounds were a list.

        Returns
        -------
        ndarray of shape (n,)
            In its units.
        """
        return np.array(self.draws[:, list(self.inputs).index(name)].tolist())

    def group_rows(self) -> list[Row]:
        """How much of its uncertainty the measurements remove from each group of parameters.

        Returns
        -------
        list of dict
            One for each group, with the mean and the most of `uncertainty_removed`.
        """
        return group_rows(self.uncertainty_removed, self.groups)

    @property
    def findings(self) -> list[str]:
        return list(findings_of(self))

    def rows(self) -> list[Row]:
        rows = []
        for rank, fit in enumerate(self.optima, 1):
            row = {"rank": rank, **fit.inputs, "value": fit.fun}
            share = None if np.isnan(fit.share) else fit.share
            row["result.share" if "share" in row else "share"] = share
            rows.append(row | output_columns(fit.outputs, row))
        return rows

    def interval_rows(self) -> list[Row]:
        """Each parameter's best fit and 90% interval.

        Returns
        -------
        list of dict
            One for each entry of `intervals`.
        """
        if self.verdict == NO_INTERVALS:
            return [
                {"parameter": name, "best fit": self.inputs[name], "90% interval": CANNOT_TELL}
                for name in self.intervals
            ]
        return [
            {"parameter": name, "best fit": self.inputs[name], "5%": low, "50%": mid, "95%": high}
            for name, (low, mid, high) in self.intervals.items()
        ]

    def brief_rows(self) -> list[Row]:
        """As `interval_rows`, or `group_rows` if there are over 30 parameters.

        Returns
        -------
        list of dict
            With shares as percentages.
        """
        if len(self.intervals) <= MOST_LISTED:
            return self.interval_rows()
        return in_percent(self.group_rows())

    def __repr__(self) -> str:
        lines = [f"Calibrated in {self.nfev} runs; {self.message}", as_text(self.brief_rows())]
        return "\n".join([*lines, *self.findings, *(f"Warning: {w}" for w in self.warnings)])
