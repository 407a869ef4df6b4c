"""Pump-and-treat at a synthetic site: two plumes drift north toward a river, past six wells.

Lengths are in metres and times in days. The aquifer is 10 m thick, with a conductivity of 20 m/d.
"""

import numpy as np

RIVER = [(-1500, 1750), (400, 1850), (1200, 1950), (3500, 1900)]
SLOPE, CONDUCTIVITY, THICKNESS, POROSITY = 0.004, 20.0, 10.0, 0.25
DRIFT = SLOPE * CONDUCTIVITY / POROSITY
# The front and flanks of each plume, every 65 m across the flow: what passes these has left it.
PARTICLES = {
    "a": [(370, 620), (435, 720), (500, 760), (565, 720), (630, 620)],
    "b": [
        (1000, 1220),
        (1067, 1350),
        (1133, 1400),
        (1200, 1420),
        (1267, 1400),
        (1333, 1350),
        (1400, 1220),
    ],
}
WELLS = ("a1", "a2", "b1", "b2", "b3", "b4")


def simulate(inputs: dict[str, float]) -> dict[str, float]:
    """The total pumping, and for each particle a number that is below zero if it is caught."""
    model = build(inputs)
    escapes = {
        f"escape_{plume}{number}": escape(trace(model, *start))
        for plume, starts in PARTICLES.items()
        for number, start in enumerate(starts, 1)
    }
    return {"pumping": sum(inputs[f"{well}_rate"] for well in WELLS), **escapes}


def build(inputs: dict[str, float]):
    from timflow import steady

    model = steady.ModelMaq(kaq=CONDUCTIVITY, z=[THICKNESS, 0], npor=POROSITY)
    steady.Uflow(model, slope=SLOPE, angle=90)
    steady.Constant(model, xr=1000, yr=-3000, hr=SLOPE * 4850)
    steady.RiverString(model, xy=RIVER, hls=0)
    for well in WELLS:
        x, y, rate = (inputs[f"{well}_{name}"] for name in ("x", "y", "rate"))
        steady.Well(model, x, y, Qw=rate, rw=0.5, label=well)
    model.solve(silent=True)
    return model


def trace(model, x: float, y: float) -> dict:
    from timflow.steady import traceline

    window = [-500, 2500, 0, 1100 if y < 1000 else 1750]  # no well draws it back from farther north
    # A well takes any particle within one step, so steps must be short beside its capture zone.
    return traceline(model, x, y, THICKNESS / 2, 4, nstepmax=400, win=window, silent=True)


def escape(path: dict) -> float:
    """The square of the least speed on the way, as a share of the drift's; negative if caught.

    A particle on the edge of a capture zone stops at a stagnation point, so this passes through
    zero there, and gives the search a slope where yes or no would give it a cliff.
    """
    steps = np.diff(path["trace"], axis=0)
    speeds = np.hypot(steps[:, 0], steps[:, 1]) / np.maximum(steps[:, 3], 1e-9)
    slowest = min(speeds[steps[:, 3] > 1e-9].min(initial=2 * DRIFT) / DRIFT, 2)
    return -(slowest**2) if "well" in path["message"].lower() else slowest**2


def pump_harder(inputs: dict[str, float]) -> dict[str, float]:
    """Repairs a start that lets a plume escape."""
    return {f"{well}_rate": 1.4 * inputs[f"{well}_rate"] + 10 for well in WELLS}
