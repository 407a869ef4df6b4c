"""The arguments that the entry points share, checked and turned into an evaluator."""

import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from emuopt.api.formulation import Formulation
from emuopt.api.progress import ProgressLine, is_watched
from emuopt.errors import InputError, require_choice, require_count, require_flag
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.ledger import Ledger
from emuopt.execution.loop import Schedule, Watch
from emuopt.execution.runners import running
from emuopt.execution.stopping import Stop, Stopper
from emuopt.results.history import History
from emuopt.results.replicates import doubts_of
from emuopt.settings import seconds, validate
from emuopt.simulators import format_1
from emuopt.simulators.fingerprints import Fingerprint, digest
from emuopt.simulators.identity import identified
from emuopt.simulators.seeds import Seeds
from emuopt.space.space import Inputs

Function = Callable[[Any], Any]
Folder = str | os.PathLike[str]


class Running(TypedDict, total=False):
    """How runs are made; `minimize` describes each."""

    workers: int
    batch_size: int | None
    executor: Executor | None
    mode: str
    timeout: float | str | None
    retries: int
    stop: Mapping[str, Any] | None
    ledger: Folder | None
    fingerprint: str | None
    progress: bool | None


@dataclass
class Session:
    fun: Function
    problem: Formulation
    seed: int | None
    workers: int = 1
    batch_size: int | None = None
    executor: Any = None
    mode: str = "batch"
    timeout: Any = None
    retries: int = 0
    stop: Any = None
    ledger: Folder | None = None
    fingerprint: str | None = None
    progress: bool | None = None
    noise: bool = False

    @classmethod
    def of(
        cls,
        fun: Function,
        problem: Formulation,
        seed: int | None,
        given: Running,
        noise: bool = False,
    ) -> "Session":
        for key in given:
            require_choice("keyword", key, Running.__annotations__)
        return cls(fun, problem, seed, **given, noise=noise)

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise InputError(f"fun: got {self.fun!r}; give a function of a 1-D array")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor: got {self.executor!r}; give a concurrent.futures.Executor")
        require_count("workers", self.workers)
        require_count("retries", self.retries, least=0)
        require_choice("mode", self.mode, ("batch", "async"))
        self.batch = self.workers if self.batch_size is None else self.batch_size
        require_count("batch_size", self.batch)
        try:
            self.timeout = None if self.timeout is None else seconds(self.timeout)
        except ValueError as error:
            raise InputError(f"timeout: {error}") from None
        self.stop = validate(Stop, self.stop or {}, "stop")
        require_flag("noise", self.noise)
        if self.noise:
            self.stop.require_fit_for_noise()
        self.entropy = entropy_of(self.seed)

    @contextmanager
    def evaluator(
        self, stage: str, *settings: Any, budget: int | None = None
    ) -> Iterator[Evaluator]:
        """Calls with the same `settings` and seed build on one another's runs."""
        problem = self.problem
        slots = max(self.workers, self.batch) if self.executor else self.workers
        lineage = digest(repr(self.seed), self.batch, *settings, *["noise"] * self.noise)
        how = slots, self.executor, self.timeout, self.retries
        with ExitStack() as stack:
            ledger = self._open_ledger(stack)
            runner = stack.enter_context(running(problem.bind(self.fun), *how))
            # If `fun` runs in this process, any processes that it forks would inherit the handler.
            if runner.isolated:
                stack.enter_context(_sigterm_interrupts())
            line = None
            if self.progress or (self.progress is None and is_watched()):
                shown = (
                    None if self.noise or stage in ("tolerance", "verification") else problem.goal
                )
                stack.callback((line := ProgressLine(shown, budget, bool(self.progress))).close)
            where, seeds = (stage, lineage, self.stop), Seeds(self.entropy) if self.noise else None
            yield Evaluator(
                problem.space, problem.goal, ledger, runner, *where, seeds=seeds, on_run=line
            )
            made = [run for run in ledger.runs if run.seed]
            for doubt in doubts_of(History.of(made, problem.space, problem.goal)):
                warnings.warn(f"noise: {doubt}", stacklevel=4)

    def schedule(self, allowance: int, watch: Watch | None = None) -> Schedule:
        watch = watch or Stopper(self.stop, self.problem.goal)
        return Schedule(allowance, self.entropy, self.batch, self.mode == "async", watch)

    def starts(self, x0: Any, budget: int) -> list[Inputs]:
        """`x0` is one point, or several as rows."""
        starts = [] if x0 is None else self.problem.points(x0, "x0")
        if len(starts) > budget:
            raise InputError(f"x0: got {len(starts)} points; give at most the budget, {budget}")
        for start in starts:
            if not self.problem.space.admits(start):
                raise InputError(f"x0: {list(start.values())} breaks a constraint; give another")
        return starts

    def _open_ledger(self, stack: ExitStack) -> Ledger:
        if self.ledger is None:
            return Ledger(None, "")
        try:
            Path(self.ledger).mkdir(parents=True, exist_ok=True)
        except (OSError, TypeError) as error:
            raise InputError(f"ledger: got {self.ledger!r} ({error}); give a folder") from None
        names, own = self.problem.space.names, self.fingerprint
        own = own or str(Fingerprint(digest(stack.enter_context(identified(self.fun)), names)))
        ledger = Ledger(Path(self.ledger).resolve(), own)
        if ledger.others and not self.fingerprint:
            with suppress(ValueError):  # format 1 could not take this function's digest either
                ledger.recognise(digest(format_1.of_function(self.fun), names))
        if (others := ledger.others) and not ledger.runs:
            warnings.warn(
                f"the {len(others)} runs in {self.ledger} were made by another function, or with "
                "other code or data, and will not be used. If this one gives the same results, "
                f"pass fingerprint={others[-1].fingerprint!r}",
                stacklevel=5,
            )
        ledger.retry_if_all_failed()
        return ledger


def entropy_of(seed: int | None) -> list[int]:
    if seed is not None:
        require_count("seed", seed, least=0)
    return [int(np.random.SeedSequence(seed).entropy)]  # type: ignore[arg-type]


@contextmanager
def _sigterm_interrupts() -> Iterator[None]:
    """So that the workers are closed on the way out. A handler of the program's own is left be."""
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
