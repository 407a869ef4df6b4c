"""Reasons to end a search before its budget does."""

import math
import time
from dataclasses import dataclass, field

from emuopt.errors import InputError
from emuopt.execution.runs import Goal, Run
from emuopt.settings import Count, Duration, Number, Settings

TIME_IS_UP = "the time limit"


class Stop(Settings):
    target: Number | None = None
    """The search ends at a feasible run that is this good or better."""
    stall: Count | None = None
    """The search ends after this many runs in a row that are no better than the best."""
    time: Duration | None = None
    """Seconds, or such as 2h. After that long the search, and discovery, start no more runs."""
    failures: Count = 12
    """If this many runs fail before one succeeds, everything ends with the simulator's error."""

    def require_fit_for_noise(self) -> None:
        self._refuse_goals("with noise one lucky run would decide it")

    def require_no_best(self, job: str) -> None:
        self._refuse_goals(f"{job} has no best run")

    def _refuse_goals(self, why: str) -> None:
        for key in ("target", "stall"):
            if (value := getattr(self, key)) is not None:
                raise InputError(f"stop.{key}: got {value:g}, but {why}; remove it")


@dataclass
class Stopper:
    """Sees each run, and gives the reason to stop, if there is one."""

    stop: Stop
    goal: Goal
    began: float = field(default_factory=time.time)
    _best: float = math.inf
    _since: int = 0

    def __call__(self, run: Run, prior: bool = False) -> str | None:
        """A `prior` run may reach the target, but does not count toward a stall."""
        stop, cost = self.stop, self.goal.cost(run) if self.goal.feasible(run) else math.inf
        self._since = 0 if cost < self._best or prior or self._best == math.inf else self._since + 1
        self._best = min(self._best, cost)
        if stop.target is not None and self._best <= self.goal.sign * stop.target:
            return f"the target of {stop.target:,.12g} is reached"
        if stop.stall and self._since >= stop.stall:
            return f"stalled: no better run in the last {stop.stall}"
        if stop.time and time.time() - self.began >= stop.time:
            return f"{TIME_IS_UP} of {stop.time:g} s is reached"
        return None
