"""The library's `inputs`, as bounds and as the variables of those that vary."""

from collections.abc import Mapping
from typing import Any

from emuopt.errors import InputError
from emuopt.jobs.propagate import variables
from emuopt.jobs.propagate.section import Marginal, variable_of
from emuopt.settings import validate
from emuopt.space.distributions import Distribution, describe_frozen, scipy_family
from emuopt.space.parameters import Categorical, Fixed, Kind, ParameterRange
from emuopt.space.tolerance_forms import parse_tolerance, require_suitable

_ANY_RANGE = {"low": 0.0, "high": 1.0}  # for an input whose variable replaces its kind
_REMEDY = (
    "give a (low, high) pair, a frozen distribution such as scipy.stats.norm(8, 0.5), or a dict "
    'such as {"mean": 8, "sd": 0.5}'
)


def bounds_and_variables(inputs: Any) -> tuple[Any, dict[str, variables.Variable]]:
    """The bounds are of the same form as `inputs`, so that points are too."""
    if hasattr(inputs, "lb"):
        inputs = list(zip(inputs.lb, inputs.ub, strict=True))
    is_named = isinstance(inputs, Mapping)
    if isinstance(inputs, str) or not hasattr(inputs, "__len__") or not len(inputs):
        raise InputError(f"inputs: got {inputs!r:.80}; make a list or a dict, and in it {_REMEDY}")
    bounds, found = {}, {}
    for key, entry in inputs.items() if is_named else enumerate(inputs):
        name = str(key) if is_named else f"x{key + 1}"
        bounds[key], variable = _parsed(entry, f"inputs[{key!r}]")
        if variable:
            found[name] = variable
    return (bounds if is_named else list(bounds.values())), found


def _parsed(entry: Any, key: str) -> tuple[dict[str, Any], variables.Variable | None]:
    if hasattr(entry, "dist") and hasattr(entry, "kwds"):
        return _ANY_RANGE, _frozen(entry, key)
    if not isinstance(entry, Mapping):
        try:
            entry = dict(zip(("low", "high"), map(float, entry), strict=True))
        except (TypeError, ValueError):
            raise InputError(f"{key}: got {entry!r:.80}; {_REMEDY}") from None
    own = {name: x for name, x in entry.items() if name in Marginal.model_fields}
    bounds = {name: x for name, x in entry.items() if name not in own and name != "tolerance"}
    kind = validate(ParameterRange, bounds, key).kind() if bounds or not own else None
    if own:
        if isinstance(kind, Categorical) or "tolerance" in entry:
            raise InputError(f"{key}: got {entry!r:.80}; beside sd, give at most low and high")
        return _ANY_RANGE, variables.distributed(validate(Marginal, own, key).whole(), key, kind)
    assert kind is not None
    return bounds, variable_of(key, kind, kind, _tolerance(entry.get("tolerance"), kind, key))


def _tolerance(given: Any, kind: Kind, key: str) -> Any:
    if given is None:
        return None
    if not isinstance(kind, Fixed):
        raise InputError(f"{key}: got a tolerance and a range; give it a value to stray about")
    try:
        tolerance = parse_tolerance(given)
        require_suitable(tolerance, kind)
    except ValueError as error:
        raise InputError(f"{key}.tolerance: {error}") from None
    return tolerance


def _frozen(frozen: Any, key: str) -> variables.Variable:
    if hasattr(frozen.dist, "pmf"):
        return variables.counted(frozen, key)
    family, parameters = describe_frozen(frozen)
    if type(frozen.dist) is not type(scipy_family(str(family))):
        raise InputError(f"{key}: its distribution is not one that scipy.stats names; choose one")
    try:
        distribution = Distribution.of(family, **{n: float(x) for n, x in parameters.items()})
    except TypeError:
        raise InputError(f"{key}: it has arrays as parameters; give each input its own") from None
    if not distribution.support[0] < distribution.support[1]:
        raise InputError(f"{key}: got {family} with {dict(parameters)}; give valid parameters")
    return variables.distributed(distribution, key)
