"""Test functions. Each is called with a 1-D array and carries its usual bounds."""

from emuopt.problems.cec2014 import cec2014
from emuopt.problems.constrained import CONSTRAINED
from emuopt.problems.dixon_szego import (
    branin,
    goldstein_price,
    hartman3,
    hartman6,
    shekel5,
    shekel7,
    shekel10,
)
from emuopt.problems.least_squares import MORE_GARBOW_HILLSTROM
from emuopt.problems.multimodal import himmelblau, modified_schubert
from emuopt.problems.problem import Problem
from emuopt.problems.scalable import ackley, griewank, keane, levy, michalewicz, rastrigin, schoen

DIXON_SZEGO = (branin, goldstein_price, hartman3, hartman6, shekel5, shekel7, shekel10)
_SCALABLE = (ackley, griewank, keane, levy, michalewicz, rastrigin, schoen)

# Those that a study can name as `builtin`.
PROBLEMS = {
    problem.name: problem
    for problem in (
        modified_schubert,
        himmelblau,
        *DIXON_SZEGO,
        *MORE_GARBOW_HILLSTROM,
        *(make(dimension) for make in _SCALABLE for dimension in (30, 200)),
    )
}

__all__ = [
    "CONSTRAINED",
    "DIXON_SZEGO",
    "MORE_GARBOW_HILLSTROM",
    "PROBLEMS",
    "Problem",
    "ackley",
    "branin",
    "cec2014",
    "goldstein_price",
    "griewank",
    "hartman3",
    "hartman6",
    "himmelblau",
    "keane",
    "levy",
    "michalewicz",
    "modified_schubert",
    "rastrigin",
    "schoen",
    "shekel5",
    "shekel7",
    "shekel10",
]
