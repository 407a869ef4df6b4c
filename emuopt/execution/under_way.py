"""A note of each run that has begun and not ended, for a report to show. Nothing rests on them."""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from emuopt.space.space import Inputs


@dataclass(frozen=True)
class UnderWay:
    output: Path

    @property
    def _folder(self) -> Path:
        return self.output / "stages" / "under-way"

    def add(self, run_id: str, inputs: Inputs) -> None:
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            (self._folder / run_id).write_text(json.dumps([time.time(), inputs]))

    def remove(self, run_id: str) -> None:
        with suppress(OSError):
            (self._folder / run_id).unlink()

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def listed(self) -> list[tuple[float, Inputs]]:
        """How many seconds each has taken so far, and its inputs; the longest first."""
        found = []
        for path in self._folder.glob("*"):
            with suppress(OSError, ValueError):
                began, inputs = json.loads(path.read_text())
                found.append((max(time.time() - began, 0), inputs))
        return sorted(found, key=lambda one: -one[0])
