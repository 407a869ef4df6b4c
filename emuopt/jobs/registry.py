"""The jobs. Nothing else asks what kind a study is."""

from collections.abc import Mapping
from typing import Any

from emuopt.jobs.calibrate.job import CALIBRATE
from emuopt.jobs.optimize.job import OPTIMIZE
from emuopt.jobs.pareto.job import PARETO
from emuopt.jobs.propagate.job import PROPAGATE
from emuopt.jobs.robust.job import ROBUST
from emuopt.stages.job import Job, Share

# A study is of the last one that it chooses. Lineages rest on this order, so a new job goes last.
JOBS = (ROBUST, OPTIMIZE, CALIBRATE, PROPAGATE, PARETO)
SHARES = {share.name: share for job in JOBS for share in job.shares}


def job_of(study: Any) -> Job:
    """Of a study, or of the mapping that it is read from."""
    settings = study if isinstance(study, Mapping) else vars(study)
    return next(job for job in reversed(JOBS) if job.is_chosen(settings))


def shares_up_to(name: str) -> list[Share]:
    """Those that it follows, and then the one of that name."""
    if (follows := SHARES[name].follows) is not None:
        return [SHARES[one] for one in (*follows, name)]
    return list(SHARES.values())[: list(SHARES).index(name) + 1]
