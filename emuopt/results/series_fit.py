"""How well a calibration fits one measured series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.results.display import Row, Tabular
from emuopt.results.forecast import index_labels
from emuopt.space.domain import Array, Mask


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
        Observed less simulated, on the errors' scale and in units of their size. Zero where both
        lie beyond a detection limit.
    band, predictive_band : ndarray of shape (2, m)
        90% intervals of the simulator's value, and of a new measurement; NaN if the runs cannot
        tell.
    sigma : float or None
        The errors' estimated size, on their scale; None if it was given.
    correlation : float
        Of successive errors, as given or estimated.
    growth : float
        The share of the simulated value that adds to sigma, as given or estimated.
    degrees_of_freedom : float or None
        Of the errors' t distribution, as given or estimated; None if they are normal.
    censored : ndarray or None
        If any measurement is only a bound: -1 where the value was below it, 1 where above, else 0.
    scores : dict
        For "fitted" and any "held out" measurements: their count, NSE, KGE and RMSE, and the share
        that lie inside the predictive band. A simulated value beyond a bound counts as no error.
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
    growth: float = 0.0
    degrees_of_freedom: float | None = None
    censored: Array | None = None

    @property
    def scores(self) -> dict[str, dict[str, Any]]:
        periods = {"fitted": self.fitted, "held out": ~self.fitted}
        return {name: self._scores(rows) for name, rows in periods.items() if rows.any()}

    def rows(self) -> list[Row]:
        labels = np.array(index_labels(self.index), dtype=object)
        columns = {"index": labels, "observed": self.observed, "simulated": self.simulated}
        columns |= {"low": self.predictive_band[0], "high": self.predictive_band[1]}
        columns |= {"residual": self.residuals, "held_out": ~self.fitted}
        sides = np.zeros(len(labels)) if self.censored is None else self.censored
        columns["bound"] = np.select([sides < 0, sides > 0], ["<", ">"], "")
        cells = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [{"output": self.name, **dict(zip(columns, row, strict=True))} for row in cells]

    def _scores(self, rows: Mask) -> dict[str, Any]:
        """Nash and Sutcliffe (1970); Gupta, Kling, Yilmaz and Martinez (2009)."""
        observed, simulated = self.observed[rows], self.simulated[rows]
        low, high = self.predictive_band[:, rows]
        sides = np.zeros(len(observed)) if self.censored is None else self.censored[rows]
        simulated = np.where(sides * (simulated - observed) > 0, observed, simulated)
        mean_square, nse, kge = float(np.mean((observed - simulated) ** 2)), None, None
        if observed.std():
            nse = float(1 - mean_square / observed.var())
        if observed.std() and simulated.std() and abs(observed.mean()) > 0.01 * observed.std():
            ratios = simulated.std() / observed.std(), simulated.mean() / observed.mean()
            parts = np.array([np.corrcoef(observed, simulated)[0, 1], *ratios])
            kge = float(1 - np.linalg.norm(parts - 1))
        inside = ((low <= observed) | (sides > 0)) & ((observed <= high) | (sides < 0))
        return {
            "count": len(observed),
            "nse": nse,
            "kge": kge,
            "rmse": mean_square**0.5,
            "inside": None if np.isnan(low).any() else float(inside.mean()),
        }
