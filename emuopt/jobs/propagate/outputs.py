"""The outputs that are described, and their values as tables.

Shapes: a table is (n, T), with a column for each value of a series, and NaN where a run has none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emuopt.emulators.thinning import evenly
from emuopt.errors import suggestion
from emuopt.execution.runs import Goal, Run
from emuopt.simulators.outcomes import Outputs
from emuopt.space.domain import Array

MOST_OUTPUTS = 12  # unless they are named
_STEERING_VALUES = 16  # of a series, by which runs are chosen
_MOST_COMPONENTS = 8
_KEPT_VARIANCE = 0.9999


@dataclass(frozen=True)
class Described(Goal):
    """No output is optimised, and any may be a series. With no `outputs`, all are described."""

    has_best: ClassVar[bool] = False

    outputs: tuple[str, ...] = ()

    def names(self, run: Run) -> list[str]:
        return list(self.outputs or [*run.outputs, *run.series][:MOST_OUTPUTS])

    def name(self, outputs: Outputs) -> str:
        return self.outputs[0] if self.outputs else super().name(outputs)

    def needs(self, outputs: Outputs) -> list[str]:
        chief = self.outputs or [self.name(outputs)]
        return [*chief, *(limit.output for limit in self.limits)]

    def fault(self, run: Run) -> str | None:
        if run.error:
            return run.error
        every = run.every_output()
        for name in self.outputs or self.names(run)[:1]:
            if name not in every:
                return f"there is no output named {name!r}; {suggestion(name, every)}"
            if every[name] is None:
                return f"the output {name!r} is not a finite number"
        return Goal(self.limits[0].output, limits=self.limits).fault(run) if self.limits else None

    def value(self, run: Run) -> float:
        """Of the chief output; for a series, its mean."""
        if self.fault(run):
            return math.nan
        values = np.ravel(run.every_output()[self.names(run)[0]])
        return float(values[np.isfinite(values)].sum() / max(np.isfinite(values).sum(), 1))

    def residuals(self, run: Run) -> Array | None:
        """An engine is told all the outputs in their place, each as equally many values."""
        if self.fault(run):
            return None
        every = run.every_output()
        vectors = (np.array(every[name], dtype=float, ndmin=1) for name in self.names(run))
        return np.concatenate(
            [np.resize(x[evenly(len(x), _STEERING_VALUES)], _STEERING_VALUES) for x in vectors]
        )


def as_table(vectors: Sequence[Array | None]) -> Array:
    """A vector that is not of the commonest length counts as missing."""
    lengths = [0 if one is None else len(one) for one in vectors]
    width = max(set(lengths) - {0}, key=lengths.count, default=1)
    table = np.full((len(vectors), width), np.nan)
    for row, vector, length in zip(table, vectors, lengths, strict=True):
        if length == width:
            row[:] = vector
    return table


def steering_table(vectors: Sequence[Array]) -> Array:
    """From `Described.residuals`, with each output scaled to a like spread, and no gaps."""
    table = as_table(vectors)
    is_known = np.isfinite(table)
    means = np.where(is_known, table, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    blocks = np.where(is_known, table - means, 0).reshape(len(table), -1, _STEERING_VALUES)
    spreads = np.sqrt(np.mean(blocks**2, axis=(0, 2), keepdims=True))
    return (blocks / np.where(spreads > 0, spreads, 1)).reshape(len(table), -1)


@dataclass(frozen=True)
class Components:
    """A table as `centre + scores @ loadings + rest`, by its principal components."""

    centre: Array  # (T,)
    scores: Array  # (n, q), each of unit spread
    loadings: Array  # (q, T)
    rest: Array  # (n, T)

    @classmethod
    def of(cls, table: Array) -> "Components":
        centre = table.mean(axis=0)
        left, sizes, right = np.linalg.svd(table - centre, full_matrices=False)
        variances = (sizes / (sizes[0] or 1)) ** 2
        count = int(np.searchsorted(variances.cumsum(), _KEPT_VARIANCE * variances.sum())) + 1
        count = min(count, _MOST_COMPONENTS)
        scores = left[:, :count] * np.sqrt(len(table))
        loadings = sizes[:count, None] * right[:count] / np.sqrt(len(table))
        return cls(centre, scores, loadings, table - centre - scores @ loadings)

    @property
    def shares(self) -> Array:
        """Of the variance, in each component."""
        sizes = np.sum(self.loadings**2, axis=1) + 1e-300
        return sizes / sizes.sum()
