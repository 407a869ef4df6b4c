"""A tolerance as users give it, and the distribution that it stands for.

It is kept as plain JSON, whose digest is in users' ledgers. So a half-width stays a number or a
percentage, and a normal tolerance stays {"sd": ...}.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from emuopt.errors import is_number, suggestion
from emuopt.space.distributions import (
    BY_MOMENTS,
    POSITIVE,
    Distribution,
    describe_frozen,
    scipy_family,
)
from emuopt.space.parameters import Continuous, Fixed, Kind

_REMEDY = (
    "give a half-width of 0 or more in the parameter's units, a share of its value such as "
    '"1%", or either as a standard deviation, such as {sd: 0.2}'
)
# The keys that give each distribution's size.
_SIZES: dict[str, tuple[str, ...]] = dict.fromkeys(BY_MOMENTS, ("sd",))
_SIZES |= dict.fromkeys(("uniform", "triangular"), ("below", "above"))
_CUTS = ("min", "max", "within")
KEYS = ("distribution", "sd", "half_width", "below", "above", "parameters", *_CUTS)

Size = float | str
GivenTolerance = Size | dict[str, Any]


def parse_tolerance(given: Any) -> GivenTolerance:
    """A half-width, a percentage such as "1%" of the parameter's value, a dict of KEYS, or a frozen
    distribution of SciPy's.
    """
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        family, parameters = describe_frozen(given)
        given = {"distribution": family, "parameters": parameters}
    if not isinstance(given, Mapping):
        return _parse_size(given, given)
    for key in given.keys() - set(KEYS):
        raise ValueError(f"got {given!r}, with no such key as {key!r}; {_REMEDY}")
    form = dict(given)
    if "half_width" in form and not form.keys() & {"below", "above"}:
        form["below"] = form["above"] = form.pop("half_width")
    cuts = _parse_cuts(form)
    if "parameters" in form:
        return _parse_named(form) | cuts
    name = form.pop("distribution", "normal" if "sd" in form else "uniform")
    if not isinstance(name, str) or name not in _SIZES:
        raise ValueError(f"the distribution {name!r} is not known; {suggestion(name, _SIZES)}")
    if form.keys() != set(_SIZES[name]):
        needs = "sd" if name in BY_MOMENTS else "half_width, or below and above"
        raise ValueError(f"got {given!r}; for the size of a {name} distribution, give {needs}")
    sizes = {key: _parse_size(size, given) for key, size in form.items()}
    if not any(size_at(size, 1) for size in sizes.values()):
        return 0.0
    return ({} if name == "normal" else {"distribution": name}) | sizes | cuts


def _parse_size(size: Any, given: Any) -> Size:
    relative = isinstance(size, str) and size.rstrip().endswith("%")
    try:
        number = float(size.rstrip()[:-1] if relative else size)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(size, bool) or not 0 <= number < math.inf:
        raise ValueError(f"got {given!r}; {_REMEDY}")
    return f"{number:.12g}%" if relative else number


def _parse_cuts(form: dict[str, Any]) -> dict[str, Any]:
    """It takes them out of the `form`."""
    cuts = {key: form.pop(key) for key in _CUTS if key in form}
    for key in cuts.keys() & {"min", "max"}:
        if not is_number(cuts[key]):
            raise ValueError(f"got {key} {cuts[key]!r}; give a number in the parameter's units")
        cuts[key] = float(cuts[key])
    if cuts.get("min", -math.inf) >= cuts.get("max", math.inf):
        raise ValueError(f"got min {cuts['min']:g} and max {cuts['max']:g}; put min below max")
    if "within" in cuts:
        cuts["within"] = _parse_size(cuts["within"], {"within": cuts["within"]})
        if not size_at(cuts["within"], 1):
            raise ValueError("got within 0; give more, or make the whole tolerance 0")
    return cuts


def _parse_named(form: dict[str, Any]) -> dict[str, Any]:
    name, parameters = form.get("distribution"), form["parameters"]
    if form.keys() != {"distribution", "parameters"} or not scipy_family(str(name)):
        raise ValueError(
            f"got {form!r}; beside `parameters`, give only `distribution`, as the name of a "
            "continuous one in scipy.stats, such as gamma"
        )
    try:
        numbers = {str(key): float(value) for key, value in parameters.items()}
        low, high = Distribution.of(str(name), **numbers).support
    except (AttributeError, TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        takes = ", ".join(filter(None, [scipy_family(str(name)).shapes, "loc, scale"]))
        raise ValueError(f"got parameters {parameters!r}; give valid ones for {name} ({takes})")
    return {"distribution": name, "parameters": numbers}


_SIZE = {"type": ["number", "string"]}
_FORM = {
    "type": "object",
    "properties": dict.fromkeys(KEYS, _SIZE) | {"parameters": {"type": "object"}},
    "additionalProperties": False,
    "title": "Normal",
}
Tolerance = Annotated[
    Any, PlainValidator(parse_tolerance), WithJsonSchema({"anyOf": [_SIZE, _FORM]})
]


def size_at(size: Size, value: float) -> float:
    """In the parameter's units."""
    return abs(value) * float(size[:-1]) / 100 if isinstance(size, str) else size


