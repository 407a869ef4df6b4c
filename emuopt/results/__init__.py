"""What the user gets back, in their own names, units and sign."""

from emuopt.results.calibration import Calibration, Fit, SeriesFit
from emuopt.results.forecast import Forecast
from emuopt.results.history import Evaluation, History
from emuopt.results.optima import Found, Optimum
from emuopt.results.ranking import RankedOptimum, Ranking, Switch, UsedTolerance

__all__ = [
    "Calibration",
    "Evaluation",
    "Fit",
    "Forecast",
    "Found",
    "History",
    "Optimum",
    "RankedOptimum",
    "Ranking",
    "SeriesFit",
    "Switch",
    "UsedTolerance",
]
