"""The library's `tolerance`, `correlations` and `run_outside`, in the package's own terms."""

from collections.abc import Iterable, Mapping
from typing import Any

from emuopt.errors import InputError, is_number, suggestion
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.labels import by_name
from emuopt.space.correlations import parse_correlations
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space
from emuopt.space.tolerance_forms import (
    KEYS,
    GivenTolerance,
    can_stray,
    parse_tolerance,
    require_suitable,
)


def tolerances_of(
    space: Space, tolerance: Any, correlations: Any = None, run_outside: Any = False
) -> Tolerances:
    given = _each(tolerance, space)
    straying = [name for name, one in zip(space.names, given, strict=True) if one]
    pairs = parse_correlations(correlations, straying)
    tolerances = Tolerances(space, given, 0, pairs, _names(run_outside, space))
    tolerances.require_resolvable()
    return tolerances


def _each(given: Any, space: Space) -> list[GivenTolerance | None]:
    """One tolerance for all is for the parameters that are not fixed."""
    given = by_name(given)
    if isinstance(given, Mapping):
        is_one = given and given.keys() <= set(KEYS) and not given.keys() & set(space.names)
        if not is_one:
            for name in given.keys() - space.kinds.keys():
                raise InputError(f"tolerance: {name!r} is not among {', '.join(space.names)}")
            given = [given.get(name) for name in space.names]
    several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    each = list(given) if several else [given] * len(space.names)
    if len(each) != len(space.names):
        raise InputError(f"tolerance: got {given!r}; give one, or {len(space.names)} in a list")
    found: list[GivenTolerance | None] = []
    for one, (name, kind) in zip(each, space.declared_kinds.items(), strict=True):
        try:
            parsed = None if one is None else parse_tolerance(one)
            applies = isinstance(kind, Continuous) or (several and parsed and can_stray(kind))
            if (
                several
                and parsed
                and kind.width
                and not applies
                and all(map(is_number, kind.levels))
            ):
                raise ValueError(
                    f"got {one!r}, but a choice cannot stray; give low, high and step in place of "
                    "the choices, or no tolerance"
                )
            if applies and parsed:
                require_suitable(parsed, kind)
        except ValueError as error:
            raise InputError(f"tolerance: {error} (for {name})") from None
        found.append(parsed if applies else 0)
    return found


def _names(given: Any, space: Space) -> list[str]:
    if isinstance(given, bool):
        return list(space.names) if given else []
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise InputError(f"run_outside: got {given!r}; give True, or a list of parameters' names")
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in space.names:
            remedy = suggestion(name, space.names)
            raise InputError(f"run_outside: {name!r} is not a parameter; {remedy}")
    return names
