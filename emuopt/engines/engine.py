"""The interface of every search method.

Engines minimise over the unit cube. Shapes: points (m, d); values (m,), NaN for a failed run.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from emuopt.design import farthest, symmetric_latin_hypercube
from emuopt.engines.archive import Archive, index_of
from emuopt.errors import InputError, require_count
from emuopt.settings import Settings, validate
from emuopt.space import Array

T = TypeVar("T")
Steps = Generator[Array, Array, T]  # yields points, is sent their values, and returns a T

BUDGET_SPENT = "the budget is spent"


class Engine(ABC):
    """Proposes points with `ask` and learns from `tell`.

    Points may be told in any order. Points told without having been asked for are prior data:
    the engine builds on them and counts them against `budget`. The same generator state and the
    same calls give the same proposals, which is what lets a ledger be replayed.

    `batch_size` is how many points the caller can run at once.
    """

    Options: ClassVar[type[Settings]] = Settings

    def __init__(
        self,
        dimension: int,
        budget: int,
        rng: np.random.Generator,
        batch_size: int = 1,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        require_count("dimension", dimension)
        require_count("budget", budget, least=0)
        require_count("batch_size", batch_size)
        self.dimension, self.budget, self.rng, self.batch_size = dimension, budget, rng, batch_size
        self.options: Any = validate(self.Options, {} if options is None else options, "options")
        self.archive = Archive(dimension)
        self.pending = np.empty((0, dimension))
        self._conclusion: str | None = None

    @property
    def stop_reason(self) -> str | None:
        """Why the engine has finished, or None while it has not."""
        return self._conclusion or (BUDGET_SPENT if len(self.archive) >= self.budget else None)

    def ask(self, count: int | None = None) -> Array:
        """Up to `count` new points. None come if the engine has finished or awaits values."""
        count = self.batch_size if count is None else count
        require_count("count", count)
        count = min(count, self.budget - len(self.archive) - len(self.pending))
        if count <= 0 or self._conclusion:
            return np.empty((0, self.dimension))
        points = self._propose(count)
        self.pending = np.vstack([self.pending, points])
        return points

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        points = np.array(points, dtype=float, ndmin=2)
        values = np.array(values, dtype=float, ndmin=1)
        if values.ndim != 1 or points.shape != (len(values), self.dimension):
            raise InputError(
                f"tell: got points of shape {points.shape} and values of shape {values.shape}; "
                f"give m rows of {self.dimension} coordinates, and m values"
            )
        asked = [index_of(point, self.pending) for point in points]
        self.pending = np.delete(self.pending, [i for i in asked if i is not None], axis=0)
        self.archive.add(points, values)
        self._learn(len(values))

    @abstractmethod
    def _propose(self, count: int) -> Array:
        """Up to `count` points that are neither in the archive nor pending."""

    @abstractmethod
    def _learn(self, count: int) -> None:
        """React to the last `count` entries of the archive."""

    def _design(self, size: int) -> Array:
        """The points that bring the prior data up to a design of `size`, within the budget."""
        size = min(size, self.budget)
        if len(self.archive) >= size:
            return np.empty((0, self.dimension))
        design = symmetric_latin_hypercube(size, self.dimension, self.rng)
        return design[farthest(design, self.archive.points, size - len(self.archive))]


class SequentialEngine(Engine):
    """An engine written as a generator, in which `values = yield points` runs the simulator.

    The generator may yield points that are already known: it gets their values at no cost. It
    sees a failed run as infinity, so that comparisons need no special case.
    """

    _generator: Steps[str] | None = None
    _wanted: Array

    @abstractmethod
    def _steps(self) -> Steps[str]:
        """The method. It returns its reason for stopping."""

    def _propose(self, count: int) -> Array:
        self.start()
        proposed = self.pending
        for point in self._wanted:
            if self.archive.find(point) is None and index_of(point, proposed) is None:
                proposed = np.vstack([proposed, point])
        return proposed[len(self.pending) :][:count]

    def start(self) -> None:
        """Go as far as the prior data allow. The first `ask` does this."""
        if self._generator is None:
            self._generator = self._steps()
            self._wanted = np.empty((0, self.dimension))
            self._resume(None)
            self._learn(0)

    def _learn(self, count: int) -> None:
        while self._generator is not None and not self._conclusion:
            found = [self.archive.find(point) for point in self._wanted]
            if None in found:
                return
            values = self.archive.values[np.array(found, dtype=int)]
            self._resume(np.where(np.isnan(values), np.inf, values))

    def _resume(self, values: Any) -> None:
        assert self._generator is not None
        try:
            self._wanted = self._generator.send(values)
        except StopIteration as stop:
            self._wanted, self._conclusion = self._wanted[:0], stop.value

    def _first_success(self, design_size: int) -> Steps[int]:
        """Run a design, then random points until one succeeds. Returns the best run's index."""
        yield self._design(design_size)
        while (best := self.archive.best) is None:
            yield self.rng.random((self.batch_size, self.dimension))
        return best
