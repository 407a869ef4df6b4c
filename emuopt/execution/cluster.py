"""Dask as an executor: a scheduler that is already up, or workers started as Slurm jobs."""

import logging
import math
import os
import shlex
import sys
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from emuopt.errors import EmuoptError
from emuopt.execution.slurm import SlurmWorkers
from emuopt.settings import Count, Duration, Memory, Settings

_WORKER_MEGABYTES = 500  # for Dask's worker and ours, beside the simulator
_NOTICE_SECONDS = 15  # without a worker, before the wait is explained
_LOG = logging.getLogger(__name__)
_slurm_workers: "weakref.WeakKeyDictionary[Any, SlurmWorkers]" = weakref.WeakKeyDictionary()


class Resources(Settings):
    """What one simulator run needs."""

    cores: Count = 1
    """It is told so by OMP_NUM_THREADS and the like, and `--cores` is shared out accordingly."""
    memory: Memory | None = None
    """Megabytes, or such as 8GB. Asked of Slurm; by default 2GB."""
    runtime: Duration | None = None
    """Seconds, or such as 30min. Sets Slurm's time limits; by default `timeout`, or 1h."""

    @property
    def megabytes(self) -> int:
        return math.ceil(self.memory or 2000)


class Cluster(Settings):
    """Give one of `scheduler` and `slurm`. Needs `emuopt[cluster]`, and a shared file system."""

    scheduler: str | None = None
    """The address of a Dask scheduler, or the path of its scheduler file."""
    slurm: dict[str, Any] | None = Field(default=None)
    """Start a Dask worker as a Slurm job for each of `workers`. The keys, such as `queue` and
    `account`, go to dask-jobqueue's SLURMCluster; `{}` takes Slurm's defaults."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.scheduler is None) == (self.slurm is None):
            raise ValueError("give one of scheduler and slurm")
        return self


@contextmanager
def dask_client(
    cluster: Cluster, resources: Resources, workers: int, minutes: int, folder: Path, logs: Path
) -> Iterator[Any]:
    """`minutes` is how long each worker may be needed."""
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        try:
            if cluster.slurm is not None:
                pool = stack.enter_context(_slurm(cluster.slurm, resources, minutes, logs))
                jobs = SlurmWorkers(pool, workers, logs)
                where = {"address": pool}
            elif (
                "://" not in (scheduler := str(cluster.scheduler))
                and (folder / scheduler).is_file()
            ):
                where = {"scheduler_file": os.fspath(folder / scheduler)}
            else:
                where = {"address": scheduler}
            client = stack.enter_context(Client(**where, timeout=20, set_as_default=False))
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            raise EmuoptError(
                f"cluster: cannot start or reach it ({error}); check its settings"
            ) from None
        if cluster.slurm is not None:
            _slurm_workers[client] = jobs
        yield client


def watch_of(client: Any) -> Callable[[], None]:
    """To be called while runs are awaited. It explains a wait, and replaces jobs that have gone."""
    if client in _slurm_workers:
        return _slurm_workers[client].watch
    last_seen, said = time.monotonic(), False

    def watch() -> None:
        nonlocal last_seen, said
        if client.status != "running":
            raise EmuoptError("cluster: the Dask scheduler has gone; start it, and run again")
        if client.nthreads():
            last_seen, said = time.monotonic(), False
        elif not said and time.monotonic() > last_seen + _NOTICE_SECONDS:
            _LOG.warning(
                "Waiting for a worker: the scheduler at %s has none", client.scheduler.address
            )
            said = True

    return watch


def _slurm(options: dict[str, Any], resources: Resources, minutes: int, logs: Path) -> Any:
    from dask_jobqueue import SLURMCluster

    logs.mkdir(parents=True, exist_ok=True)
    log = os.fspath(logs / "worker-%j.log").replace("%", "%%", str(logs).count("%"))
    directives = [] if "log_directory" in options else [f'-o "{log}"']
    skipped = []
    if resources.cores > 1 and "job_cpu" not in options:
        # A task for each core, on one node, suits MPI and threads alike.
        directives += ["--nodes=1", f"--ntasks={resources.cores}"]
        skipped = ["-n 1"]
    defaults = {
        "cores": 1,  # Dask's threads, and so the runs at once in a job
        "processes": 1,
        "memory": f"{resources.megabytes + _WORKER_MEGABYTES}MB",
        "walltime": f"{minutes // 60}:{minutes % 60:02d}:00",
        "job_name": "emuopt",
        "python": shlex.quote(sys.executable),
        "scheduler_options": {"dashboard_address": None},
    }
    added_to = {
        "job_extra_directives": directives,
        "job_directives_skip": skipped,
        # Or a bare `srun` would start a copy of a threaded simulator on each core.
        "job_script_prologue": ["unset SLURM_NTASKS SLURM_NPROCS"],
    }
    joined = {key: [*ours, *options.get(key, ())] for key, ours in added_to.items()}
    return SLURMCluster(**defaults | options | joined)
