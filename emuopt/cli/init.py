"""`emuopt init`: a working study to edit."""

import shlex
import shutil
from pathlib import Path

from emuopt.errors import InputError

_FILES = ("config.yaml", "model.py")


def init(folder: Path) -> int:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    if present := [name for name in _FILES if (folder / name).exists()]:
        raise InputError(f"{folder / present[0]} already exists; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        shutil.copyfile(Path(__file__).with_name("starter") / name, folder / name)
    study = shlex.quote(str(folder / _FILES[0]))
    print(f"Wrote {study} and model.py. Next:\n  emuopt check {study}\n  emuopt run {study}")
    return 0
