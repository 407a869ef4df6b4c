import graphlib
import importlib
import subprocess
import sys

import grimp

from emuopt import compatibility, results
from emuopt.jobs.robust import discovery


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
    assert importlib.import_module("emuopt.calibration.priors").Prior.__module__.count(".") == 3
    assert importlib.util.find_spec("emuopt.calibration.absent") is None


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions, and those for type checking, count too."""
    graph = grimp.build_graph("emuopt", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)
