"""Normal priors and linear equations, pooled into the one normal distribution that they imply.

With a prior N(m, C) and equations A p = b of weights w, the precision is P = C^-1 + A' w^2 A, and
the mean is P^-1 (C^-1 m + A' w^2 b) (Tarantola 2005, section 3.2.2). All is on PEST's scale.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import linalg

from emuopt.simulators.pest.matrices import Block
from emuopt.study.pest_case.equations import Equation


def pooled(
    blocks: Iterable[Block], centres: Mapping[str, float], equations: Iterable[Equation]
) -> tuple[dict[str, float], Block]:
    """The means and covariance of all that have a centre; `LinAlgError` if they are left open."""
    places = {name: place for place, name in enumerate(centres)}
    precision = np.zeros((len(places), len(places)))
    for block in blocks:
        rows = [places[name] for name in block.names]
        if block.values.ndim == 1:
            precision[rows, rows] = 1 / block.values
        else:
            precision[np.ix_(rows, rows)] = _inverse(block.values)
    pull = precision @ np.array(list(centres.values()))
    for equation in equations:
        rows = [places[name] for name, _ in equation.factors]
        factors = equation.weight * np.array(list(equation.factors.values()))
        precision[np.ix_(rows, rows)] += np.outer(factors, factors)
        pull[rows] += factors * equation.weight * equation.value
    covariance = _inverse(precision)
    means = dict(zip(places, (covariance @ pull).tolist(), strict=True))
    return means, Block(list(places), covariance)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    inverse = linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))
    return np.asarray(inverse + inverse.T) / 2
