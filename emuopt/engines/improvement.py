"""Expected improvement (Jones, Schonlau and Welch 1998), and the search for its greatest value.

Shapes: candidates are (k, d), in the unit cube.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import erfcx, ndtr

from emuopt.space.domain import Array, Domain

_CLOUD = 30  # points around each of the best candidates, at each spread
_LEADERS = 4  # candidates that get such a cloud


def log_expected_improvement(mean: Array, sd: Array, lowest: Array | float) -> Array:
    """In logarithms, since far from the best the improvement itself underflows."""
    sd = np.maximum(sd, 1e-300)
    z = np.clip((lowest - mean) / sd, -1e4, 1e100)
    near, far = np.maximum(z, -1), np.minimum(z, -1)
    direct = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi))
    tail = -(far**2) / 2 + np.log(1 / np.sqrt(2 * np.pi) + far * erfcx(-far / np.sqrt(2)) / 2)
    return np.log(sd) + np.where(z > -1, direct, tail)


def scattered(centres: Array, spread: float, domain: Domain, rng: np.random.Generator) -> Array:
    """A point near each centre, unless the domain forbids it."""
    points = domain.snap(rng.normal(centres, np.maximum(spread, domain.steps)))
    return points[domain.allows(points)]


def ranked_by(
    merit: Callable[[Array], Array],
    candidates: Array,
    spreads: Sequence[float],
    domain: Domain,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The candidates, with ever tighter clouds around the best of them, and their merits. The
    highest comes first.
    """
    merits = merit(candidates)
    for spread in spreads:
        leaders = candidates[np.argsort(-merits, kind="stable")[:_LEADERS]]
        cloud = scattered(np.repeat(leaders, _CLOUD, axis=0), spread, domain, rng)
        candidates = np.vstack([candidates, cloud])
        merits = np.append(merits, merit(cloud))
    order = np.argsort(-merits, kind="stable")
    return candidates[order], merits[order]
