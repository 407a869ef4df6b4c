"""What the user gets back, in their own names, units and sign."""

from emuopt.results.calibration import Calibration, Fit, SeriesFit
from emuopt.results.forecast import Forecast
from emuopt.results.history import Evaluation, History
from emuopt.results.many_parameters import Conflict
from emuopt.results.optima import Found, Optimum
from emuopt.results.ranking import ConstraintRisk, RankedOptimum, Ranking, Switch, UsedTolerance
from emuopt.results.verification import Verification

__all__ = [
    "Calibration",
    "Conflict",
    "ConstraintRisk",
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
    "Verification",
]
