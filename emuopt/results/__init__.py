"""What the user gets back, in their own names, units and sign."""

from emuopt.results.history import Evaluation, History
from emuopt.results.optima import Found, Optimum
from emuopt.results.ranking import RankedOptimum, Ranking, Switch, UsedTolerance

__all__ = [
    "Evaluation",
    "Found",
    "History",
    "Optimum",
    "RankedOptimum",
    "Ranking",
    "Switch",
    "UsedTolerance",
]
