"""Test functions. Each is called with a 1-D array and carries its usual bounds."""

from emuopt.problems.multimodal import branin, hartman3, himmelblau, modified_schubert
from emuopt.problems.problem import Problem

PROBLEMS = {problem.name: problem for problem in (branin, hartman3, himmelblau, modified_schubert)}

__all__ = ["PROBLEMS", "Problem", "branin", "hartman3", "himmelblau", "modified_schubert"]
