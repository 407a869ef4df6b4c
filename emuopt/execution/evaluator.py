"""From inputs to runs: out of the ledger if they are there, else by the simulator and into it."""

import functools
import itertools
import logging
import queue
import secrets
import signal
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from emuopt.errors import EmuoptError, SimulatorError
from emuopt.execution import faults
from emuopt.execution.ledger import Key, Ledger, key_of
from emuopt.execution.recorder import EDITED, RunRecorder, SimulatorFiles
from emuopt.execution.runners import Runner
from emuopt.execution.runs import Goal, Run
from emuopt.execution.stopping import Stop
from emuopt.execution.under_way import UnderWay
from emuopt.simulators.fingerprints import Stamp
from emuopt.simulators.outcomes import Outcome
from emuopt.simulators.seeds import Seeds, seed_of
from emuopt.space.domain import Array
from emuopt.space.space import Inputs, Space
from emuopt.surfaces.archive import Archive

_LOG = logging.getLogger(__name__)
_UNUSABLE_RUNS = 3
_WATCH_SECONDS = 1.0  # between looks at the executor, while no run ends


@dataclass(frozen=True)
class _Try:
    inputs: Inputs
    run_id: str
    count: int = 1  # with the earlier ones that were interrupted
    stamps: dict[Path, Stamp] = field(default_factory=dict)  # of the simulator, as it began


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
    files: SimulatorFiles = field(default_factory=SimulatorFiles)
    seeds: Seeds | None = None  # of a stochastic simulator
    by_hand: Callable[[list[Inputs], str, str], NoReturn] | None = None  # asks a person for runs
    on_run: Callable[[Run], None] | None = None
    _any_success: bool = False

    def __post_init__(self) -> None:
        # A finished run, a try that is to be made again, or a reason to stop.
        self._done: queue.SimpleQueue[Run | _Try | BaseException] = queue.SimpleQueue()
        self._rewritten: set[Path] = set()  # files that the simulator itself writes anew each run
        self._recorder = RunRecorder(
            self.goal,
            self.stage,
            self.lineage,
            self.ledger.fingerprint,
            self.ledger.folder and self.ledger.folder.absolute(),
            self.output,
            self.files,
        )
        if self.runner.entrust and self.ledger.folder:
            self.runner.entrust(self._recorder.rescue)

    def requests(self, batch: Sequence[Inputs], taken: Collection[Key] = ()) -> list[Inputs]:
        """If there is noise, each point gets the first of its seeds that is not yet `taken`."""
        if not (seeds := self.seeds):
            return list(batch)
        requests: dict[Key, Inputs] = {}
        for inputs in batch:
            tries: Iterable[Inputs] = (seeds.at(inputs, number) for number in itertools.count())
            if seed_of(inputs) is not None:
                tries = [inputs]
            elif self.ledger.find(inputs):  # from before the noise was declared
                tries = itertools.chain([inputs], tries)
            request = next(x for x in tries if key_of(x) not in taken and key_of(x) not in requests)
            requests[key_of(request)] = request
        return list(requests.values())

    def evaluate(self, batch: Sequence[Inputs]) -> list[Run]:
        """A run for each of `batch`, in order."""
        batch = self.requests(batch)
        missing = {key_of(inputs): inputs for inputs in batch if not self.ledger.find(inputs)}
        if missing and self.by_hand:
            self.by_hand(list(missing.values()), self.stage, self.lineage)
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
        self._start(_Try(inputs, f"{self.stage}-{secrets.token_hex(6)}"))

    def collect(self) -> Run:
        """Wait for the next submitted run to end."""
        while not isinstance(run := self._next(), Run):
            if isinstance(run, BaseException):
                raise run
            self._start(run)
        if self.on_run:
            self.on_run(run)
        self._any_success = self._any_success or not self.goal.fault(run)
        if not self._any_success:  # another writer may have had one
            self.ledger.refresh()
            runs = self.ledger.runs
            self._any_success = any(not self.goal.fault(run) for run in runs)
            # Runs that end well, yet lack what the goal needs, point to a fault of the config.
            unusable = sum(not run.error for run in runs) >= _UNUSABLE_RUNS and bool(run.series)
            if len(runs) >= self.stop.failures or unusable:
                self.require_success(runs)
        return run

    def own_runs(self) -> list[Run]:
        return own_runs(self.ledger, self.space, self.stage, self.lineage)

    def other_runs(self, room: int) -> list[Run]:
        """The ledger's runs within the bounds that other stages or settings made. If they and this
        stage's own exceed the `room`, the worst are left out.
        """
        own = {run.id for run in self.own_runs()}
        runs = [r for r in self.ledger.runs if r.id not in own and self.space.admits(r.inputs)]
        kept = np.argsort([self.goal.cost(run) for run in runs], kind="stable")
        return [runs[index] for index in np.sort(kept[: max(room - len(own), 0)])]

    def arrays(self, runs: Sequence[Run]) -> tuple[Array, Array, Array, list[Array | None]]:
        return arrays(runs, self.space, self.goal)

    def require_success(self, runs: Sequence[Run]) -> None:
        if runs and all(self.goal.fault(run) for run in runs):
            last = runs[-1]
            raise SimulatorError(
                f"all {len(runs)} simulator runs so far have failed. The last, at {last.inputs}:\n"
                f"  {self.goal.fault(last)}\n"
                + (f"Its log is {last.log}, in the output folder. " if last.log else "")
                + (
                    "Fix the cause and start again: these points will be tried afresh."
                    if last.error
                    else "Fix the cause and start again: these runs are kept."
                )
            )

    def _next(self) -> Run | _Try | BaseException:
        while True:
            try:
                return self._done.get(timeout=_WATCH_SECONDS)
            except queue.Empty:
                self.runner.watch()

    def _start(self, one: _Try) -> None:
        one = replace(one, stamps=self.files.stamps())
        if self.files.edited():
            raise EmuoptError(EDITED)
        if self.output:
            UnderWay(self.output).add(one.run_id, one.inputs)
        if self.runner.executor is None:
            self._done.put(self._judge(one, self.runner.task(one.inputs, one.run_id)))
            return
        try:
            future = self.runner.executor.submit(self.runner.task, one.inputs, one.run_id)
        except RuntimeError as error:
            raise _unusable(error) from None
        # A callback, so the run is on disk at once even while an engine is thinking.
        future.add_done_callback(functools.partial(self._finish, one))

    def _finish(self, one: _Try, future: "Future[Outcome]") -> None:
        try:
            self._done.put(self._judge(one, _outcome(future)))
        except BaseException as error:
            self._done.put(error)

    def _judge(self, one: _Try, outcome: Outcome) -> Run | _Try | EmuoptError:
        """Record an outcome, unless something other than the simulator has decided it."""
        if self.output:
            UnderWay(self.output).remove(one.run_id)
        again = replace(one, count=one.count + 1)
        if faults.is_worth_repeating(outcome, one.count):
            _LOG.warning("A run was interrupted, and is made again: %s", outcome.error)
            return again
        if cause := faults.outside_cause(outcome):
            return EmuoptError(
                f"a run could not be made: {cause}\nIt is not held against its point, and finished "
                "runs are saved. Fix the cause and start again."
            )
        run = self._recorder.entry(one.inputs, one.run_id, outcome)
        edited = not self.ledger.is_of(run.fingerprint)
        now = self.files.stamps()
        rewritten = {path for path in now if now[path] != one.stamps.get(path)} - self._rewritten
        if rewritten and not edited:  # perhaps an edit that has been undone
            if one.count == 1:
                _LOG.warning("%s was rewritten during a run, which is made again", min(rewritten))
                return again
            self._rewritten |= rewritten
        run = self.ledger.append(run)
        return EmuoptError(EDITED) if edited else run


