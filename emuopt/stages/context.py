"""What a stage may use: its settings, runs, an allowance, random numbers and storage."""

import operator
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from pydantic_core import to_jsonable_python

from emuopt.execution.evaluator import Evaluator
from emuopt.execution.ledger import Ledger
from emuopt.execution.loop import Schedule, Watch
from emuopt.execution.runs import Goal, Run
from emuopt.execution.stopping import Stop, Stopper
from emuopt.simulators.seeds import Seeds
from emuopt.space.space import Inputs, Space
from emuopt.surfaces.archive import Archive


@dataclass(frozen=True)
class Imported:
    runs: list[Run] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on the rows that are left out


class Context(Protocol):
    """`study/workspace.py` has the one that is on disk, and describes each member."""

    @property
    def study(self) -> Any: ...
    @property
    def space(self) -> Space: ...
    @property
    def goal(self) -> Goal: ...
    @property
    def imported(self) -> Imported: ...
    @property
    def ledger(self) -> Ledger: ...
    @property
    def output(self) -> Path: ...
    @property
    def seeds(self) -> Seeds | None: ...

    def function(self, reference: str) -> Callable[[Inputs], Any]: ...
    def source_digests(self, share: str) -> list[Any]: ...
    def tolerances(self, correlation_length: float = 0) -> Any: ...

    def evaluator(
        self, stage: str, workers: int, local: bool = False
    ) -> AbstractContextManager[Evaluator]: ...
    def first_run(self, inputs: Inputs) -> Run | None: ...
    def own_runs(self, stage: str) -> list[Run]: ...
    def repeats(self, before: str | None = None) -> list[Run]: ...
    def archive(self, runs: Sequence[Run]) -> Archive: ...

    def allowance(self, stage: str, earlier: Sequence[Run]) -> int: ...
    def has_room(self, runs: Sequence[Run]) -> bool: ...
    def schedule(self, stage: str, allowance: int, workers: int, watch: Watch) -> Schedule: ...
    def stopper(self, stop: Stop) -> Stopper: ...
    def entropy(self, purpose: str) -> list[int]: ...
    def rng(self, purpose: str) -> np.random.Generator: ...

    def stage_file(self, name: str, suffix: str = ".json") -> Path: ...
    def load(self, name: str) -> dict[str, Any]: ...
    def save(self, name: str, runs: Sequence[Run] = (), **content: Any) -> None: ...
    def complete(self, stage: str, runs: Sequence[Run], **content: Any) -> None: ...
    def record(self, stage: str, runs: Sequence[Run], **content: Any) -> None: ...
    def recorded(self, stage: str) -> dict[str, Any] | None: ...
    def restore(self, stage: str) -> bool: ...


class UndeclaredSetting(Exception):
    """A fault in a stage's declaration, which would let its results go stale."""


class Declared:
    """A study, or one of its sections, of which only some settings can be read."""

    def __init__(self, whole: Any, paths: Collection[str], prefix: str = "") -> None:
        self._whole, self._paths, self._prefix = whole, paths, prefix

    def __getattr__(self, name: str) -> Any:
        path = self._prefix + name
        if path in self._paths:
            return getattr(self._whole, name)
        if any(declared.startswith(f"{path}.") for declared in self._paths):
            return Declared(getattr(self._whole, name), self._paths, f"{path}.")
        raise UndeclaredSetting(f"the stage reads {path}; add that to its `settings`")


class StageContext:
    """A context whose study has only the declared settings."""

    def __init__(self, whole: Context, paths: Collection[str]) -> None:
        self._whole = whole
        self.study = Declared(whole.study, paths)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)


def values_of(study: Any, paths: Sequence[str]) -> dict[str, Any]:
    """As JSON would have them. A flag that is off is the same as one that is not set."""
    values = {path: operator.attrgetter(path)(study) for path in paths}
    return {path: to_jsonable_python(x) if x is not False else None for path, x in values.items()}
