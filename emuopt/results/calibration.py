"""The result of a calibration."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emuopt.errors import is_number
from emuopt.results.display import Illustrated, Row, Tabular, as_text, output_columns, percent, show
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.space.domain import Array, Mask
from emuopt.space.space import Inputs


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
        The mode's share of the posterior.
    """

    share: float


@dataclass(frozen=True, eq=False, repr=False)
class SeriesFit(Tabular):
    """One measured series beside the best fit. Each array has an entry for each measurement.

    Attributes
    ----------
    name : str
        The output's.
    index : ndarray
        Dates, numbers or names; or positions, if it has no index.
    observed, simulated : ndarray
        The measurements, and the best run's values.
    fitted : ndarray of bool
        False where a measurement is held out.
    residuals : ndarray
        Observed less simulated, on the errors' scale and in units of sigma.
    band, predictive_band : ndarray of shape (2, m)
        90% intervals of the simulator's value, and of a new measurement.
    sigma : float or None
        The errors' estimated size, on their scale; None if it was given.
    correlation : float
        Of successive errors, as given or estimated.
    scores : dict
        For "fitted" and any "held out" measurements: their count, NSE, KGE and RMSE, and the share
        that lie inside the predictive band.
    """

    name: str
    index: Any
    observed: Array
    simulated: Array
    fitted: Mask
    residuals: Array
    band: Array
    predictive_band: Array
    sigma: float | None
    correlation: float

    @property
    def scores(self) -> dict[str, dict[str, Any]]:
        periods = {"fitted": self.fitted, "held out": ~self.fitted}
        return {name: self._scores(rows) for name, rows in periods.items() if rows.any()}

    def rows(self) -> list[Row]:
        dated = self.index.dtype.kind == "M"
        labels = np.datetime_as_string(self.index, unit="auto") if dated else self.index
        columns = {"index": labels, "observed": self.observed, "simulated": self.simulated}
        columns |= {"low": self.predictive_band[0], "high": self.predictive_band[1]}
        columns |= {"residual": self.residuals, "held_out": ~self.fitted}
        cells = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [{"output": self.name, **dict(zip(columns, row, strict=True))} for row in cells]

    def _scores(self, rows: Mask) -> dict[str, Any]:
        """Nash and Sutcliffe (1970); Gupta, Kling, Yilmaz and Martinez (2009)."""
        observed, simulated = self.observed[rows], self.simulated[rows]
        low, high = self.predictive_band[:, rows]
        mean_square, nse, kge = float(np.mean((observed - simulated) ** 2)), None, None
        if observed.std():
            nse = float(1 - mean_square / observed.var())
        if observed.std() and simulated.std() and abs(observed.mean()) > 0.01 * observed.std():
            ratios = simulated.std() / observed.std(), simulated.mean() / observed.mean()
            parts = np.array([np.corrcoef(observed, simulated)[0, 1], *ratios])
            kge = float(1 - np.linalg.norm(parts - 1))
        inside = float(np.mean((low <= observed) & (observed <= high)))
        return {
            "count": len(observed),
            "nse": nse,
            "kge": kge,
            "rmse": mean_square**0.5,
            "inside": inside,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Illustrated):
    """The parameters that the measurements support.

    Attributes
    ----------
    x, inputs, fun : various
        Of the best fit, which is `optima[0]`.
    optima : list of Fit
        The distinct good fits, the most probable first.
    draws : ndarray of shape (n, d)
        From the posterior, in the user's units, with each mode in its share.
    sigma_draws : dict
        The matching draws of each sigma that was estimated.
    inference_data : arviz.InferenceData or xarray.DataTree
        Both of those, for ArviZ, which takes only numbers. So unless a parameter's choices are
        numbers, a draw is the position of its choice in `choices`, from 0. The variable's
        attribute "choices" lists them, as JSON.
    choices : dict
        Of each free parameter that has them, in the order given.
    intervals : dict
        The 5%, 50% and 95% points of each numeric parameter that is not fixed.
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
        draws. Below 0.3 it hardly matters. None if the budget left no such runs.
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

    @property
    def x(self) -> Array:
        return self.optima[0].x

    @property
    def inputs(self) -> Inputs:
        return self.optima[0].inputs

    @property
    def fun(self) -> float:
        return self.optima[0].fun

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
        return inference_data(chains, (), attributes)

    def _columns(self) -> dict[str, Any]:
        columns = {name: self.draws_of(name) for name in self.free}
        for name, draws in self.sigma_draws.items():
            sole = len(self.series) == 1 and "sigma" not in columns
            columns["sigma" if sole else f"sigma_{name}"] = draws
        return columns

    def draw_rows(self) -> list[Row]:
        """The draws, with any of sigma.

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
        keys = "intervals", "undetermined", "trade_offs", "check_error"
        series = {
            name: {"sigma": one.sigma, "correlation": one.correlation, "scores": one.scores}
            for name, one in self.series.items()
        }
        return {key: getattr(self, key) for key in keys} | {"series": series}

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

    @property
    def findings(self) -> list[str]:
        found = []
        if self.optima[1:]:
            shares = ", ".join(percent(fit.share) for fit in self.optima)
            found.append(
                f"The measurements support {len(self.optima)} distinct fits, with {shares} of the "
                "posterior, and each interval spans them all."
            )
        ranges = []
        for name in self.undetermined:
            low, _, high = self.intervals[name]
            digits = 3 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))), 0)
            ends = (show(float(f"{end:.{digits}g}")) for end in (low, high))
            ranges.append(f"{name} ({' to '.join(ends)})")
        if ranges:
            found.append(f"The data do not determine {', '.join(ranges)}.")
        for a, b, correlation in self.trade_offs[:6]:
            found.append(
                f"{a} and {b} trade off: more of one is made up by "
                f"{'more' if correlation > 0 else 'less'} of the other "
                f"(correlation {correlation:.2f})."
            )
        return found or ["The data narrow every parameter, and no pair trades off strongly."]

    def rows(self) -> list[Row]:
        rows = []
        for rank, fit in enumerate(self.optima, 1):
            row = {"rank": rank, **fit.inputs, "value": fit.fun}
            row["result.share" if "share" in row else "share"] = fit.share
            rows.append(row | output_columns(fit.outputs, row))
        return rows

    def interval_rows(self) -> list[Row]:
        """Each parameter's best fit and 90% interval.

        Returns
        -------
        list of dict
            One for each entry of `intervals`.
        """
        return [
            {"parameter": name, "best fit": self.inputs[name], "5%": low, "50%": mid, "95%": high}
            for name, (low, mid, high) in self.intervals.items()
        ]

    def __repr__(self) -> str:
        lines = [f"Calibrated in {self.nfev} runs; {self.message}", as_text(self.interval_rows())]
        return "\n".join([*lines, *self.findings, *(f"Warning: {w}" for w in self.warnings)])
