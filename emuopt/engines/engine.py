"""The interface of every search method.

Engines minimise over the unit cube. Shapes: points (m, d); values (m,), NaN for a failed run;
constraint_values (m, k), one for each constraint on the outputs and at most zero where it holds.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from emuopt.design import farthest, latin_hypercube, runnable_design, symmetric_latin_hypercube
from emuopt.errors import InputError, require_count
from emuopt.settings import Settings, validate
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive, index_of
from emuopt.threads import one_thread

T = TypeVar("T")
Steps = Generator[Array, Array, T]  # yields points, is sent their costs, and returns a T

BUDGET_SPENT = "the budget is spent"
USED_UP = "every allowed point has been run"
NOTHING_NEW = "the method has no new point to try"

_LISTABLE = 200_000  # a finite domain up to this size is listed to find its last points
_PATIENCE = 3000  # steps in a row that need no new run, before a generator counts as finished


class Engine(ABC):
    """A search of the unit cube, which proposes points with `ask` and learns from `tell`.

    Points may be told in any order. Points told without having been asked for are prior data: the
    engine builds on them and counts them against `budget`. The same generator state and the same
    calls give the same proposals, which is what lets a ledger be replayed.

    Parameters
    ----------
    domain : int
        The number of axes of the unit cube. The package itself passes its parameter space.
    budget : int
        The most points, with any prior ones.
    rng : numpy.random.Generator
        The source of randomness.
    batch_size : int
        How many points the caller can run at once.
    options : dict, optional
        The method's own settings; see docs/options.md.

    Attributes
    ----------
    archive : Archive
        The `points` and `values` that it has been told, and the index of the `best`.
    pending : ndarray of shape (m, d)
        Points that it has proposed, and has not been told.
    stop_reason : str or None
        Why it has finished, if it has.

    Examples
    --------
    >>> import numpy as np
    >>> from emuopt.engines import Dycors
    >>> engine = Dycors(2, 30, np.random.default_rng(1))
    >>> while len(points := engine.ask()):
    ...     engine.tell(points, np.sum((points - 0.3) ** 2, axis=1))
    >>> print(engine.archive.points[engine.archive.best].round(1))
    [0.3 0.3]
    """

    Options: ClassVar[type[Settings]] = Settings
    smooth_only: ClassVar[bool] = False  # whether it needs continuous axes and no constraints
    replicates: ClassVar[bool] = False  # whether it may ask for a point several times

    def __init__(
        self,
        domain: Domain | int,
        budget: int,
        rng: np.random.Generator,
        batch_size: int = 1,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            require_count("dimension", domain)
            domain = Domain(domain)
        require_count("budget", budget, least=0)
        require_count("batch_size", batch_size)
        self.domain, self.dimension = domain, domain.dimension
        self.budget, self.rng, self.batch_size = budget, rng, batch_size
        self.options: Any = validate(self.Options, {} if options is None else options, "options")
        self.archive = Archive(self.dimension)
        self.pending = np.empty((0, self.dimension))
        self._conclusion: str | None = None

    @property
    def stop_reason(self) -> str | None:
        """Why the engine has finished, or None while it has not."""
        return self._conclusion or (BUDGET_SPENT if len(self.archive) >= self.budget else None)

    def ask(self, count: int | None = None) -> Array:
        """Propose new points.

        Parameters
        ----------
        count : int, optional
            The most that are wanted; by default `batch_size`.

        Returns
        -------
        ndarray of shape (m, d)
            There are none if the engine has finished, or awaits values.
        """
        count = self.batch_size if count is None else count
        require_count("count", count)
        count = min(count, self.budget - len(self.archive) - len(self.pending))
        if count <= 0 or self._conclusion:
            return np.empty((0, self.dimension))
        before = len(self.pending)
        with one_thread():
            self._propose(count)
        return self.pending[before:].copy()

    def tell(
        self,
        points: ArrayLike,
        values: ArrayLike,
        margins: ArrayLike | None = None,
        residuals: Sequence[Any] | None = None,
    ) -> None:
        """Report the results of runs.

        Parameters
        ----------
        points : array_like of shape (m, d)
            In the unit cube.
        values : array_like of shape (m,)
            NaN for a failed run.
        margins : array_like of shape (m, k), optional
            The value of each constraint on the outputs, which is at most zero where it holds.
        residuals : sequence of array_like, optional
            For `LeastSquares`: each run's residuals, whose sum of squares is its value.
        """
        points = np.array(points, dtype=float, ndmin=2)
        values = np.array(values, dtype=float, ndmin=1)
        if values.ndim != 1 or points.shape != (len(values), self.dimension):
            raise InputError(
                f"tell: got points of shape {points.shape} and values of shape {values.shape}; "
                f"give m rows of {self.dimension} coordinates, and m values"
            )
        if not len(values):
            return
        for point in points:
            if (index := index_of(point, self.pending)) is not None:
                self.pending = np.delete(self.pending, index, axis=0)
        rows = None if margins is None else np.array(margins, dtype=float).reshape(len(values), -1)
        vectors = (
            None if residuals is None else [r if r is None else np.ravel(r) for r in residuals]
        )
        self.archive.add(points, values, rows, vectors)
        self._learn(len(values))

    @abstractmethod
    def _propose(self, count: int) -> None:
        """Pass up to `count` new points to `_offer`."""

    @abstractmethod
    def _learn(self, count: int) -> None:
        """React to the last `count` entries of the archive."""

    def is_new(self, point: Array) -> bool:
        """Whether a point may be run, and is neither known nor pending."""
        known = self.archive.find(point) is not None or index_of(point, self.pending) is not None
        return not known and (not self.domain.constrained or self.domain.allows(point[None])[0])

    _is_new = is_new  # as subclasses written for release 0.1 know it

    def _offer(self, point: Array | None) -> bool:
        """Propose a point, if it is new."""
        if point is None or not self.is_new(point):
            return False
        self.pending = np.concatenate([self.pending, point[None]])
        return True

    def _offer_any(self) -> bool:
        """Propose some new point, or else conclude that there is none."""
        offered = self._offer(self.fresh_point())
        if not offered and not len(self.pending):
            self._conclusion = USED_UP
        return offered

    def fresh_point(self) -> Array | None:
        """A random new point, far from the others."""
        taken = np.vstack([self.archive.points, self.pending])
        points = self.domain.sample(16, self.rng)
        found = next(filter(self.is_new, points[farthest(points, taken, len(points))]), None)
        if found is None and self.domain.size < np.inf:
            listable = self.domain.size <= _LISTABLE
            points = self.domain.every_point() if listable else self.domain.sample(2000, self.rng)
            found = next(filter(self.is_new, self.rng.permutation(points)), None)
        return found

    def _design(self, size: int, known: int | None = None) -> Array:
        """The points that bring the `known` ones, by default all, up to a design of `size`."""
        size = min(size, self.budget)
        missing = size - (len(self.archive) if known is None else known)
        if missing <= 0:
            return np.empty((0, self.dimension))
        # A smaller symmetric design would not span the space.
        spread = symmetric_latin_hypercube if size >= 2 * self.dimension else latin_hypercube
        design = runnable_design(spread(size, self.dimension, self.rng), self.domain, self.rng)
        return design[farthest(design, self.archive.points, missing)]


@dataclass(eq=False)
class _Task:
    steps: Steps[Any]
    is_main: bool = False
    wanted: Array | None = None
    allowed: Any = ()  # whether the constraints on the inputs allow each of those


class SequentialEngine(Engine):
    """An engine written as a generator, in which `costs = yield points` runs the simulator.

    The generator may yield points that are already known: it gets their costs for nothing. A run
    that fails or is infeasible, or a point that a constraint on the inputs forbids, costs infinity,
    so that comparisons need no special case.

    Parameters
    ----------
    domain : int
        The number of axes of the unit cube. The package itself passes its parameter space.
    budget : int
        The most points, with any prior ones.
    rng : numpy.random.Generator
        The source of randomness.
    batch_size : int
        How many points the caller can run at once.
    options : dict, optional
        The method's own settings; see docs/options.md.
    """

    _tasks: list["_Task"] | None = None

    @abstractmethod
    def _steps(self) -> Steps[str | None]:
        """The method. It returns its reason for stopping, or None to go on with `_next_task`."""

    def _next_task(self, free: int) -> Steps[Any] | None:
        """Steps to take beside those under way, for which that many workers are free. None if there
        are none for now. It concludes the search by setting `_conclusion`.
        """
        return None

    def _propose(self, count: int) -> None:
        self.start()
        assert self._tasks is not None
        for task in self._tasks:
            count = self._offer_from(task, count)
        for _ in range(_PATIENCE):
            opening = self._tasks and self._tasks[0].is_main
            if not count or opening or self._conclusion or not (steps := self._next_task(count)):
                return
            self._tasks.append(task := _Task(steps))
            self._advance(task)
            count = self._offer_from(task, count)
        self._conclusion = None if len(self.pending) else NOTHING_NEW

    def start(self) -> None:
        """Go as far as the prior data allow. The first `ask` does this."""
        if self._tasks is None:
            self._tasks = [_Task(self._steps(), is_main=True)]
            self._learn(0)

    def _learn(self, count: int) -> None:
        for task in list(self._tasks or ()):
            self._advance(task)

    def _offer_from(self, task: "_Task", count: int) -> int:
        """Returns how many of the `count` workers are still free."""
        for point in () if task.wanted is None else task.wanted:
            count -= bool(count and self._offer(point))
        return count

    def _advance(self, task: "_Task") -> None:
        """For as long as all that it asks for is known."""
        assert self._tasks is not None
        for _ in range(_PATIENCE):
            costs: Any = None
            if task.wanted is not None:
                found = [self.archive.find(point) for point in task.wanted]
                if any(i is None and ok for i, ok in zip(found, task.allowed, strict=True)):
                    return
                costs = np.array([np.inf if i is None else self.archive.costs[i] for i in found])
            try:
                with one_thread():
                    task.wanted = self.domain.snap(task.steps.send(costs))
            except StopIteration as stop:
                self._tasks.remove(task)
                task.wanted = None
                self._conclusion = stop.value if task.is_main else self._conclusion
                return
            task.allowed = self.domain.allows(task.wanted)
        self._tasks.remove(task)
        self._conclusion = NOTHING_NEW

    def _first_success(self, design_size: int) -> Steps[int | None]:
        """Run a design, then random points until one succeeds. Returns the best run's index, or
        None if the domain is used up first.
        """
        yield self._design(design_size)
        while self.archive.best is None and (point := self.fresh_point()) is not None:
            yield np.vstack([point, self.domain.sample(self.batch_size - 1, self.rng)])
        return self.archive.best
