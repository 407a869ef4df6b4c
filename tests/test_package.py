import subprocess
import sys


def test_the_library_loads_no_heavy_package_until_it_needs_one():
    code = "import sys, emuopt; emuopt.minimize(sum, [(0, 1)], 8); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pymc", "arviz", "matplotlib", "snakemake"} & set(loaded)
