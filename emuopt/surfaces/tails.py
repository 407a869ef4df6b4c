"""A weighted sample of normal scores that resolves small chances, down to one in a billion.

For each limit, the cross-entropy method (Rubinstein and Kroese 2004) walks toward the scores at
which the limit is most likely to be broken. If those lie in several directions, it follows each.
The sample is then drawn from a mixture of unit normals at those places, with the inputs' own
distribution and a wider one as a safeguard (Hesterberg 1995).

Shapes: scores (m, k); centres (c, k); a margin gives (m,) from scores, above zero where broken.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from emuopt.design import sobol
from emuopt.space.domain import Array

LEAST_RISK = 1e-9  # that is resolved

Margin = Callable[[Array], Array]


@dataclass(frozen=True)
class TailTuning:
    """Checked against closed forms in tests/surfaces, from 1 to 30 inputs."""

    step_points: int = 1024
    elite_share: float = 0.12  # of those, which place the next step
    most_steps: int = 14
    most_clusters: int = 48  # of the places at which one limit is broken
    same_way: float = 0.8  # the cosine above which two slopes lead to one place
    difference: float = 0.2  # the step that gives a slope; long, to pass over ripples
    most_sloped: int = 256  # points that are sorted into clusters
    plain_share: float = 0.2  # of the sample, from the inputs' own distribution
    wide_share: float = 0.15
    wide_variance: float = 16.0  # added over all axes together
    most_wide_variance: float = 5.0  # along one axis


TUNING = TailTuning()


@dataclass(frozen=True)
class Tail:
    scores: Array
    weights: Array  # which sum to one


def tail_sample(
    margins: Sequence[Margin], dimension: int, allowed: float, count: int, rng: np.random.Generator
) -> Tail:
    """It resolves the chance of breaking each limit, and the `allowed` share of its margin's top
    values, which is where a design that is moved to that risk will break it.
    """
    walks = [_walk(margin, dimension, allowed, rng) for margin in margins]
    groups = [[walk[goal] for walk in walks if goal in walk] for goal in ("limit", "allowed")]
    groups = [group for group in groups if group]
    wide = 1 + min(TUNING.wide_variance / dimension, TUNING.most_wide_variance - 1)
    centres, variances = [np.zeros((2, dimension))], [1.0, wide]
    shares = [np.array([TUNING.plain_share, TUNING.wide_share])]
    for group in groups:
        # The root gives a lesser cause enough points for a figure of its own.
        sizes = np.sqrt(np.concatenate([chances for _, chances in group]))
        shares.append(sizes / sizes.sum() * (1 - shares[0].sum()) / len(groups))
        centres += [places for places, _ in group]
        variances += [1.0] * len(sizes)
    normals = ndtri(np.clip(sobol(count, dimension, rng), 1e-12, 1 - 1e-12))
    tail = _mixture(np.vstack(centres), np.array(variances), np.concatenate(shares), normals)
    return Tail(tail.scores, tail.weights / tail.weights.sum())


def _mixture(centres: Array, variances: Array, shares: Array, normals: Array) -> Tail:
    """Each part takes its share of the `normals` in turn. The weights sum to about one."""
    ends = np.rint(np.cumsum(shares) / shares.sum() * len(normals)).astype(int)
    counts = np.diff(ends, prepend=0)
    centres, variances, counts = centres[counts > 0], variances[counts > 0], counts[counts > 0]
    parts = np.repeat(np.arange(len(counts)), counts)
    scores = centres[parts] + np.sqrt(variances[parts])[:, None] * normals
    squares = np.sum(scores**2, axis=1)
    apart = squares[:, None] - 2 * scores @ centres.T + np.sum(centres**2, axis=1)
    densities = -apart / variances / 2 - scores.shape[1] * np.log(variances) / 2
    return Tail(scores, np.exp(-squares / 2 - logsumexp(densities + np.log(counts), axis=1)))


def _walk(
    margin: Margin, dimension: int, allowed: float, rng: np.random.Generator
) -> dict[str, tuple[Array, Array]]:
    """The centres and chances of the places beyond the "limit", and of the "allowed" top."""
    found: dict[str, tuple[Array, Array]] = {}
    centres = np.zeros((1, dimension))
    for _ in range(TUNING.most_steps):
        ones = np.ones(len(centres))
        normals = rng.standard_normal((TUNING.step_points, dimension))
        step = _mixture(centres, ones, ones, normals)
        values = margin(step.scores)
        order = np.argsort(-values)
        scores, weights, values = step.scores[order], step.weights[order], values[order]
        elite = int(TUNING.elite_share * len(values))
        reached = weights[:elite].sum()
        if "limit" not in found and values[elite] > 0:
            found["limit"] = _clusters(margin, scores[values > 0], weights[values > 0])
        if "allowed" not in found and reached <= allowed:
            top = weights.cumsum() - weights <= allowed
            found["allowed"] = _clusters(margin, scores[top], weights[top])
        if len(found) == 2 or reached < LEAST_RISK:
            break
        centres = _clusters(margin, scores[:elite], weights[:elite])[0]
    if "limit" not in found and values[0] > 0:  # too rare, or too ragged, to fill a step
        found["limit"] = _clusters(margin, scores[values > 0], weights[values > 0])
    return found


def _clusters(margin: Margin, scores: Array, weights: Array) -> tuple[Array, Array]:
    """Centres and total weights, of the points at which the margin rises in about the same way.

    Slopes tell the ways of failing apart, where with many inputs the points' own places do not.
    """
    stride = -(-len(scores) // TUNING.most_sloped)
    scores, weights = scores[::stride], stride * weights[::stride] + 1e-300
    directions = _directions(margin, scores)
    leaders = [int(weights.argmax())]
    while len(leaders) < TUNING.most_clusters:
        cosines = (directions @ directions[leaders].T).max(axis=1)
        if cosines.min() > TUNING.same_way:
            break
        leaders.append(int(cosines.argmin()))
    owners = (directions @ directions[leaders].T).argmax(axis=1)
    members = [owners == owner for owner in np.unique(owners)]
    centres = [_centre(scores[rows], weights[rows], directions[rows]) for rows in members]
    return np.array(centres), np.array([weights[rows].sum() for rows in members])


def _directions(margin: Margin, scores: Array) -> Array:
    """Unit vectors up the margin's slope; or where it is level, away from the origin."""
    count, dimension = scores.shape
    shifted = scores[:, None] + TUNING.difference * np.eye(dimension)
    rises = margin(shifted.reshape(-1, dimension)).reshape(count, -1) - margin(scores)[:, None]
    rises = np.where(rises.any(axis=1, keepdims=True), rises, scores)
    rises = rises / np.abs(rises).max(axis=1, keepdims=True)
    return rises / np.linalg.norm(rises, axis=1, keepdims=True)


def _centre(scores: Array, weights: Array, directions: Array) -> Array:
    """The weighted mean. Across the slope, the part that chance alone would explain is taken out
    (James and Stein 1961), since with many inputs it would spoil the weights.
    """
    shares = weights / weights.sum()
    mean, direction = shares @ scores, shares @ directions
    along = direction * (mean @ direction) / (direction @ direction + 1e-300)
    across = mean - along
    by_chance = (len(mean) - 1) * np.sum(shares**2)
    return along + across * max(1 - by_chance / (across @ across + 1e-300), 0)
