"""What a study of uncertainty has found, in plain sentences."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emuopt.jobs.propagate.estimates import Estimate, OutputUncertainty
from emuopt.results.display import listed, percent, risk_in_words, show, within
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.surfaces.tails import LEAST_RISK

CANNOT_TELL = "the runs cannot tell"

_MOST_TOLD = 2  # further outputs that get a sentence
_MOST_NAMED = 3  # inputs that drive one
_MOST_LISTED = 8  # inputs that can be fixed
_NOTABLE = 0.05  # of the variance
_HEAVY = 0.2  # of the variance, beyond the runs
_VAGUE = 0.4  # the width of an index's interval, from which no figure is given for it
_VAGUE_RISK = 10.0  # the ratio of its interval's ends, from which none is


def findings(
    outputs: Mapping[str, OutputUncertainty],
    inputs: Sequence[str],
    risk: Estimate,
    causes: Mapping[str, Estimate],
    unit: str,
) -> Iterator[str]:
    chief, *others = outputs.values()
    yield from _drivers(chief, inputs)
    yield _distribution(chief, unit)
    if causes:
        yield _risk(risk, causes)
    yield from _particulars(chief)
    for output in others[:_MOST_TOLD]:
        yield from _drivers(output, inputs)


def doubts(output: OutputUncertainty, noisy: bool) -> Iterator[str]:
    name = subject(output)
    if np.isnan(output.missed):
        yield f"too few runs gave {name} as a number to say anything of it"
    elif np.nanmax(np.append(output.sd, 0)) == 0:
        yield f"{name} was the same in every run, though rarer inputs might still change it"
    elif output.beyond > _HEAVY and not output.by_plain_runs:
        yield (
            f"much of the variance of {name} lies farther out in the inputs' tails than any run, "
            "so its standard deviation and its indices extrapolate"
        )
    elif output.missed > _NOTABLE and not noisy:
        fallback = ", and its distribution is from the plain draws alone" * output.by_plain_runs
        missed = percent(float(output.missed))
        yield (
            f"the emulator misses {missed} of the variance of {name} at runs "
            f"that it has not seen, so its intervals are wide{fallback}. More runs would narrow "
            "them, unless the simulator is stochastic, which the study must then say"
        )


def subject(output: OutputUncertainty) -> str:
    return "the output" if output.name == SOLE_OUTPUT else output.name


def share_in_words(share: Estimate) -> str:
    low, high = (f"{100 * end:.0f}" for end in (share.low, share.high))
    if share.high < 0.005:
        return "under 0.5%"
    return f"{share.value:.0%}" + (f" ({low} to {high}%)" if low != high else "")


def amount(estimate: Estimate, unit: str = "") -> str:
    """With its interval."""
    if not np.isfinite(estimate.value):
        return CANNOT_TELL
    width = float(estimate.high - estimate.low)
    if not np.isfinite(width):
        return (
            f"about {show(float(f'{estimate.value:.2g}'))} {unit}".strip() + " (with no sure bound)"
        )
    value, low, high = (within(float(x), width) for x in (estimate.value, *estimate.interval))
    return f"{value} {unit}".strip() + (f" ({low} to {high})" if low != high else "")


def chance(risk: Estimate) -> str:
    if not np.isfinite(risk.value):
        return CANNOT_TELL
    value, low, high = (risk_in_words(float(x)) for x in (risk.value, *risk.interval))
    if risk.high <= 2 * LEAST_RISK:
        return risk_in_words(LEAST_RISK)
    if risk.high > _VAGUE_RISK * risk.low:
        return f"at most {high}, and {CANNOT_TELL} how much less"
    return value + (f" ({low} to {high})" if low != high else "")


def _drivers(output: OutputUncertainty, inputs: Sequence[str]) -> Iterator[str]:
    total, name = output.estimates["total"], subject(output)
    if not np.isfinite(total.value).all():
        return
    ranked = np.argsort(-total.value, kind="stable")[:_MOST_NAMED]
    first = total[ranked[0]]
    is_clear = all(first.low > total.high[other] for other in ranked[1:])
    if first.high - first.low > _VAGUE and not is_clear:
        yield f"The runs cannot tell which inputs drive {name}."
        return
    parts = [
        f"{inputs[index]} with {share_in_words(total[index])}"
        for index in ranked
        if index == ranked[0] or total.value[index] >= _NOTABLE
    ]
    lead = "The input that matters" if len(parts) == 1 else "The inputs that matter"
    yield f"{lead} most to {name}, by their part in its variance: {listed(parts)}."


def _distribution(output: OutputUncertainty, unit: str) -> str:
    mean, sd, name = output.estimates["mean"], output.estimates["sd"], subject(output)
    if not np.isfinite(sd.value).any():
        return f"The runs cannot tell the distribution of {name}."
    if output.index:
        widest = int(np.nanargmax(sd.value))
        return (
            f"The standard deviation of {name} is greatest at {output.index[widest]}, where it is "
            f"{amount(sd[widest], unit)} about a mean of {amount(mean[widest], unit)}."
        )
    said = f"The mean of {name} is {amount(mean, unit)}, "
    said += f"and its standard deviation {amount(sd, unit)}."
    ends = output.quantile([0.05, 0.95])
    if not np.isfinite(output.quantile_interval([0.05, 0.95])).all() or not sd.value:
        return said
    low, high = (within(float(end), float(sd.value) / 3) for end in ends)
    return f"{said} Nine runs in ten give from {low} to {f'{high} {unit}'.strip()}."


def _risk(risk: Estimate, causes: Mapping[str, Estimate]) -> str:
    events = [name if name.startswith("a ") else f"breaking {name}" for name in causes]
    what = " or ".join(events) if len(events) <= _MOST_NAMED else "a broken limit or a failed run"
    return f"The chance of {what} is {chance(risk)}."


def _particulars(output: OutputUncertainty) -> Iterator[str]:
    name = subject(output)
    if output.noise_share.high > 0:
        yield f"Noise causes {share_in_words(output.noise_share)} of the variance of {name}."
    for pair in output.interactions[:1]:
        if pair.share.low >= _NOTABLE / 5 and pair.share.value >= _NOTABLE:
            both = listed(pair.between)
            yield f"Of its variance, {share_in_words(pair.share)} is from {both} together."
    if fixable := output.fixable:
        which = listed(fixable) if len(fixable) <= _MOST_LISTED else f"{len(fixable)} of the inputs"
        yield (
            f"For the variance of {name}, {which} can be fixed. That loses "
            f"{share_in_words(output.fixing_cost)} of it."
        )
