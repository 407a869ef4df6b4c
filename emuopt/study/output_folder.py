"""Care of the output folder: the user's files there are left alone, and ours are kept sound."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from emuopt.errors import InputError
from emuopt.files import read_json, write_json, write_text
from emuopt.jobs.registry import JOBS

_OF_EVERY_JOB = "report.html", "optima.csv", "evaluations.csv", "summary.json", "next-runs.csv"
_RESULTS = tuple(dict.fromkeys([*_OF_EVERY_JOB, *(name for job in JOBS for name in job.results)]))
_RESOLVED = "resolved-config.yaml"
_FIGURES = ("progress", *(name for job in JOBS for name in job.figures))
_OF_JOBS = [name for job in JOBS for name in (*job.concludes_from, *job.other_files)]
_STAGES = tuple(dict.fromkeys(["design", "start", "study", "figures", *_OF_JOBS]))
_LOGS = ("design", "search", "discover", "diagnose", "select", "report", "snakemake", "calibrate")
_FIGURE_LIST = "stages/figures.json"
_LEDGER_FILES = "ledger/????????T????????????-????????.jsonl"


def require_ours(output: Path) -> None:
    """Before a study first uses a folder, none of the names that it writes may be taken."""
    resolved = output / _RESOLVED
    signs = [*output.glob(_LEDGER_FILES), *output.glob(".snakemake/tracked")]
    signs += output.glob("stages/.design-0.lock")
    if signs or (resolved.is_file() and b"emuopt:" in resolved.read_bytes()):
        return
    names = [*_RESULTS, _RESOLVED, *(f"figures/{name}.svg" for name in _FIGURES)]
    names += ["stages/figures", *(f"stages/{name}.json" for name in _STAGES)]
    names += ["logs/error.txt", *(f"logs/{name}.log" for name in _LOGS)]
    taken = [name for name in names if os.path.lexists(output / name)]
    taken += [name for name in ("figures", "logs", "runs", "stages") if (output / name).is_file()]
    if taken and not (output / "stages" / ".started").exists():
        raise InputError(
            f"output: {output} already has {', '.join(taken)}, which emuopt did not write and "
            "would replace; set `output` to another folder, or move them"
        )


def claim(output: Path) -> None:
    """Mark the folder as a study's, since its first run may be stopped before it has a ledger."""
    require_ours(output)
    (output / "stages").mkdir(parents=True, exist_ok=True)
    (output / "stages" / ".started").touch()


def discard_unreadable(output: Path) -> None:
    """Remove what a power cut has left empty or garbled, so that its stage is replayed."""
    written = [path for name in _STAGES for path in output.glob(f"stages/{name}*.json")]
    damaged = [path for path in (*written, *output.glob("summary.json")) if not _is_json(path)]
    damaged += [output / name for name in (*_RESULTS, _RESOLVED) if _is_empty(output / name)]
    records = [path for path in output.glob(".snakemake/metadata/**/*") if path.is_file()]
    damaged += [path for path in records if not _is_json(path)]
    if damaged:
        for path in (*damaged, output / ".snakemake" / "tracked"):
            path.unlink(missing_ok=True)


def write_figures(output: Path, pictures: Mapping[str, str]) -> None:
    """`figures/` may hold the user's own too, so Snakemake is given copies to look after."""
    listed = output / _FIGURE_LIST
    for name in set(read_json(listed) if listed.exists() else ()) - pictures.keys():
        (output / "figures" / f"{name}.svg").unlink(missing_ok=True)
    write_json(listed, list(pictures))
    for name, picture in pictures.items():
        for folder in ("figures", "stages/figures"):
            write_text(output / folder / f"{name}.svg", picture)


def _is_json(path: Path) -> bool:
    try:
        json.loads(path.read_bytes())
    except FileNotFoundError:  # a live run has just replaced it
        return True
    except ValueError:
        return False
    return True


def _is_empty(path: Path) -> bool:
    return path.is_file() and not path.stat().st_size
