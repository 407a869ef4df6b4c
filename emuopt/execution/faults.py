"""Telling the faults of the disk and of the scheduler from those of the simulator.

A failed run teaches the search to avoid its point, for good. So a run that the machine spoilt is
never recorded: it is made again, or the study stops and names the cause.
"""

import errno
import os
import re
import signal

from emuopt.simulators.outcomes import Outcome

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ESTALE, errno.EIO)
_DISK = re.compile("|".join(re.escape(os.strerror(code)) for code in _DISK_ERRORS), re.I)
_SCHEDULER = re.compile(
    r"CANCELLED AT \S+ DUE TO (TIME LIMIT|PREEMPTION|NODE FAILURE|JOB REQUEUE)"
    r"|srun: error: (Unable to (create step|allocate resources|confirm allocation)|Node failure)"
    r"|s(batch|alloc): error: (Batch job submission|Job submit/allocate) failed"
)

# SIGKILL may be the kernel's answer to a run that needs too much memory. If it comes twice at
# one point, it is taken for that.
_TRIES_AFTER_SIGKILL = 2
_TRIES_AFTER_INTERRUPTION = 3


def is_worth_repeating(outcome: Outcome, tries: int) -> bool:
    """Whether a run was ended from outside, and has tries left."""
    if outcome.signal == signal.SIGKILL:
        return tries < _TRIES_AFTER_SIGKILL
    interrupted = outcome.signal or _SCHEDULER.search(outcome.error or "")
    return bool(interrupted) and tries < _TRIES_AFTER_INTERRUPTION


def outside_cause(outcome: Outcome) -> str | None:
    """What spoilt a run, if it was not the simulator."""
    error = outcome.error or ""
    if outcome.not_run or _DISK.search(error):
        return error
    if found := _SCHEDULER.search(error):
        limit = found[1] == "TIME LIMIT"
        return ("Slurm's time limit ended it: " if limit else "Slurm did not let it run: ") + error
    if outcome.signal and outcome.signal != signal.SIGKILL:
        return (
            f"it was interrupted {_TRIES_AFTER_INTERRUPTION} times: {error}. If a scheduler did "
            "that, give it more time or memory (`resources`). If the simulator ends itself so "
            "when it fails, have it exit with status 1"
        )
    return None
