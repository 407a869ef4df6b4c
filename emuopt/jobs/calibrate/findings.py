"""What a posterior and its residuals show, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from emuopt.jobs.calibrate.observations import Gauge, lag_one_correlation
from emuopt.jobs.calibrate.prior_scores import PriorScores
from emuopt.jobs.calibrate.priors import Correlated, Prior
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space

_UNDETERMINED = 0.6  # of the prior's width, which the posterior keeps
_TRADE_OFF = 0.8  # rank correlation
_TIED = 0.4  # the correlation in a joint prior, from which the data get no credit for it
_MOST_TRADE_OFFS = 500  # which is more than 30 parameters have pairs
SIGNIFICANCE = 1e-3  # of each test, so that a right error model is seldom doubted


def undetermined(space: Space, priors: Mapping[str, Prior], groups: list[Array]) -> list[str]:
    """The parameters that are spread nearly as widely as before, within the modes' `groups`."""
    if not groups:
        return []
    names, moved = [], set(against_priors(space, priors, np.vstack(groups)))
    before = np.ptp(PriorScores(space, priors).quantiles([0.05, 0.95]), axis=0)
    widths = [np.ptp(np.quantile(group, [0.05, 0.95], axis=0), axis=0) for group in groups]
    after = np.average(widths, axis=0, weights=list(map(len, groups)))
    for name, axis in _numeric_axes(space).items():
        if after[axis] > _UNDETERMINED * before[axis] and name not in moved:
            names.append(name)
    return names


def uncertainty_removed(
    space: Space, priors: Mapping[str, Prior], draws: Array
) -> dict[str, float]:
    """The share by which each parameter's standard deviation has fallen, on its own scale."""
    if not len(draws):
        return {}
    kept = draws.std(axis=0) / PriorScores(space, priors).moments[1]
    return {name: max(1 - float(kept[axis]), 0.0) for name, axis in _numeric_axes(space).items()}


def against_priors(
    space: Space, priors: Mapping[str, Prior], draws: Array, rare: float = SIGNIFICANCE
) -> list[str]:
    """The parameters whose posterior lies where their own prior hardly reaches."""
    low, high = PriorScores(space, priors).quantiles([rare, 1 - rare])
    medians = np.median(draws, axis=0)
    outside = (medians < low) | (medians > high)
    return [name for name in priors if outside[space.axes[name].start]]


def trade_offs(
    space: Space, draws: Array, joint: Correlated | None = None
) -> list[tuple[str, str, float]]:
    """Pairs of parameters with their rank correlation, the strongest first. A pair that the prior
    already ties in the same way is left out.
    """
    axes = {name: axis for name, axis in _numeric_axes(space).items() if np.ptp(draws[:, axis])}
    if len(names := list(axes)) < 2:
        return []
    correlations = np.corrcoef(stats.rankdata(draws[:, list(axes.values())], axis=0).T)
    strong = np.triu(np.abs(correlations) > _TRADE_OFF, 1)
    if joint:
        rows = {name: row for row, name in enumerate(joint.marginals)}
        own = [place for place, name in enumerate(names) if name in rows]
        theirs = [rows[names[place]] for place in own]
        before = joint.correlation[np.ix_(theirs, theirs)]
        strong[np.ix_(own, own)] &= before * np.sign(correlations[np.ix_(own, own)]) < _TIED
    first, second = np.nonzero(strong)
    order = np.argsort(-np.abs(correlations[first, second]), kind="stable")[:_MOST_TRADE_OFFS]
    pairs = zip(first[order], second[order], strict=True)
    return [(names[a], names[b], float(correlations[a, b])) for a, b in pairs]


def against_bounds(space: Space, draws: Array) -> list[str]:
    """The parameters whose posterior is narrow, and piled up at a bound."""
    names = []
    for name, axis in _numeric_axes(space).items():
        gaps = np.minimum(draws[:, axis], 1 - draws[:, axis])
        low, middle, high = np.quantile(gaps, [0.02, 0.5, 0.95])
        if high < 0.2 and low < 0.06 * middle:
            names.append(name)
    return names


def contradictions(gauge: Gauge, residuals: Array, simulated: Array, used: float) -> Iterator[str]:
    """Of the error model, by the best fit's `residuals`, which should be standard normal. The fit
    has `used` that many of their degrees of freedom.
    """
    count, size = len(residuals), np.sqrt(np.mean(residuals**2))
    freedom = max(count - used, 1)
    ratio = size * np.sqrt(count / freedom)
    if gauge.sigma is not None:
        tail = stats.chi2.sf(count * size**2, freedom)
        given = " and its correlation allow" if gauge.correlation else ""
        if tail < SIGNIFICANCE and ratio > 1.2:
            yield (
                f"are {ratio:.3g} times as large as its sigma{given}, so the intervals are too "
                "narrow or the model cannot fit it; raise sigma, or remove it to have it estimated"
            )
        elif tail > 1 - SIGNIFICANCE and ratio < 0.6:
            yield f"are only {ratio:.2g} times its sigma, so the intervals may be needlessly wide"
    if count < 10 or size < 0.1:
        return
    correlation = lag_one_correlation(residuals, gauge.follows)
    clear = max(0.2, stats.norm.isf(SIGNIFICANCE) / np.sqrt(gauge.follows.sum() + 1))
    if correlation < -clear and (gauge.correlation or 0) > 0:
        yield (
            "follow one another less than its correlation says, so the intervals are wrong; set "
            "correlation to true"
        )
    if correlation > clear:
        remedy = "set correlation to true" if gauge.correlation == 0 else "the model misses a trend"
        yield (
            f"follow one another (lag-one correlation {correlation:.2f}), so the intervals are too "
            f"narrow; {remedy}"
        )
    if np.ptp(simulated) and np.ptp(np.abs(residuals)):
        growth, chance = stats.spearmanr(simulated, np.abs(residuals))
        if chance < SIGNIFICANCE and abs(growth) > 0.25:
            stronger = "a log scale" if gauge.scale == "sqrt" else "a sqrt or log scale"
            remedy = stronger if growth > 0 and gauge.scale != "log" else "another scale or sigma"
            if growth > 0 and gauge.scale != "log" and gauge.growth == 0 and not gauge.share:
                remedy += ", or set growth to true"
            yield f"{'grow' if growth > 0 else 'shrink'} with its value; try {remedy}"
    typical = np.median(np.abs(residuals)) / stats.norm.isf(0.25)
    if np.abs(residuals).max() > 1.3 * typical * stats.t.isf(SIGNIFICANCE / count, count / 3):
        place = gauge.place(int(np.flatnonzero(gauge.fitted)[np.abs(residuals).argmax()]))
        remedy = "; check it, or set tails to heavy" if gauge.freedom == np.inf else ""
        yield f"have outliers, which pull the fit toward them; the largest is at {place}{remedy}"


def _numeric_axes(space: Space) -> dict[str, int]:
    numeric = (name for name, kind in space.kinds.items() if isinstance(kind, Continuous))
    return {name: space.axes[name].start for name in numeric}
