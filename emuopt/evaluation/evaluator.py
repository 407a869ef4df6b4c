"""From inputs to runs: out of the ledger if they are there, else by the simulator and into it."""

import functools
import queue
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from emuopt.domain import Array
from emuopt.errors import SimulatorError
from emuopt.evaluation.ledger import Ledger, key_of
from emuopt.evaluation.runs import Goal, Outcome, Run, Simulator
from emuopt.evaluation.workers import Workers
from emuopt.space import Inputs, Space

FIRST_FAILURES = 12


@dataclass(frozen=True)
class Runner:
    """How runs are made: `task` on `executor` (in this thread if None), `slots` at a time."""

    task: Callable[[Inputs, str], Outcome]
    executor: Executor | None = None
    slots: int = 1
    log: Callable[[str, Outcome], str | None] = lambda run_id, outcome: None


@contextmanager
def local_processes(
    simulator: Simulator, count: int, timeout: float | None = None
) -> Iterator[Runner]:
    workers = Workers(simulator, timeout)
    with ThreadPoolExecutor(count) as threads:
        try:
            yield Runner(workers, threads, count)
        finally:
            workers.close()


@dataclass
class Evaluator:
    space: Space
    goal: Goal
    ledger: Ledger
    runner: Runner
    stage: str
    lineage: str = ""
    first_failures: int = FIRST_FAILURES
    _done: "queue.SimpleQueue[Run | BaseException]" = field(default_factory=queue.SimpleQueue)
    _any_success: bool = False

    def evaluate(self, batch: Sequence[Inputs]) -> list[Run]:
        """A run for each of `batch`, in order."""
        missing = {key_of(inputs): inputs for inputs in batch if not self.ledger.find(inputs)}
        running = 0
        for inputs in missing.values():
            if running == self.runner.slots:
                self.collect()
                running -= 1
            self.submit(inputs)
            running += 1
        for _ in range(running):
            self.collect()
        return [run for inputs in batch if (run := self.ledger.find(inputs))]

    def submit(self, inputs: Inputs) -> None:
        run_id = f"{self.stage}-{secrets.token_hex(6)}"
        if self.runner.executor is None:
            self._done.put(self._record(inputs, run_id, self.runner.task(inputs, run_id)))
        else:
            future = self.runner.executor.submit(self.runner.task, inputs, run_id)
            # A callback, so the run is on disk at once even while an engine is thinking.
            future.add_done_callback(functools.partial(self._finish, inputs, run_id))

    def collect(self) -> Run:
        """Wait for the next submitted run to end."""
        run = self._done.get()
        if isinstance(run, BaseException):
            raise run
        self._any_success = self._any_success or not self.goal.fault(run)
        if not self._any_success:
            self.ledger.refresh()
            runs = self.ledger.runs
            self._any_success = any(not self.goal.fault(run) for run in runs)
            if len(runs) >= self.first_failures:
                self.require_success(runs)
        return run

    def own_runs(self) -> list[Run]:
        return own_runs(self.ledger, self.space, self.stage, self.lineage)

    def arrays(self, runs: Sequence[Run]) -> tuple[Array, Array]:
        return arrays(runs, self.space, self.goal)

    def require_success(self, runs: Sequence[Run]) -> None:
        if runs and all(self.goal.fault(run) for run in runs):
            last = runs[-1]
            raise SimulatorError(
                f"all {len(runs)} simulator runs so far have failed. The last, at {last.inputs}:\n"
                f"  {self.goal.fault(last)}\n"
                + (f"Its log is {last.log}, in the output folder. " if last.log else "")
                + "Mend the cause and start again: these points will be tried afresh."
            )

    def _finish(self, inputs: Inputs, run_id: str, future: "Future[Outcome]") -> None:
        try:
            self._done.put(self._record(inputs, run_id, future.result()))
        except BaseException as error:
            self._done.put(error)

    def _record(self, inputs: Inputs, run_id: str, outcome: Outcome) -> Run:
        name, error = self.goal.name(outcome.outputs), outcome.error
        if not error and outcome.outputs.get(name, 0) is None:
            error = f"the output {name!r} is not a finite number"
        run = Run(
            id=run_id,
            inputs=inputs,
            outputs=outcome.outputs,
            status="failed" if error else "ok",
            error=error,
            finished=datetime.now(UTC).isoformat(timespec="microseconds"),
            seconds=round(outcome.seconds, 6),
            stage=self.stage,
            lineage=self.lineage,
            fingerprint=self.ledger.fingerprint,
            log=self.runner.log(run_id, outcome),
        )
        self.ledger.append(run)
        return run


def own_runs(ledger: Ledger, space: Space, stage: str, lineage: str) -> list[Run]:
    """What a stage has paid for under its present settings, within the present bounds."""
    ours = (run for run in ledger.runs if (run.stage, run.lineage) == (stage, lineage))
    return [run for run in ours if space.contains(run.inputs)]


def arrays(runs: Sequence[Run], space: Space, goal: Goal) -> tuple[Array, Array]:
    """Runs as the numerical code wants them: points of the unit cube, and costs to minimise."""
    return space.encode([run.inputs for run in runs]), np.array([goal.cost(run) for run in runs])
