"""The truth behind this example.

`python truth.py tables` writes parameters.csv and heads.csv again. `python truth.py`, after the
study has run, draws truth.png and prints the true forecasts.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from emuopt.report import plot_field

HERE = Path(__file__).parent
MODEL = runpy.run_path(str(HERE / "model.py"))
NAMES = [f"k{cell + 1}" for cell in range(400)]
PLACES = np.array([(x, y) for y in range(50, 2000, 100) for x in range(50, 2000, 100)])


def truth():
    """A draw from the study's own prior."""
    rng = np.random.default_rng(1)
    root = np.linalg.cholesky(0.5 * np.exp(-cdist(PLACES, PLACES) / 600))
    conductivity = 10 * np.exp(root @ rng.standard_normal(len(PLACES)))
    return dict(zip(NAMES, conductivity, strict=True)) | {"recharge": rng.normal(200, 30)}


def write_tables():
    cells = {"name": NAMES, "low": 0.1, "high": 1000, "scale": "log", "group": "conductivity"}
    cells |= {"x": PLACES[:, 0], "y": PLACES[:, 1], "unit": "m/d"}
    recharge = {"name": ["recharge"], "low": 50, "high": 350, "group": "recharge", "unit": "mm/y"}
    recharge |= {"mean": 200, "sd": 30}
    table = pd.concat([pd.DataFrame(cells), pd.DataFrame(recharge)])
    table.to_csv(HERE / "parameters.csv", index=False, float_format="%g")
    heads = MODEL["aquifer"](truth())["head"] + np.random.default_rng(2).normal(0, 0.1, 36)
    heads.round(2).rename("head").to_csv(HERE / "heads.csv", index_label="bore")


def draw():
    true = np.array([truth()[name] for name in NAMES])
    found = pd.read_csv(HERE / "results" / "intervals.csv", index_col="parameter").loc[NAMES]
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    limits = true.min(), true.max()
    plot_field(left, PLACES, true, "Truth, m/d", True, limits)
    plot_field(middle, PLACES, found["median"], "Estimate: the median, m/d", True, limits)
    factor = np.sqrt(found["high"] / found["low"])
    plot_field(right, PLACES, factor, "Doubt: 90% within a factor of", colours="magma")
    for ax in (middle, right):
        ax.plot(*PLACES[list(MODEL["BORES"].values())].T, "w.", markersize=5)
    figure.savefig(HERE / "results" / "truth.png", dpi=80)
    held = np.mean((found["low"] <= true) & (true <= found["high"]))
    outputs = MODEL["aquifer"](truth())
    print(f"The 90% intervals hold {held:.0%} of the true conductivities.")
    print(*(f"The true {name} is {outputs[name]:.4g}." for name in ("drawdown", "baseflow")))


if __name__ == "__main__":
    write_tables() if sys.argv[1:] == ["tables"] else draw()
