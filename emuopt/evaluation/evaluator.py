"""From inputs to runs: out of the ledger if they are there, else by the simulator and into it."""

import functools
import queue
import secrets
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emuopt.domain import Array
from emuopt.engines.archive import Archive
from emuopt.errors import EmuoptError, SimulatorError
from emuopt.evaluation.ledger import Ledger, key_of
from emuopt.evaluation.runners import Runner
from emuopt.evaluation.runs import Goal, Outcome, Run
from emuopt.evaluation.scribe import Scribe
from emuopt.evaluation.stopping import Stop
from emuopt.space import Inputs, Space


@dataclass
class Evaluator:
    space: Space
    goal: Goal
    ledger: Ledger
    runner: Runner
    stage: str
    lineage: str = ""
    stop: Stop = field(default_factory=Stop)
    output: Path | None = None  # a study's folder, for the paths of the logs
    _done: "queue.SimpleQueue[Run | BaseException]" = field(default_factory=queue.SimpleQueue)
    _any_success: bool = False

    def __post_init__(self) -> None:
        places = self.ledger.folder and self.ledger.folder.absolute(), self.output
        self._scribe = Scribe(self.goal, self.stage, self.lineage, self.ledger.fingerprint, *places)
        if self.runner.entrust and self.ledger.folder:
            self.runner.entrust(self._scribe.rescue)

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
            try:
                future = self.runner.executor.submit(self.runner.task, inputs, run_id)
            except RuntimeError as error:
                raise _unusable(error) from None
            # A callback, so the run is on disk at once even while an engine is thinking.
            future.add_done_callback(functools.partial(self._finish, inputs, run_id))

    def collect(self) -> Run:
        """Wait for the next submitted run to end."""
        run = self._done.get()
        if isinstance(run, BaseException):
            raise run
        self._any_success = self._any_success or not self.goal.fault(run)
        if not self._any_success:  # another writer may have had one
            self.ledger.refresh()
            runs = self.ledger.runs
            self._any_success = any(not self.goal.fault(run) for run in runs)
            if len(runs) >= self.stop.failures:
                self.require_success(runs)
        return run

    def own_runs(self) -> list[Run]:
        return own_runs(self.ledger, self.space, self.stage, self.lineage)

    def arrays(self, runs: Sequence[Run]) -> tuple[Array, Array, Array]:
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
            self._done.put(self._record(inputs, run_id, _outcome(future)))
        except BaseException as error:
            self._done.put(error)

    def _record(self, inputs: Inputs, run_id: str, outcome: Outcome) -> Run:
        run = self._scribe.entry(inputs, run_id, outcome)
        self.ledger.append(run)
        return run


def _outcome(future: "Future[Outcome]") -> Outcome:
    """The task catches the simulator's failures, so any exception here is the executor's."""
    try:
        return future.result()
    except Exception as error:
        if (
            type(error).__name__ == "KilledWorker"
        ):  # Dask's verdict on a run that keeps killing them
            return Outcome(error="every Dask worker that tried this run died")
        raise error if isinstance(error, EmuoptError) else _unusable(error) from None


def _unusable(error: Exception) -> EmuoptError:
    return EmuoptError(
        f"the executor could not make a run ({type(error).__name__}: {error}). Finished runs are "
        "kept in the ledger, if there is one: mend this and start again"
    )


def own_runs(ledger: Ledger, space: Space, stage: str, lineage: str) -> list[Run]:
    """What a stage has paid for under its present settings, within the present bounds and rules."""
    ours = (run for run in ledger.runs if (run.stage, run.lineage) == (stage, lineage))
    return [run for run in ours if space.admits(run.inputs)]


def arrays(runs: Sequence[Run], space: Space, goal: Goal) -> tuple[Array, Array, Array]:
    """Runs as an engine is told them: points of the unit cube, costs to minimise, and margins."""
    return space.encode([run.inputs for run in runs]), *outcomes(runs, goal)


def outcomes(runs: Sequence[Run], goal: Goal) -> tuple[Array, Array]:
    margins = np.array([goal.margins(run) for run in runs], ndmin=2)[: len(runs)]
    return np.array([goal.cost(run) for run in runs]), margins


def archive_of(runs: Sequence[Run], space: Space, goal: Goal) -> Archive:
    archive = Archive(space.dimension)
    archive.add(*arrays(runs, space, goal))
    return archive
