"""The one loop that runs any engine, and resumes it from the ledger."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from emuopt.engines.engine import BUDGET_SPENT, Engine
from emuopt.errors import InputError
from emuopt.execution.evaluator import Evaluator, outcomes
from emuopt.execution.ledger import Key, key_of
from emuopt.execution.runs import Run
from emuopt.space.domain import Array, Domain

E = TypeVar("E", bound=Engine)
# An engine's class, or a partial of it. The budget counts prior runs too.
Build = Callable[[Domain, int, np.random.Generator, int], E]
Watch = Callable[[Run], str | None]  # sees each run, and may return a reason to stop

NO_ROOM = "constraints: no point was found that keeps to them all; loosen one, or widen the bounds"
NO_NEW_POINTS = "the search has no new point that floating-point numbers can tell from the others"

_MOST_REPEATS = 200  # proposals in a row that round to points already run
_ROUNDING = 1e-4  # of each range: an engine is told a run this near its point as that point


@dataclass(frozen=True)
class Finished(Generic[E]):
    engine: E
    runs: list[Run]  # without the prior ones
    reason: str


@dataclass(frozen=True)
class Schedule:
    """How many runs an engine may make, and how."""

    allowance: int  # beyond the prior runs
    seed: Sequence[int]
    batch_size: int = 1
    asynchronous: bool = False
    watch: Watch = lambda run: None


def drive(
    build: Build[E], evaluator: Evaluator, schedule: Schedule, prior: Sequence[Run] = ()
) -> Finished[E]:
    """Run an engine, which knows the `prior` runs, for at most its allowance of more.

    In batches, an engine asks again for the points that it asked for before an interruption, and
    the ledger serves them. If it strays from them while some are left, as after a raised budget,
    those become prior data for a fresh engine. Asynchronous runs cannot be replayed, so they always
    do. Either way, no run that was paid for goes unused.
    """
    loop = _Loop(build, evaluator, schedule, prior)
    if schedule.asynchronous:
        loop.keep_busy()
    else:
        loop.in_batches()
    if schedule.allowance and not prior and not loop.runs:
        raise InputError(NO_ROOM)
    evaluator.require_success([*prior, *loop.runs])
    return Finished(loop.engine, loop.runs, loop.reason or loop.engine.stop_reason or BUDGET_SPENT)


@dataclass
class _Loop(Generic[E]):
    build: Build[E]
    evaluator: Evaluator
    schedule: Schedule
    prior: Sequence[Run]

    def __post_init__(self) -> None:
        self.runs: list[Run] = []
        self.reason: str | None = None
        self._repeats = 0
        self._known = {run.id for run in self.prior}
        self._taken = {key_of(run.request) for run in self.prior}
        self._unused = {r.id: r for r in self.evaluator.own_runs() if r.id not in self._known}

    def in_batches(self) -> None:
        self._start()
        evaluator = self.evaluator
        # Runs that are already paid for are replayed even when it is time to stop.
        while not (self.reason and not self._unused) and len(points := self.engine.ask()):
            batch = evaluator.requests(list(map(evaluator.space.decode, points)), self._taken)
            found = [evaluator.ledger.find(inputs) for inputs in batch] if self._unused else []
            if None in found and self._unused.keys() - {run.id for run in found if run}:
                self._adopt_unused()
            elif self._went_elsewhere(points, runs := evaluator.evaluate(batch)):
                self._adopt(runs)
            else:
                self._tell(points, runs)
        if self._unused and len(self.runs) < self.schedule.allowance:
            late = list(self._unused.values())[: self.schedule.allowance - len(self.runs)]
            self._tell(evaluator.space.encode([run.inputs for run in late]), late)

    def keep_busy(self) -> None:
        self._adopt_unused()
        evaluator, under_way = self.evaluator, dict[Key, list[Array]]()
        while True:
            free = not self.reason and len(under_way) < evaluator.runner.slots
            if free and len(points := self.engine.ask(1)):
                taken = self._taken | under_way.keys() if evaluator.seeds else ()
                (inputs,) = evaluator.requests([evaluator.space.decode(points[0])], taken)
                if run := evaluator.ledger.find(inputs):
                    self._tell(points, [run])
                elif (key := key_of(inputs)) in under_way:  # two points that round alike
                    under_way[key].append(points)
                else:
                    under_way[key] = [points]
                    evaluator.submit(inputs)
            elif under_way:
                run = evaluator.collect()
                for points in under_way.pop(key_of(run.request)):
                    self._tell(points, [run])
            else:
                return

    def _start(self) -> None:
        rng = np.random.default_rng([*self.schedule.seed, len(self.runs)])
        budget = len(self.prior) + self.schedule.allowance
        self.engine = self.build(self.evaluator.space, budget, rng, self.schedule.batch_size)
        if known := [*self.prior, *self.runs]:
            self.engine.tell(*self.evaluator.arrays(known))

    def _adopt_unused(self) -> None:
        self._take(list(self._unused.values())[: self.schedule.allowance - len(self.runs)])
        self._unused.clear()
        self._start()

    def _went_elsewhere(self, points: Array, runs: Sequence[Run]) -> bool:
        """Whether a person ran other inputs than were asked for, by more than a rounding."""
        if not any(run.asked and run.id not in self._known for run in runs):
            return False
        made = self.evaluator.space.encode([run.inputs for run in runs])
        return bool(np.abs(made - points).max() > _ROUNDING)

    def _adopt(self, runs: Sequence[Run]) -> None:
        """An engine takes only the points that it asked for, so a fresh one starts from these."""
        self._take(runs)
        self._start()

    def _tell(self, points: Array, runs: Sequence[Run]) -> None:
        # Where a range is narrow beside its offset, points that differ in the unit cube can be
        # one point to the simulator. Only its calls count against the budget.
        new = len({run.id for run in runs} - self._known)
        self.engine.budget += len(runs) - new
        self._repeats = 0 if new else self._repeats + len(runs)
        if self._repeats > _MOST_REPEATS:
            self.reason, self._unused = NO_NEW_POINTS, {}
        self.engine.tell(points, *outcomes(runs, self.evaluator.goal))
        self._take(runs)

    def _take(self, runs: Sequence[Run]) -> None:
        for run in runs:
            self._unused.pop(run.id, None)
            if run.id not in self._known:
                self._known.add(run.id)
                self._taken.add(key_of(run.request))
                self.runs.append(run)
                self.reason = self.schedule.watch(run) or self.reason