def as_form(given: GivenTolerance) -> dict[str, Any]:
    """With its distribution named."""
    if isinstance(given, dict):
        return {"distribution": "normal"} | given
    return {"distribution": "uniform", "below": given, "above": given}


def distribution_at(given: GivenTolerance, value: float) -> Distribution | None:
    """Of an input whose nominal value is `value`. None if it does not vary there."""
    form = as_form(given)
    name = form["distribution"]
    if "parameters" in form:
        whole = Distribution.of(name, **form["parameters"])
    elif not any(sizes := [size_at(form[key], value) for key in _SIZES[name]]):
        return None
    elif name == "uniform":
        whole = Distribution.uniform(value - sizes[0], value + sizes[1])
    elif name == "triangular":
        whole = Distribution.triangular(value - sizes[0], value, value + sizes[1])
    else:
        whole = Distribution.by_moments(name, value, sizes[0])
    within = size_at(form.get("within", math.inf), value)
    cut = whole.cut(*declared_range(given)).cut(value - within, value + within)
    return cut if within else None


def declared_range(given: GivenTolerance) -> tuple[float, float]:
    """The values that the input can never pass, whatever the design."""
    form = as_form(given)
    return form.get("min", -math.inf), form.get("max", math.inf)


def can_stray(kind: Kind) -> bool:
    return isinstance(kind, Continuous) or (isinstance(kind, Fixed) and is_number(kind.value))


def require_suitable(given: GivenTolerance, kind: Kind) -> None:
    """Raises a ValueError if the parameter cannot have that tolerance."""
    if not can_stray(kind):
        raise ValueError(f"got tolerance {given}, but it is a word or a choice; remove that")
    low, high = (kind.low, kind.high) if isinstance(kind, Continuous) else [kind.levels[0]] * 2
    form = as_form(given)
    least, most = declared_range(given)
    if "parameters" in form:
        if low < high:
            raise ValueError(
                f"got a tolerance of {form['distribution']} with set parameters, which cannot "
                "follow a design; give this input a `value`, or give a tolerance such as {sd: 0.2}"
            )
        least, most = (
            Distribution.of(form["distribution"], **form["parameters"]).cut(least, most).support
        )
    elif form["distribution"] in POSITIVE and low <= 0:
        raise ValueError(
            f"got a {form['distribution']} tolerance, but the value can be {low:g}; keep it above "
            "0, or choose another distribution"
        )
    if low < least or high > most:
        values = f"its bounds, {low:g} to {high:g}" if low < high else f"its value, {low:g}"
        raise ValueError(f"the tolerance keeps it from {least:g} to {most:g}; take in {values}")
