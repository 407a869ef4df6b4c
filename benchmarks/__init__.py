"""One command for each table: `python -m benchmarks.<name>`. docs/benchmarks.md lists them."""

import os

# Before NumPy loads, so that every solver's CPU time is that of one thread.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
