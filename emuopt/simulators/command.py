"""Simulators that are programs: templates in, a shell command, results read back."""

import os
import shutil
import signal
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emuopt.errors import InputError
from emuopt.files import last_lines
from emuopt.files.writing import require_room_on_disk
from emuopt.simulators import shell
from emuopt.simulators.outcomes import NotRun, RunFailed, RunKilled
from emuopt.simulators.pest.instructions import InstructedOutput
from emuopt.simulators.processes import FROM_OUTSIDE, describe_exit
from emuopt.simulators.readers import STDERR, STDOUT, Output
from emuopt.simulators.run_folder import InputFiles
from emuopt.simulators.seeds import seed_of
from emuopt.simulators.series import Series
from emuopt.space.space import Inputs


@dataclass(frozen=True)
class Command:
    command: str
    inputs: InputFiles
    outputs: Mapping[str, Output | InstructedOutput]
    folder: Path  # of the study
    runs: Path
    keep: str = "all"  # or "failed" or "none": the folders that keep more than stdout and stderr
    encoding: str | None = None

    def __call__(self, inputs: Inputs, run_id: str) -> dict[str, Any]:
        place, kept = self.runs / run_id, self.keep != "none"
        try:
            outputs = self._run(place, inputs)
            kept = self.keep == "all"
            return outputs
        except OSError as error:
            kept = False  # so that a full disk has room for the message
            raise NotRun(f"cannot set up or read the run's folder, {place}: {error}") from None
        except InputError as error:
            raise NotRun(f"cannot fill in a template: {error}") from None
        finally:
            if not kept:
                _tidy(place)

    def line(self, inputs: Inputs) -> str:
        return shell.fill(self.command, self._values(inputs))

    def reread(self, name: str, inputs: Inputs, place: Path) -> float | Series | None:
        """An output from the folder of an earlier run; None if that run's own file is not there."""
        output = self.outputs[name]
        if not (place / output.file).is_file() or not _is_inside(place / output.file, place):
            return None
        before = self.inputs.content(output.file, self._values(inputs))
        if before and before == (place / output.file).read_bytes():
            return None
        return output.read(place, before, self.encoding)

    def _values(self, inputs: Inputs) -> dict[str, Any]:
        seed = {"seed": seed_of(inputs)} if seed_of(inputs) else {}
        return {"study": str(self.folder), "parameters": inputs, **seed, **inputs}

    def _run(self, place: Path, inputs: Inputs) -> dict[str, Any]:
        files = {output.file for output in self.outputs.values()} - {STDOUT, STDERR}
        self.inputs.lay_out(place, self._values(inputs), withheld=files)
        before = {file: _Earlier.of(place / file, place) for file in files}
        with (place / STDOUT).open("wb") as out, (place / STDERR).open("wb") as err:
            began = os.fstat(out.fileno()).st_mtime  # by the file server's clock, not ours
            code = subprocess.call(self.line(inputs), shell=True, cwd=place, stdout=out, stderr=err)
        # A full disk may have failed the program, or cut its last number short.
        require_room_on_disk(place)
        if code:
            said = last_lines(place / STDERR) or last_lines(place / STDOUT)
            # The shell reports a program's death by signal n as status 128 + n.
            code = 128 - code if 128 < code < 128 + signal.NSIG else code
            message = f"the command {describe_exit(code)}" + (f": {said}" if said else "")
            raise RunKilled(message, -code) if -code in FROM_OUTSIDE else RunFailed(message)
        return self._read(place, before, began)

    def _read(self, place: Path, before: Mapping[str, "_Earlier"], began: float) -> dict[str, Any]:
        outputs: dict[str, Any] = dict.fromkeys(self.outputs)
        failures = []
        for name, output in self.outputs.items():
            earlier, path = before.get(output.file), place / output.file
            try:
                if earlier and path.is_file() and self._is_stale(path, output.file, earlier, began):
                    raise RunFailed(
                        f"{output.file}: the run did not write this file; the one there is older"
                    )
                outputs[name] = output.read(place, earlier.data if earlier else b"", self.encoding)
            except RunFailed as failure:
                failures.append(str(failure))
        if failures:
            ends = {
                "stdout": last_lines(place / STDOUT, 4),
                "stderr": last_lines(place / STDERR, 4),
            }
            said = "".join(f"; {stream} ends: {text}" for stream, text in ends.items() if text)
            numbers = {n: None if isinstance(x, Series) else x for n, x in outputs.items()}
            raise RunFailed(failures[0] + said, numbers)
        return outputs

    def _is_stale(self, path: Path, file: str, earlier: "_Earlier", began: float) -> bool:
        """Whether a file was there before the run, or was brought in by the command."""
        written = path.stat().st_mtime
        if written == earlier.written or written < began - _CLOCK_STEP:
            return True
        duplicates = (duplicate for duplicate in self.inputs.fetched(file) if duplicate.is_file())
        return any(
            duplicate != path and duplicate.read_bytes() == path.read_bytes()
            for duplicate in duplicates
        )


_CLOCK_STEP = 2.0  # seconds: the coarsest time stamps in use, and some room for a clock's skew
_LONG_AGO = 1e9  # a time stamp in 2001


@dataclass(frozen=True)
class _Earlier:
    """An output file as it was before the run, if the program also has it as an input."""

    written: float | None = None
    data: bytes = b""

    @classmethod
    def of(cls, path: Path, place: Path) -> "_Earlier":
        if not path.is_file():
            return cls()
        if _is_inside(path, place):  # so that even a coarse clock shows a write
            os.utime(path, (_LONG_AGO, _LONG_AGO))
        return cls(path.stat().st_mtime, path.read_bytes())


def _is_inside(path: Path, place: Path) -> bool:
    return path.resolve().is_relative_to(place.resolve())


def _tidy(place: Path) -> None:
    """Remove all but stdout and stderr. A file that will not go is no reason to lose the run."""
    with suppress(OSError):
        for path in set(place.iterdir()) - {place / STDOUT, place / STDERR}:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            else:
                with suppress(OSError):
                    path.unlink()
