"""Which parameters belong together, and where they lie in the field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from emuopt.settings import Number, listed
from emuopt.space.domain import Array

Place = Annotated[list[Number], listed, Field(min_length=1, max_length=3)]


@dataclass(frozen=True)
class Layout:
    """Both are by a parameter's name, and may leave any out."""

    groups: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def members(self, group: str) -> list[str]:
        return [name for name, own in self.groups.items() if own == group]

    def coordinates(self, names: Sequence[str]) -> Array | None:
        """(n, k), or None unless each of those parameters has the same number of them."""
        counts = {len(self.places.get(name, ())) for name in names}
        if len(counts) != 1 or counts == {0}:
            return None
        return np.array([self.places[name] for name in names], dtype=float)
