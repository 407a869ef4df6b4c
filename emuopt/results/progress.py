"""A study as it stands, before it has concluded."""

from dataclasses import dataclass

from emuopt.execution.runs import Goal, spent
from emuopt.results.history import Evaluation, History
from emuopt.space.space import Inputs, Space

NOT_STARTED, RUNNING, WAITING, STOPPED, FINISHED = (
    "not started",
    "running",
    "waiting",
    "stopped",
    "finished",
)


@dataclass(frozen=True, eq=False)
class Progress:
    name: str
    state: str
    space: Space
    goal: Goal
    history: History
    budget: int
    noisy: bool
    under_way: list[tuple[float, Inputs]]  # the seconds that each has taken so far
    seconds_left: float  # if the whole budget is spent; NaN if unknown

    @property
    def made(self) -> int:
        return spent(self.history)

    @property
    def best(self) -> Evaluation | None:
        """Of the designs that were tried, and so not of the runs with an input off its value."""
        if not self.goal.has_best:
            return None
        return History(run for run in self.history if run.stage != "tolerance").best(self.goal.sign)
