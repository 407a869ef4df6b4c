"""A line of progress for a library call that takes long."""

import math
import sys
import time

from emuopt.execution.runs import Goal, Run
from emuopt.results.display import duration, show

_QUIET_SECONDS = 5.0  # before it first shows, unless it was asked for
_SECONDS_BETWEEN = 0.5, 30.0  # between rewritings; and between lines, in a log


def is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class ProgressLine:
    """`total` is the most runs that the call may make."""

    def __init__(self, goal: Goal | None, total: int | None, at_once: bool) -> None:
        self._goal, self._total, self._began = goal, total, time.monotonic()
        self._due = self._began + (0 if at_once else _QUIET_SECONDS)
        self._made = self._failed = self._width = 0
        self._best = math.inf

    def __call__(self, run: Run) -> None:
        self._made, self._failed = self._made + 1, self._failed + bool(run.error)
        if self._goal and self._goal.has_best and self._goal.feasible(run):
            self._best = min(self._best, self._goal.value(run))
        if (now := time.monotonic()) >= self._due:
            self._due = now + _SECONDS_BETWEEN[not is_watched()]
            left = (now - self._began) / self._made * ((self._total or 0) - self._made)
            self._show(
                f", up to {duration(left)} left" if left > 0 else "", "" if is_watched() else "\n"
            )

    def close(self) -> None:
        if self._width:
            self._show("", "\n")

    def _show(self, more: str, end: str) -> None:
        text = f"emuopt: {self._made}{f'/{self._total}' if self._total else ''} runs"
        text += f", {self._failed} failed" * bool(self._failed)
        text += f", best {show(self._best)}" * (self._best < math.inf) + more
        print("\r" * is_watched() + text.ljust(self._width), end=end, file=sys.stderr, flush=True)
        self._width = len(text)
