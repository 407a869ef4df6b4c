"""What a front shows, in plain sentences."""

from collections.abc import Iterator, Mapping

from emuopt.jobs.pareto.points import FrontPoint
from emuopt.jobs.pareto.result import Front
from emuopt.results.display import listed, show
from emuopt.space.space import Space

_MOST_NAMED = 6  # parameters in a sentence


def findings(front: Front, has_bend: bool, space: Space, units: Mapping[str, str]) -> Iterator[str]:
    """`units` are those of the parameters."""
    if front.knee is None:
        yield f"None of the {len(front.history)} runs is surely feasible, so there is no front yet."
        if len(front.history.failed) < len(front.history):
            yield "Loosen a constraint or raise the budget: the runs so far are kept."
        return
    knee, count = front.knee, len(front.optima)
    place = f", at {place_of(knee, space, units)}" if len(space.free) <= _MOST_NAMED else ""
    there = f"{_values(knee)}{place}."
    if not front.conflict:
        yield "The objectives do not conflict: one design is the best in all of them."
        yield f"It gives {there}"
    elif count == 1:
        yield "One run is the best so far in every objective, but they may yet conflict."
        yield f"It gives {there}"
    else:
        yield f"The front has {count} designs: the runs that no other beats in every objective."
        if has_bend:
            yield f"Its knee, design {front.optima.index(knee) + 1}, gives {there}"
        else:
            number = front.optima.index(knee) + 1
            yield f"It has no clear knee. The most even compromise, design {number}, gives {there}"
        yield from _prices(front, knee)
    if knee.errors:
        yield "The simulator is stochastic, so these are estimates, and not what single runs gave."
    yield from _fragility(front)
    if front.settled:
        yield "More runs would fill the gaps between designs, but are not likely to move the front."
    else:
        yield "More runs may still move the front."


def place_of(point: FrontPoint, space: Space, units: Mapping[str, str]) -> str:
    shown = {name: show(point.inputs[name], space.spans.get(name)) for name in space.free}
    return ", ".join(f"{name} = {x} {units.get(name, '')}".strip() for name, x in shown.items())


def _values(point: FrontPoint) -> str:
    def one(name: str, value: float) -> str:
        error = f" ± {point.errors[name]:.2g}" if point.errors else ""
        return f"{name} = {show(value)}{error}"

    return listed([one(name, value) for name, value in point.values.items()])


def _prices(front: Front, knee: FrontPoint) -> Iterator[str]:
    """What it costs to go from the knee to the best of each objective."""
    for name in front.objectives:
        end = front.choose(name)
        losses = {
            other: (end.values[other] - knee.values[other]) * (1 if way == "minimize" else -1)
            for other, way in front.objectives.items()
        }
        prices = [f"{_rounded(loss)} in {other}" for other, loss in losses.items() if loss > 0]
        if losses[name] and prices:
            gain = _rounded(-losses[name])
            yield f"From there, the best {name} gains {gain}, and loses {listed(prices)}."


def _fragility(front: Front) -> Iterator[str]:
    if not front.optima[0].worst:
        return
    count = sum(point.fragile for point in front.optima)
    if not count:
        yield "Within the tolerances, no design stands out as fragile."
        return
    verb = "is" if count == 1 else "are"
    yield f"Within the tolerances, {count} of the designs {verb} fragile."
    if front.knee and front.knee.fragile:
        yield "The compromise is among them."


def _rounded(value: float) -> str:
    return show(float(f"{value:.3g}"))
