"""Minima within the unit ball: of a quadratic, and of a smooth function under constraints.

Shapes: a step u is (k,); constraint_values (m,) have gradients (m, k).
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import optimize

from emuopt.space.domain import Array

_PRICE = 30.0  # of a unit of slack, where the cost varies by about one


def ball_minimum(gradient: Array, hessian: Array) -> Array:
    """Of a quadratic within the unit ball, to within 1% of the radius."""
    size = max(np.abs(gradient).max(), np.abs(hessian).max())
    if not 0 < size < np.inf:
        return np.zeros_like(gradient)
    curvatures, axes = np.linalg.eigh(hessian / size)
    pull = gradient / size @ axes
    shift = 0.0 if curvatures[0] > 1e-15 else max(abs(pull[0]) / 2, 1e-13) - curvatures[0]
    for _ in range(25):
        step = pull / (curvatures + shift)
        if (length := np.sqrt(step @ step)) < 1.01:
            break
        shift += (length - 1) * length**2 / np.sum(step * step / (curvatures + shift))
    return -axes @ step


def constrained_minimum(
    cost: Callable[[Array], tuple[float, Array]],
    limits: Callable[[Array], tuple[Array, Array]],
    soft: int,
    walls: Array,
    gaps: Array,
) -> Array:
    """With constraint values at most zero and `walls @ u <= gaps`, by SLSQP.

    The first `soft` constraints may be broken at a high price, so there is always a solution.
    """
    count = walls.shape[1]
    at = functools.cache(lambda u: limits(np.frombuffer(u)))
    constraint_values, gradients = at(np.zeros(count).tobytes())
    norms = np.maximum(np.linalg.norm(gradients, axis=1), 1e-3 * np.abs(constraint_values)) + 1e-300
    give = (np.arange(len(norms)) < soft) * np.maximum(constraint_values / norms, 0.1)

    def priced(v: Array) -> tuple[float, Array]:
        value, gradient = cost(v[:-1])
        return value + _PRICE * v[-1], np.append(gradient, _PRICE)

    def room(v: Array) -> Array:
        u = v[:-1]
        within = give * v[-1] - at(u.tobytes())[0] / norms
        return np.concatenate([within, gaps - walls @ u, [1 - u @ u]])

    def slopes(v: Array) -> Array:
        rows = np.vstack([at(v[:-1].tobytes())[1] / norms[:, None], walls, 2 * v[:-1]])
        return np.column_stack([-rows, np.append(give, np.zeros(len(walls) + 1))])

    return optimize.minimize(
        priced,
        np.append(np.zeros(count), float((constraint_values > 0).any())),
        jac=True,
        method="SLSQP",
        bounds=[(-1, 1)] * count + [(0, None)],
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"maxiter": 40, "ftol": 1e-10},
    ).x[:-1]
