"""The arguments that the entry points share, checked and turned into an evaluator."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emuopt.domain import Array
from emuopt.errors import InputError, require_count
from emuopt.evaluation.evaluator import Evaluator, Runner, local_processes
from emuopt.evaluation.fingerprints import digest, of_function
from emuopt.evaluation.functions import VectorFunction
from emuopt.evaluation.ledger import Ledger
from emuopt.evaluation.runs import Goal, Run, attempt
from emuopt.space import Space

Function = Callable[[Array], Any]
Folder = str | os.PathLike[str]


@dataclass
class Session:
    fun: Function
    space: Space
    seed: int | None
    workers: int
    batch_size: int | None
    executor: Executor | None
    folder: Folder | None
    fingerprint: str | None

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise InputError(f"fun: got {self.fun!r}; give a function of a 1-D array")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor: got {self.executor!r}; give a concurrent.futures.Executor")
        require_count("workers", self.workers)
        self.batch = self.workers if self.batch_size is None else self.batch_size
        require_count("batch_size", self.batch)
        if self.seed is not None:
            require_count("seed", self.seed, least=0)
        entropy = np.random.SeedSequence(self.seed).entropy
        self.entropy = [int(entropy)]  # type: ignore[arg-type]

    @contextmanager
    def evaluator(self, stage: str, *settings: Any) -> Iterator[Evaluator]:
        """Calls with the same `settings` and seed build on one another's runs."""
        ledger = self._open_ledger()
        simulator = VectorFunction(self.fun, self.space.names)
        slots = max(self.workers, self.batch) if self.executor else 1
        direct = Runner(functools.partial(attempt, simulator), self.executor, slots)
        isolated = self.workers > 1 and self.executor is None
        lineage = digest(repr(self.seed), self.batch, *settings)
        with (
            local_processes(simulator, self.workers) if isolated else nullcontext(direct) as runner
        ):
            yield Evaluator(self.space, Goal(), ledger, runner, stage, lineage)

    def starts(self, x0: Any, budget: int) -> list[dict[str, float]]:
        """`x0` is one point, or several as rows."""
        if x0 is None:
            return []
        try:
            several = np.ndim(x0) == 2
        except ValueError:
            several = True
        starts = [self.space.named(x, "x0") for x in (x0 if several else [x0])]
        if len(starts) > budget:
            raise InputError(f"x0: got {len(starts)} points; give at most the budget, {budget}")
        return starts

    def _open_ledger(self) -> Ledger:
        if self.folder is None:
            return Ledger(None, "")
        try:
            Path(self.folder).mkdir(parents=True, exist_ok=True)
        except (OSError, TypeError) as error:
            raise InputError(f"ledger: got {self.folder!r} ({error}); give a folder") from None
        own = self.fingerprint or digest(of_function(self.fun), self.space.names)
        ledger = Ledger(Path(self.folder).resolve(), own)
        if (others := ledger.others) and not ledger.runs:
            warnings.warn(
                f"the {len(others)} runs in {self.folder} were made by another function, or "
                "before this one was edited, and will not be used. If it gives the same results, "
                f"pass fingerprint={others[-1].fingerprint!r}",
                stacklevel=5,
            )
        ledger.retry_if_all_failed()
        return ledger


def distinct(runs: list[Run]) -> list[Run]:
    return list({run.id: run for run in runs}.values())
