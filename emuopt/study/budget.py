"""How the stages share a study's budget."""

from collections.abc import Mapping

from emuopt.jobs.registry import SHARES, job_of
from emuopt.study.config.study import Study

SPENDING = tuple(SHARES)


def fixed_shares(study: Study) -> dict[str, int]:
    """The shares that the config sets. Those of other jobs are zero."""
    job = job_of(study)
    given = {stage: count for stage, count in job.fixed_shares(study).items() if count is not None}
    return given | {name: 0 for name, share in SHARES.items() if share not in job.shares}


def shares(study: Study) -> dict[str, int]:
    """The runs set aside for each stage. Some also get what others leave."""
    budget, wanted = study.budget, dict(job_of(study).usual_shares(study))
    wanted["design"] += len(study.start)
    planned = fixed_shares(study)
    for stage, count in wanted.items():
        planned.setdefault(stage, min(count, budget - sum(planned.values())))
    return planned


def allowance(study: Study, stage: str, used: int, paid: Mapping[str, int]) -> int:
    """The most runs `stage` may use, once earlier stages have `used` theirs.

    `paid` counts what each stage has in the ledger. A default share does not grow into what later
    stages have paid for, nor shrink below what its own stage has, so a raised budget wastes none.
    """
    planned, left = shares(study), study.budget - used
    if stage in fixed_shares(study):
        return min(planned[stage], left)
    later = SPENDING[SPENDING.index(stage) + 1 :]
    room = left - sum(planned[other] for other in later)
    takes_the_rest = SHARES[stage].takes_the_rest or SHARES[stage] == job_of(study).shares[-1]
    share = room if takes_the_rest else planned[stage]
    not_paid_for_later = left - sum(paid[other] for other in later if planned[other])
    fresh = min(share, not_paid_for_later)
    # Only a budget that has been lowered takes back runs that the stage has made.
    lowered = sum(paid.values()) > study.budget
    kept = min(paid[stage], share, left) if lowered else min(paid[stage], left)
    return max(fresh, kept, 0)


def most_new_runs(study: Study, stages: set[str], paid: Mapping[str, int]) -> int:
    """A bound on the simulator runs that running `stages` could cost."""
    # Earlier stages may spend nothing new, which leaves later ones the most; or all that they
    # may, which pushes out the most paid runs.
    thrifty = greedy = new = kept = 0
    for stage in SPENDING:
        most, least = (allowance(study, stage, used, paid) for used in (thrifty, greedy))
        new += max(most - paid[stage], 0) if stage in stages else 0
        kept += min(paid[stage], least)
        thrifty += min(paid[stage], most)
        greedy += least if stage in stages else min(paid[stage], least)
    return min(new, study.budget - kept)