def _outcome(future: "Future[Outcome]") -> Outcome:
    """The task catches the simulator's failures, so any exception here is the executor's."""
    try:
        return future.result()
    except Exception as error:
        # Dask gives up on a task after a few of its workers have gone, whatever made them go.
        if type(error).__name__ == "KilledWorker":
            return Outcome(error="each Dask worker that had this run died", signal=signal.SIGTERM)
        raise error if isinstance(error, EmuoptError) else _unusable(error) from None


def _unusable(error: Exception) -> EmuoptError:
    return EmuoptError(
        f"the executor could not make a run ({type(error).__name__}: {error}). Finished runs are "
        "kept in the ledger, if there is one: fix this and start again"
    )


def own_runs(ledger: Ledger, space: Space, stage: str, lineage: str) -> list[Run]:
    """What a stage has paid for under its present settings, within the present bounds and rules."""
    ours = (run for run in ledger.runs if (run.stage, run.lineage) == (stage, lineage))
    return [run for run in ours if space.admits(run.inputs)]


def arrays(
    runs: Sequence[Run], space: Space, goal: Goal
) -> tuple[Array, Array, Array, list[Array | None]]:
    """Runs as an engine is told them: points of the cube, costs, constraints and residuals."""
    return space.encode([run.inputs for run in runs]), *outcomes(runs, goal)


def outcomes(runs: Sequence[Run], goal: Goal) -> tuple[Array, Array, list[Array | None]]:
    constraint_values = np.array([goal.constraint_values(run) for run in runs], ndmin=2)[
        : len(runs)
    ]
    return (
        np.array([goal.cost(run) for run in runs]),
        constraint_values,
        [goal.residuals(run) for run in runs],
    )


def archive_of(runs: Sequence[Run], space: Space, goal: Goal) -> Archive:
    archive = Archive(space.dimension)
    archive.add(*arrays(runs, space, goal))
    return archive
