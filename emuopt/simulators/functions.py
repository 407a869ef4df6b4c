"""Simulators that are Python functions."""

import functools
import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from emuopt.files.writing import require_room_on_disk
from emuopt.simulators import seeds
from emuopt.simulators.outcomes import NotRun, Simulator
from emuopt.simulators.processes import THREAD_VARIABLES
from emuopt.space.space import Inputs, Space


@dataclass(frozen=True)
class LibraryFunction:
    """A function of a 1-D array or, if the parameters have the user's names, of a dict."""

    function: Callable[[Any], Any]
    space: Space
    named: bool = False

    def __call__(self, inputs: Inputs, run_id: str = "") -> Any:
        return seeds.call(
            self.function, dict(inputs) if self.named else self.space.vector(inputs), inputs
        )


@dataclass(frozen=True)
class WithCores:
    """Tells the simulator's libraries how many threads they may use. For use in a worker."""

    simulator: Simulator
    cores: int

    def __call__(self, inputs: Inputs, run_id: str) -> Any:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(self.cores)))
        _share_allocation(self.cores)
        with threadpool_limits(self.cores) if self.cores > 1 else nullcontext():
            return self.simulator(inputs, run_id)


def _share_allocation(cores: int) -> None:
    """Inside a Slurm job, let the simulator start its tasks by `srun` or `mpirun`."""
    environment = os.environ
    if "SLURM_JOB_ID" not in environment:
        return
    # Without these, a step would wait for the CPUs of the step that we are in, or take those of
    # all the other runs.
    environment.setdefault(
        "SLURM_OVERLAP" if "SLURM_STEP_ID" in environment else "SLURM_EXACT", "1"
    )
    if "SLURM_NODELIST" not in environment and "SLURMD_NODENAME" in environment:
        # Snakemake clears these, and Open MPI needs them.
        environment["SLURM_NODELIST"] = environment["SLURMD_NODENAME"]
        environment["SLURM_TASKS_PER_NODE"] = str(cores)


@dataclass(frozen=True)
class StudyFunction:
    """A study's `model.py:cost`. It takes over its process, so it is for use in a worker."""

    reference: str
    folder: Path
    runs: Path

    def __call__(self, inputs: Inputs, run_id: str) -> Any:
        with _output_to(self.runs / f"{run_id}.log"):
            os.chdir(self.folder)
            try:
                return seeds.call(load(self.reference, self.folder), dict(inputs), inputs)
            except Exception:
                with _as_not_run():
                    require_room_on_disk(self.runs)
                    traceback.print_exc()
                raise


@functools.cache
def load(reference: str, folder: Path) -> Callable[..., Any]:
    """The function that `file.py:name` or `package.module:name` refers to."""
    place, _, name = reference.rpartition(":")
    if not place.endswith(".py"):
        sys.path.insert(0, str(folder))
        return getattr(importlib.import_module(place), name)
    path = folder / place
    sys.path.insert(0, str(path.parent))
    module = type(sys)(path.stem if path.stem not in sys.modules else f"study_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # Not by import: cached bytecode misses an edit that keeps the file's size and second.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return getattr(module, name)


def source_of(reference: str, folder: Path) -> Path | None:
    """The file that defines a reference, found without running it."""
    place = reference.rpartition(":")[0]
    if place.endswith(".py"):
        return folder / place if (folder / place).is_file() else None
    top, *rest = place.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        spec = None
    roots = [folder / top, *map(Path, spec.submodule_search_locations or [] if spec else [])]
    stems = [root.joinpath(*rest) for root in roots]
    paths = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    paths += [Path(spec.origin)] if spec and spec.origin and not rest else []
    return next((path for path in paths if path.is_file()), None)


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Send all output, that of compiled code too, to a log that is kept only if it has any."""
    with _as_not_run():
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        with suppress(OSError, ValueError):  # a lost log is no reason to lose the run
            sys.stdout.flush()
            sys.stderr.flush()
            if not log.stat().st_size:
                log.unlink()


@contextmanager
def _as_not_run() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise NotRun(f"cannot write the run's log: {error}") from None
