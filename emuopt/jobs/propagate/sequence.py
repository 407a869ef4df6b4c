"""The runs of a study of uncertainty, for the library and the pipeline alike.

Plain draws of the inputs come first and last, and `Sampler` chooses those between. Earlier runs
that lie near the distribution all count, so only what the budget has left is new.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emuopt.design import farthest
from emuopt.errors import InputError
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.loop import NO_ROOM, Schedule, drive
from emuopt.execution.runs import Run, distinct, spent
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.sampler import Sampler
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.space.domain import Array

LEAST_BUDGET = 10
_DESIGN, _WIDE, _CHECK = range(3)  # each has its own stream of random numbers


@dataclass(frozen=True)
class Sampled:
    runs: list[Run]
    plain: list[str]  # the ids of the plain draws, which may repeat
    checks: list[str]  # of the last of those, which were made to test the emulator
    reason: str


def sample(evaluator: Evaluator, schedule: Schedule, given: Sequence[Run] = ()) -> Sampled:
    """The schedule's allowance is the whole budget. `given` are runs from outside the ledger."""
    space, budget = evaluator.space, schedule.allowance
    assert isinstance(space, UncertainSpace)
    own = {run.id for run in evaluator.own_runs()}
    near = [run for run in evaluator.ledger.runs if space.is_told_of_by(run.inputs)]
    earlier = distinct([*given, *(run for run in near if run.id not in own)])
    room = max(budget - spent(earlier), 0)
    plan = _Plan(evaluator, schedule.seed, room - len(own))

    has_limits = bool(evaluator.goal.limits)
    check_share = TUNING.check_share_with_limits if has_limits else TUNING.check_share
    check_count = min(max(int(check_share * budget), TUNING.least_checks), room // 2)
    design_share = TUNING.design_share_with_limits if has_limits else TUNING.design_share
    design_count = int(np.ceil(design_share * budget)) - len(earlier) // 2
    design_count = int(np.clip(design_count, 0, (room - check_count) // (1 + has_limits)))

    design = plan.run(space.sample(design_count, plan.rng(_DESIGN)) if design_count else None)
    if design_count and not design and not earlier and not own:
        raise InputError(NO_ROOM)
    wide = plan.run(_wide(space, design_count, plan.rng(_WIDE)) if has_limits else None)
    rare = _rare_levels(space, [*earlier, *design])[: int(TUNING.rare_share * budget)]
    wide += plan.run(rare[: max(room - check_count - len(design) - len(wide), 0)])
    prior = distinct([*earlier, *design, *wide])
    evaluator.require_success(prior)

    between = max(room - check_count - len(distinct([*design, *wide])), 0)
    engine = functools.partial(Sampler, noisy=evaluator.seeds is not None)
    finished = drive(engine, evaluator, replace(schedule, allowance=between), prior)
    runs = distinct([*prior, *finished.runs])
    plan.unspent = budget - spent(distinct([*runs, *evaluator.own_runs()]))
    checks = plan.run(space.sample(check_count, plan.rng(_CHECK)) if check_count else None)
    plain = [run.id for run in (*design, *checks)]
    fresh = [run.id for run in checks if run not in earlier and run not in design]
    return Sampled(distinct([*runs, *checks, *evaluator.own_runs()]), plain, fresh, finished.reason)


@dataclass
class _Plan:
    """Makes runs at points that are set beforehand, as far as the budget goes."""

    evaluator: Evaluator
    seed: Sequence[int]
    unspent: int

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream, 1])

    def run(self, points: Array | None) -> list[Run]:
        evaluator, batch = self.evaluator, []
        wanted = [] if points is None else list(map(evaluator.space.decode, points))
        for request in evaluator.requests(wanted):
            is_new = not evaluator.ledger.find(request) and request not in batch
            if is_new and self.unspent <= 0:
                break
            self.unspent -= is_new
            batch.append(request)
        return evaluator.evaluate(batch)


def _rare_levels(space: UncertainSpace, runs: Sequence[Run]) -> Array:
    """A point for each level that no run has had, of the inputs with few. A rare one may rule."""
    centre = space.decode(space.scatter.centre)
    unseen = [
        centre | {name: level}
        for name, kind in space.kinds.items()
        if 1 < len(kind.levels) <= TUNING.few_levels
        for level in kind.levels
        if all(run.inputs[name] != level for run in runs)
    ]
    return space.encode([inputs for inputs in unseen if space.admits(inputs)])


def _wide(space: UncertainSpace, count: int, rng: np.random.Generator) -> Array | None:
    """Far out in every direction, since a limit may be broken in several places."""
    if not count:
        return None
    inputs = len(space.variables)
    scores = rng.standard_normal((20 * count, inputs))
    directions = scores / np.linalg.norm(scores, axis=1, keepdims=True)
    radius = np.hypot(TUNING.wide_radius, np.sqrt(inputs - 1) / 2)
    points = space.snap(space.scatter.points(radius * directions))
    allowed = space.allows(points)
    return points[allowed][farthest(directions[allowed], directions[:1], count)]
