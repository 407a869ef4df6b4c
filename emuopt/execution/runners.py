"""Where runs are made: in this thread, in local processes, or on someone's executor."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from emuopt.execution.cluster import watch_of
from emuopt.execution.workers import RemoteWorkers, Workers
from emuopt.simulators.outcomes import Rescue, Retrying, Simulator, Task, attempt


@dataclass(frozen=True)
class Runner:
    """`task` goes to `executor`, or runs in this thread if there is none, `slots` at a time."""

    task: Task
    executor: Executor | None = None
    slots: int = 1
    entrust: Callable[[Rescue], None] | None = None  # of local workers, which outlive a kill
    watch: Callable[[], object] = bool  # called while runs are awaited, to say why, or to raise
    isolated: bool = False  # whether each run is made in a worker process


@contextmanager
def running(
    simulator: Simulator,
    slots: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    isolated: bool = False,
) -> Iterator[Runner]:
    """An `isolated` simulator has a process to itself, so that a crash or a hang costs one run.

    A timeout needs that, as do local workers, and a process pool, which one crash would break.
    """
    isolated = isolated or bool(timeout) or isinstance(executor, ProcessPoolExecutor)
    client = executor if hasattr(executor, "get_executor") else None  # Dask's
    executor = client.get_executor(pure=False) if client else executor
    task: Task = functools.partial(attempt, simulator)
    entrust = None
    with ExitStack() as stack:
        if executor is None and (isolated or slots > 1):
            executor, isolated = stack.enter_context(ThreadPoolExecutor(slots)), True
        if isolated and isinstance(executor, ThreadPoolExecutor):
            task = workers = Workers(simulator, timeout)
            entrust = workers.entrust
            stack.callback(workers.close)
        elif isolated:
            task = remote = RemoteWorkers(simulator, timeout)
            if client:  # which cannot stop a task that has started
                stack.callback(client.run, remote.dismiss, on_error="ignore")
        task = Retrying(task, retries) if retries else task
        yield Runner(task, executor, slots, entrust, watch_of(client) if client else bool, isolated)
