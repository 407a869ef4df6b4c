import os
import shutil
import subprocess
import sys

import pytest
from support import QUICK, ROOT, table

pytestmark = pytest.mark.pipeline


@pytest.mark.parametrize(
    "chains",
    [
        pytest.param(QUICK, id="short chains"),
        pytest.param((), id="as written", marks=pytest.mark.slow),
    ],
)
def test_installed_from_git_by_way_of_a_wheel_it_runs_the_starter_study(tmp_path, chains):
    def run(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    source, site = tmp_path / "source", tmp_path / "site packages"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "benchmarks", "examples", "config")
    shutil.copytree(
        ROOT, source, ignore=lambda at, names: left_out(at, names) if at == str(ROOT) else ()
    )
    shutil.copy(ROOT / ".gitignore", source)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *author, *step, cwd=source)
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", f"git+{source.as_uri()}", cwd=tmp_path)
    run(*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl"))

    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "from emuopt.launch.pipeline import snakefile; print(snakefile())"
    assert run(sys.executable, "-c", where, **there).startswith(str(site))
    run(site / "bin" / "emuopt", "init", "s", **there)
    run(site / "bin" / "emuopt", "run", "s/config.yaml", *chains, **there)
    forgiving, narrow = table(tmp_path / "s" / "results" / "optima.csv")
    assert float(forgiving["temperature"]) == pytest.approx(325, abs=1)
    assert float(narrow["value"]) < float(forgiving["value"])
