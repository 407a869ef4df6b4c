"""The library's entry points."""

from emuopt.api.calibration import calibrate, least_squares
from emuopt.api.discovery import find_optima
from emuopt.api.for_scipy import scipy_method
from emuopt.api.front import find_front
from emuopt.api.optimizer import Optimizer
from emuopt.api.propagation import propagate
from emuopt.api.search import minimize
from emuopt.api.selection import select_from_runs, select_optimum
from emuopt.api.verification import verify

__all__ = [
    "Optimizer",
    "calibrate",
    "find_front",
    "find_optima",
    "least_squares",
    "minimize",
    "propagate",
    "scipy_method",
    "select_from_runs",
    "select_optimum",
    "verify",
]
