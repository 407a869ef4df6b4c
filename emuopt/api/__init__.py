"""The library's entry points."""

from emuopt.api.optima import find_optima, select_optimum
from emuopt.api.search import minimize

__all__ = ["find_optima", "minimize", "select_optimum"]
