"""What a posterior and its residuals show, in words."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from emuopt.jobs.calibrate.observations import Gauge, lag_one_correlation
from emuopt.jobs.calibrate.priors import Prior, log_prior
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space

_UNDETERMINED = 0.6  # of the prior's width, which the posterior keeps
_TRADE_OFF = 0.8  # rank correlation
SIGNIFICANCE = 1e-3  # of each test, so that a right error model is seldom doubted


def undetermined(space: Space, priors: Mapping[str, Prior], groups: list[Array]) -> list[str]:
    """The parameters that are spread nearly as widely as before, within the modes' `groups`."""
    if not groups:
        return []
    names, moved = [], against_priors(space, priors, np.vstack(groups))
    for name, axis in _numeric_axes(space).items():
        before = np.ptp(_prior_quantiles(space, priors, name, [0.05, 0.95]))
        widths = [np.ptp(np.quantile(group[:, axis], [0.05, 0.95])) for group in groups]
        if (
            np.average(widths, weights=list(map(len, groups))) > _UNDETERMINED * before
            and name not in moved
        ):
            names.append(name)
    return names


def against_priors(space: Space, priors: Mapping[str, Prior], draws: Array) -> list[str]:
    """The parameters whose posterior lies where their own prior hardly reaches."""
    names = []
    for name in priors:
        low, high = _prior_quantiles(space, priors, name, [SIGNIFICANCE, 1 - SIGNIFICANCE])
        if not low <= np.median(draws[:, space.axes[name].start]) <= high:
            names.append(name)
    return names


def _prior_quantiles(
    space: Space, priors: Mapping[str, Prior], name: str, shares: list[float]
) -> Array:
    """On the parameter's axis."""
    grid, own = np.linspace(0, 1, 20_001), {name: priors[name]} if name in priors else {}
    density = log_prior(own, space, np.repeat(grid[:, None], space.dimension, axis=1))
    weights = np.exp(density - density.max())
    return np.asarray(np.quantile(grid, shares, weights=weights, method="inverted_cdf"))


def trade_offs(space: Space, draws: Array) -> list[tuple[str, str, float]]:
    """Pairs of parameters with their rank correlation, the strongest first."""
    axes = {name: axis for name, axis in _numeric_axes(space).items() if np.ptp(draws[:, axis])}
    pairs = [
        (a, b, float(stats.spearmanr(draws[:, axes[a]], draws[:, axes[b]])[0]))
        for a, b in itertools.combinations(axes, 2)
    ]
    return sorted((p for p in pairs if abs(p[2]) > _TRADE_OFF), key=lambda pair: -abs(pair[2]))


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
