"""Correlations between inputs that stray."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from emuopt.errors import InputError, suggestion
from emuopt.settings import Faults, Number, Settings, validate
from emuopt.space.domain import Array


class Correlation(Settings):
    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    """Two parameters that have tolerances."""
    value: Annotated[Number, Field(gt=-1, lt=1)]
    """The correlation of their normal scores. For normal inputs, that is their own."""


def correlation_matrix(correlations: Sequence[Correlation], names: Sequence[str]) -> Array:
    """Among the inputs that are named. A pair that is not listed is independent."""
    matrix = np.eye(len(names))
    for one in correlations:
        if set(one.between) <= set(names):
            first, second = map(names.index, one.between)
            matrix[first, second] = matrix[second, first] = one.value
    return matrix


def correlation_faults(
    correlations: Sequence[Correlation], straying: Collection[str]
) -> Iterator[str]:
    """Each starts with its place in the list. `straying` are the parameters with a tolerance."""
    seen: set[frozenset[str]] = set()
    for index, one in enumerate(correlations):
        for name in one.between:
            if name not in straying:
                remedy = suggestion(name, straying) if straying else "give it one"
                yield f"{index}.between: {name!r} is no parameter with a tolerance; {remedy}"
        if len(pair := frozenset(one.between)) == 1 or pair in seen:
            yield f"{index}.between: got {one.between}; name two parameters, and each pair once"
        seen.add(pair)
    matrix = correlation_matrix(correlations, list(straying))
    if correlations and straying and np.linalg.eigvalsh(matrix)[0] < 1e-9:
        yield (
            f"{len(correlations) - 1}.value: no inputs can have all these correlations at once, "
            "with none between the pairs that are not listed; weaken one, or list those pairs too"
        )


def parse_correlations(given: Any, straying: list[str]) -> list[Correlation]:
    """From {("a", "b"): 0.5}, or from a list as in a study."""
    if isinstance(given, Mapping) and all(isinstance(key, tuple) for key in given):
        given = [{"between": list(pair), "value": value} for pair, value in given.items()]
    if not isinstance(given, list | tuple | None):
        raise InputError(f'correlations: got {given!r}; give such as {{("a", "b"): 0.5}}')
    found = [validate(Correlation, one, f"correlations.{i}") for i, one in enumerate(given or ())]
    if faults := list(correlation_faults(found, straying)):
        raise Faults(*(f"correlations.{fault}" for fault in faults))
    return found
