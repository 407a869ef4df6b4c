"""Simulators that are programs: templates in, a shell command, results read back."""

import shutil
import signal
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment

from emuopt.evaluation import shell
from emuopt.evaluation.processes import FROM_OUTSIDE, describe_exit
from emuopt.evaluation.readers import STDERR, STDOUT, Output
from emuopt.evaluation.runs import RunFailed, RunKilled
from emuopt.files import last_lines
from emuopt.space import Inputs


def fit_width(value: float, width: int) -> str:
    """As many digits as a field of a fixed-width deck can hold, always with a decimal point."""
    forms = [f"{value:#.{digits}{kind}}" for digits in range(min(width, 17)) for kind in "fE"]
    fitting = [form for form in forms if len(form) <= width]
    if not fitting:
        raise RunFailed(f"{value} does not fit in {width} characters; widen the template's field")
    return min(fitting, key=lambda form: (abs(float(form) - value), "E" in form)).rjust(width)


TEMPLATES = SandboxedEnvironment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
TEMPLATES.filters["width"] = fit_width


@dataclass(frozen=True)
class Command:
    command: str
    templates: Mapping[str, str]  # the text of each, by the name of the file that it makes
    copies: Mapping[str, Path]  # by name in the run's folder
    links: Mapping[str, Path]
    outputs: Mapping[str, Output]
    folder: Path
    runs: Path
    keep: str = "all"  # or "failed" or "none": the folders that keep more than stdout and stderr

    def __call__(self, inputs: Inputs, run_id: str) -> dict[str, float]:
        place, kept = self.runs / run_id, self.keep != "none"
        try:
            self._prepare(place, inputs)
            outputs = self._run(place, inputs)
            kept = self.keep == "all"
            return outputs
        finally:
            for path in () if kept else set(place.iterdir()) - {place / STDOUT, place / STDERR}:
                shutil.rmtree(
                    path, True
                ) if path.is_dir() and not path.is_symlink() else path.unlink()

    def _run(self, place: Path, inputs: Inputs) -> dict[str, float]:
        with (place / STDOUT).open("wb") as out, (place / STDERR).open("wb") as err:
            code = subprocess.call(self.line(inputs), shell=True, cwd=place, stdout=out, stderr=err)
        if code:
            said = last_lines(place / STDERR) or last_lines(place / STDOUT)
            # The shell reports a program's death by signal n as status 128 + n.
            code = 128 - code if 128 < code < 128 + signal.NSIG else code
            kind = RunKilled if -code in FROM_OUTSIDE else RunFailed
            raise kind(f"the command {describe_exit(code)}" + (f": {said}" if said else ""))
        try:
            return {name: output.read(place) for name, output in self.outputs.items()}
        except RunFailed as failure:
            said = last_lines(place / STDERR, 4)
            raise RunFailed(f"{failure}" + (f"; stderr ends: {said}" if said else "")) from None

    def line(self, inputs: Inputs) -> str:
        return shell.fill(self.command, self._values(inputs))

    def rendered(self, inputs: Inputs) -> dict[str, str]:
        values = self._values(inputs)
        return {
            name: TEMPLATES.from_string(text).render(values)
            for name, text in self.templates.items()
        }

    def _values(self, inputs: Inputs) -> dict[str, Any]:
        return {"study": str(self.folder), "parameters": inputs, **inputs}

    def _prepare(self, place: Path, inputs: Inputs) -> None:
        shutil.rmtree(place, ignore_errors=True)  # an earlier try at this run
        for name in [STDOUT, *self.copies, *self.links, *self.templates]:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.copies.items():
            if source.is_dir():
                shutil.copytree(source, place / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, place / name)
        for name, text in self.rendered(inputs).items():
            (place / name).write_text(text, encoding="utf-8")
        # Last, so that nothing above can write through a link to the user's own file.
        for name, source in self.links.items():
            if not (place / name).exists():
                (place / name).symlink_to(source)
