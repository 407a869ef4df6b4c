"""Keeping a Dask cluster's Slurm jobs going, and saying what Slurm has done with a job."""

import logging
import re
import subprocess
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from emuopt.errors import EmuoptError
from emuopt.files import last_lines

Log = Callable[[], str]  # all that Snakemake has said so far

_LOG = logging.getLogger(__name__)
_QUEUE_SECONDS = 5, 60  # between calls of squeue, at first and at most
_FALSE_STARTS = 3  # rounds of jobs in a row that end without connecting, before we give up
_ENDED = {"COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL", "PREEMPTED"}


def queue_states(jobs: Iterable[str]) -> dict[str, tuple[str, str]] | None:
    """The state and reason of each job that is still queued or running; None if Slurm is silent."""
    wanted = set(jobs)
    command = ["squeue", "--noheader", "--me", "--format=%i|%T|%r"]
    try:
        listed = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    rows = (line.split("|", 2) for line in listed.stdout.splitlines() if line.count("|") > 1)
    return {job: (state, why) for job, state, why in rows if job in wanted and state not in _ENDED}


def describe_wait(states: dict[str, tuple[str, str]]) -> str | None:
    """Why no job is running, if none is."""
    if not states or any(state == "RUNNING" for state, _ in states.values()):
        return None
    job, (state, reason) = min(states.items())
    more = f" and {len(states) - 1} more" if len(states) > 1 else ""
    return f"Waiting for Slurm to start job {job}{more} ({state.lower()}: {reason})"


def submitted(log: str) -> dict[str, str]:
    """The jobs that Snakemake's log says it has submitted, each with the path of its own log."""
    return dict(re.findall(r"submitted with SLURM jobid (\d+) \(log: (.*)\)\.$", log, re.MULTILINE))


def cancel(jobs: Iterable[str]) -> None:
    if left := jobs and queue_states(jobs):
        with suppress(OSError, subprocess.SubprocessError):
            subprocess.run(["scancel", *left], capture_output=True, timeout=30)


def hit_time_limit(log: str) -> bool:
    return bool(re.search(r"DUE TO TIME LIMIT|status is: 'TIMEOUT'", log))


class SlurmWorkers:
    """Submits a job for each worker, and another for each that ends.

    Dask's own adaptive scaling hides a refusal by sbatch, and never notices a job that dies
    before it connects.
    """

    def __init__(self, pool: Any, count: int, logs: Path) -> None:
        self._pool, self._count, self._logs = pool, count, logs
        self._connected: set[str] = set()
        self._false_starts = 0
        self._interval: float = _QUEUE_SECONDS[0]
        self._due = time.monotonic() + self._interval
        self._said: str | None = None
        pool.sync(self._submit, [])

    def watch(self) -> None:
        workers = [f"{worker.name}-" for worker in list(self._pool.scheduler.workers.values())]
        live = {job for job in self._pool.workers if any(w.startswith(f"{job}-") for w in workers)}
        if live - self._connected:
            self._connected |= live
            self._false_starts = 0
        absent = {job.job_id: name for name, job in self._pool.workers.items() if name not in live}
        if len(live) >= self._count:
            self._interval, self._said = _QUEUE_SECONDS[0], None
        elif time.monotonic() >= self._due and (states := queue_states(absent)) is not None:
            self._due = time.monotonic() + self._interval
            self._interval = min(1.5 * self._interval, _QUEUE_SECONDS[1])
            if not live and states:
                self._say(describe_wait(states) or "Waiting for a Dask worker to connect")
            self._replace({job: name for job, name in absent.items() if job not in states})

    def _replace(self, ended: dict[str, str]) -> None:
        for job, name in ended.items():
            log = self._logs / f"worker-{job}.log"
            said = last_lines(log, 6)
            if name in self._connected:
                self._connected.remove(name)  # its successor may get the same name
                cause = "reached its time limit" if hit_time_limit(said) else "has ended"
                self._say(f"Slurm job {job} {cause}; another takes its place")
                continue
            self._false_starts += 1
            if self._false_starts >= _FALSE_STARTS * self._count:
                raise EmuoptError(
                    f"cluster: {self._false_starts} Slurm jobs in a row ended before their workers "
                    "reached the scheduler. Check job_script_prologue, and that the nodes can "
                    f"reach {self._pool.scheduler_address}."
                    + (f" {log} ends:\n{said}" if said else "")
                )
            self._say(f"Slurm job {job} ended before its worker connected; trying another")
        if ended:
            self._interval = _QUEUE_SECONDS[0]
        try:
            self._pool.sync(self._submit, list(ended.values()))
        except RuntimeError as error:
            raise EmuoptError(f"cluster: Slurm refused a job ({error})") from None

    async def _submit(self, ended: list[str]) -> None:
        """On the cluster's own event loop, so that a refusal is raised here and nowhere else."""
        pool = self._pool
        for name in ended:
            pool.worker_spec.pop(name, None)
            if job := pool.workers.pop(name, None):
                await job.close()
        while len(pool.worker_spec) < self._count:
            pool.worker_spec.update(pool.new_worker_spec())
        try:
            await pool
        except RuntimeError:
            for name, job in list(pool.workers.items()):
                if job.job_id is None:  # left as it is, the cluster would refuse to close
                    job.status = type(job.status).closed
                    del pool.workers[name], pool.worker_spec[name]
            raise

    def _say(self, notice: str) -> None:
        if notice != self._said:
            _LOG.warning(notice)
        self._said = notice
