"""The study's predictions beside brute force: python examples/circuit/verify.py

Runs the study if need be, then ngspice on a grid over each optimum's tolerance region.
"""

import csv
import itertools
import re
import subprocess
import sys
from pathlib import Path

import jinja2
import numpy as np

HERE = Path(__file__).parent
DECK = jinja2.Template((HERE / "link.cir.j2").read_text())
SIDE, TOLERANCE = 21, 0.05


def watts(primary: float, secondary: float) -> float:
    deck = DECK.render(primary=primary, secondary=secondary) + "\n"
    said = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
    return float(re.findall(r"^watts\s*=\s*(\S+)", said, re.MULTILINE)[-1])


if __name__ == "__main__":
    subprocess.run([sys.executable, "-m", "emuopt", "run", HERE / "config.yaml"], check=True)
    factors = 1 + TOLERANCE * np.linspace(-1, 1, SIDE)
    edges = np.r_[0.5, np.ones(SIDE - 2), 0.5]  # the trapezoidal rule
    print("\n| optimum | nF | best, W | mean | worst |\n| --- | --- | --- | --- | --- |")
    with (HERE / "results" / "optima.csv").open() as file:
        for row in csv.DictReader(file):
            primary, secondary = float(row["primary"]), float(row["secondary"])
            grid = [
                watts(*pair) for pair in itertools.product(primary * factors, secondary * factors)
            ]
            truth = max(grid), np.average(grid, weights=np.outer(edges, edges).ravel()), min(grid)
            cells = [
                f"{float(row[k]):.4f} ({x:.4f})"
                for k, x in zip(("best", "mean", "worst"), truth, strict=True)
            ]
            print(f"| {row['rank']} | {primary:.2f}, {secondary:.2f} |", " | ".join(cells), "|")
    print("\nPredicted, and in brackets by brute force.")
