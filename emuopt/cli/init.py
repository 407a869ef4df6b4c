"""`emuopt init`: a working study to edit."""

import shlex
import shutil
from pathlib import Path

from emuopt.errors import InputError

KINDS = ("robust", "optimize", "calibration", "field", "uncertainty", "pareto")

_STUDY = "config.yaml"


def init(folder: Path, kind: str = KINDS[0]) -> int:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    starter = Path(__file__).with_name("starter") / kind
    others = sorted(path.name for path in starter.glob("*.*") if path.name != _STUDY)
    if present := [name for name in (_STUDY, *others) if (folder / name).exists()]:
        raise InputError(f"{folder / present[0]} already exists; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in (_STUDY, *others):
        shutil.copyfile(starter / name, folder / name)
    study = shlex.quote(str(folder / _STUDY))
    written = ", ".join([study, *others[:-1]])
    print(f"Wrote {written} and {others[-1]}. Next:\n  emuopt check {study}\n  emuopt run {study}")
    return 0
