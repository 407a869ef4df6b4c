"""The jobs. Nothing else asks what kind a study is."""

from collections.abc import Mapping
from typing import Any

from emuopt.jobs.calibrate.job import CALIBRATE
from emuopt.jobs.optimize.job import OPTIMIZE
from emuopt.jobs.robust.job import ROBUST
from emuopt.stages.job import Job, Share

# A study is of the last one that it chooses. A share's lineage takes in those of the shares before
# it in this order, so a new job goes at the end.
JOBS = (ROBUST, OPTIMIZE, CALIBRATE)
SHARES = {share.name: share for job in JOBS for share in job.shares}


def job_of(study: Any) -> Job:
    """Of a study, or of the mapping that it is read from."""
    settings = study if isinstance(study, Mapping) else vars(study)
    return next(job for job in reversed(JOBS) if job.is_chosen(settings))


def shares_up_to(name: str) -> list[Share]:
    """With the one of that name."""
    return list(SHARES.values())[: list(SHARES).index(name) + 1]
