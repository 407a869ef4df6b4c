"""Six small problems on real simulators: ngspice, HYMOD, SWMM and EPANET.

Each takes a point of the unit cube. They need `pip install ".[examples]"` and ngspice.
"""

import functools
import re
import runpy
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


@dataclass(frozen=True)
class Simulated:
    """`model` gives a cost, or that and a number that is at most zero where a limit holds."""

    model: Callable[..., float | tuple[float, float]]
    ranges: dict[str, tuple[float, float]]
    constrained: bool = False

    @property
    def dimension(self) -> int:
        return len(self.ranges)

    def outputs(self, x: np.ndarray) -> tuple[float, float]:
        low, high = np.transpose(list(self.ranges.values()))
        result = self.model(**dict(zip(self.ranges, low + x * (high - low), strict=True)))
        return result if self.constrained else (result, 0.0)


def _filled(template: str, **values: float) -> str:
    return jinja2.Template((EXAMPLES / template).read_text()).render(values)


def _spice(deck: str) -> dict[str, float]:
    said = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, check=True)
    return {name: float(x) for name, x in re.findall(r"^(\w+) = (\S+)$", said.stdout, re.M)}


def link(**capacitors: float) -> float:
    return -_spice(_filled("circuit/link.cir.j2", **capacitors))["watts"]


def link_with_coils(first: float, second: float, **capacitors: float) -> float:
    deck = _filled("circuit/link.cir.j2", **capacitors)
    return -_spice(deck.replace("24u", f"{first}u", 1).replace(" 24u", f" {second}u"))["watts"]


def ripple_filter(**parts: float) -> tuple[float, float]:
    found = _spice(_filled("filter/filter.cir.j2", load=8, **parts))
    return found["cost"], max(found["ripple"] + 40, found["peak"] - 3)


@functools.cache
def _example(name: str) -> dict:
    return runpy.run_path(str(EXAMPLES / name / "model.py"))


def hymod(**parameters: float) -> float:
    return _example("hymod")["misfit"](parameters)["rmse"]


def storm_drain(**parameters: float) -> float:
    """The root mean square error of SWMM's hydrograph against the example's gauge."""
    from swmm.toolkit import output, shared_enum, solver

    gauge = np.loadtxt(EXAMPLES / "swmm/synthetic-gauge.csv", delimiter=",", skiprows=1, usecols=1)
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/catchment.{suffix}" for suffix in ("inp", "rpt", "out")]
        deck = _filled("swmm/catchment.inp.j2", slope=1.5, n_grass=0.2, **parameters)
        Path(files[0]).write_text(deck)
        solver.swmm_open(*files)
        solver.swmm_start(True)
        while solver.swmm_step():
            pass
        solver.swmm_end()
        solver.swmm_close()
        results = output.init()
        output.open(results, files[2])
        inflow = shared_enum.NodeAttribute.TOTAL_INFLOW
        flows = output.get_node_series(results, 0, inflow, 3, 2 + len(gauge))
        output.close(results)
    return float(np.sqrt(np.mean((flows - gauge) ** 2)))


def pipes(**inches: float) -> tuple[float, float]:
    """The two-loop network with pipes of any size, two of which are set. The price is a power law
    through the example's table.
    """
    inches = {"pipe1": 18, "pipe8": 1} | inches
    pressures = _example("network")["pressures"]([inches[f"pipe{i}"] for i in range(1, 9)])
    return sum(1.1 * size**1.65 for size in inches.values()), 30 - min(pressures.values())


SIMULATED = {
    "A wireless link (ngspice)": Simulated(link, {"primary": (10, 80), "secondary": (10, 80)}),
    "The same with its coils (ngspice)": Simulated(
        link_with_coils,
        {"primary": (10, 80), "secondary": (10, 80), "first": (10, 50), "second": (10, 50)},
    ),
    "A ripple filter (ngspice)": Simulated(
        ripple_filter, {"inductor": (10, 300), "capacitor": (0.5, 20)}, constrained=True
    ),
    "A watershed (HYMOD)": Simulated(
        hymod,
        {
            "cmax": (1, 500),
            "bexp": (0.1, 2),
            "alpha": (0.1, 0.99),
            "Ks": (0.001, 0.1),
            "Kq": (0.1, 0.99),
        },
    ),
    "A storm drain (SWMM)": Simulated(
        storm_drain,
        {
            "width": (150, 1200),
            "impervious": (20, 70),
            "n_paved": (0.008, 0.04),
            "storage": (0.5, 4),
            "soak_first": (30, 100),
            "soak_last": (2, 20),
        },
    ),
    "A water network (EPANET)": Simulated(
        pipes, {f"pipe{i}": (2, 22) for i in range(2, 8)}, constrained=True
    ),
}
