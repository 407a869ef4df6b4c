"""What a calibration has found, in sentences. Each function takes a `Calibration`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emuopt.results.display import a_few, percent, show
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.results.verdicts import ENSEMBLE, NO_INTERVALS, PRIOR_INFORMATION, WIDENED

_MOST_TRADE_OFFS = 6
_MOST_TRADE_OFFS_AMONG_MANY = 2


def findings_of(fit: Any) -> Iterator[str]:
    if fit.verdict == NO_INTERVALS:
        yield (
            "The runs cannot tell how far the parameters may lie from this fit, or whether a "
            "better one is near it."
        )
        yield from _of_conflicts(fit)
        return
    many = len(fit.intervals) > MOST_LISTED
    found = [*_of_widening(fit), *_of_modes(fit)]
    found += _of_many_parameters(fit) if many else _of_open_parameters(fit)
    found += _of_trade_offs(fit, _MOST_TRADE_OFFS_AMONG_MANY if many else _MOST_TRADE_OFFS)
    yield from found or ["The data narrow every parameter, and no pair trades off strongly."]
    if fit.draws_misfit is not None:
        misfit = show(float(f"{fit.draws_misfit:.2g}"))
        yield (
            f"When they are really run, the draws have a mean squared residual of {misfit} in "
            "units of the errors. About 1 is a full fit."
        )
    yield from _of_conflicts(fit)
    for name, series in fit.series.items():
        if held := series.scores.get("held out"):
            yield (
                f"The 90% band holds {percent(held['inside'])} of the {held['count']} held-out "
                f"values of {name}."
            )


def _of_widening(fit: Any) -> Iterator[str]:
    if fit.verdict == WIDENED and fit.method == ENSEMBLE:
        yield (
            "The runs have mapped the posterior only roughly. Its intervals allow for that, so "
            "they are wider than the measurements alone would leave them, and medians are rough."
        )
    elif fit.verdict == WIDENED:
        yield (
            "The runs have mapped the posterior only roughly, so its intervals are made up to "
            f"{fit.widening:.2g} times as wide, and its medians are rough too."
        )


def _of_modes(fit: Any) -> Iterator[str]:
    if fit.optima[1:]:
        shares = ", ".join(percent(one.share) for one in fit.optima)
        yield (
            f"The measurements support {len(fit.optima)} distinct fits, with {shares} of the "
            "posterior, and each interval spans them all."
        )


def _source(fit: Any) -> str:
    return "runs" if fit.verdict == WIDENED else "data"


def _of_open_parameters(fit: Any) -> Iterator[str]:
    ranges = []
    for name in fit.undetermined:
        low, _, high = fit.intervals[name]
        digits = 3 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))), 0)
        ends = (show(float(f"{end:.{digits}g}")) for end in (low, high))
        ranges.append(f"{name} ({' to '.join(ends)})")
    if ranges:
        yield f"The {_source(fit)} do not determine {', '.join(ranges)}."


def _of_many_parameters(fit: Any) -> Iterator[str]:
    if not (removed := fit.uncertainty_removed):
        return
    best = max(removed, key=removed.__getitem__)
    source = _source(fit) + (" and the equations" if PRIOR_INFORMATION in fit.series else "")
    yield (
        f"The {source} remove {np.mean(list(removed.values())):.0%} of the uncertainty of "
        f"the {len(removed)} parameters on average, and {removed[best]:.0%} at most ({best}). They "
        f"leave {len(fit.undetermined) or 'none'} of them undetermined."
    )


def _of_trade_offs(fit: Any, most: int) -> Iterator[str]:
    for a, b, correlation in fit.trade_offs[:most]:
        yield (
            f"{a} and {b} trade off: more of one is made up by "
            f"{'more' if correlation > 0 else 'less'} of the other (correlation {correlation:.2f})."
        )


def _of_conflicts(fit: Any) -> Iterator[str]:
    if places := [f"{one.output} at {one.place}" for one in fit.conflicts]:
        yield (
            f"No run from the prior comes near {a_few(places, 3)}. Check "
            f"{'those measurements' if places[1:] else 'that measurement'}, the model and the "
            "prior: fitting such a value can distort the parameters and the forecasts."
        )
