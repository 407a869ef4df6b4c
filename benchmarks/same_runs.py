"""Whether each kind of study still makes the runs that its stored copy has.

For a change that must leave runs as they were. A seed repeats its runs only on the same machine and
library versions, so if a study differs, try the commit before yours too.
"""

import csv
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures"
KINDS = ("plain", "robust", "noisy", "data", "calibration")


def runs_in(folder: Path) -> list[dict[str, str]]:
    with (folder / "stored" / "evaluations.csv").open() as file:
        return list(csv.DictReader(file))


def main() -> None:
    for kind in KINDS:
        stored = FIXTURES / f"format-2-{kind}"
        with tempfile.TemporaryDirectory() as name:
            fresh = Path(name) / kind
            shutil.copytree(stored, fresh, ignore=shutil.ignore_patterns("stored"))
            command = [sys.executable, "-m", "emuopt", "run", str(fresh)]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            then, now = runs_in(stored), runs_in(fresh)
        same = sum(one == other for one, other in zip(then, now, strict=False))
        print(f"{kind}: {same} of {len(then)} runs are the same; there are {len(now)}", flush=True)


if __name__ == "__main__":
    main()
