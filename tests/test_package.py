import importlib
import subprocess
import sys

from emuopt import compatibility, discovery, results


def test_the_library_loads_no_heavy_package_until_it_needs_one():
    code = "import sys, emuopt; emuopt.minimize(sum, [(0, 1)], 8); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pymc", "arviz", "matplotlib", "snakemake"} & set(loaded)


def test_the_first_releases_module_paths_still_import():
    for path in compatibility._MOVED:
        importlib.import_module(f"emuopt.{path}")
    old = importlib.import_module("emuopt.optima.discovery")
    assert old.Thrifty is old.DISCOVERIES["auto"] is discovery.EmulatorMultistart
    assert importlib.import_module("emuopt.ranking").Ranking is results.Ranking
