"""Replace this with a call to your simulator."""

from math import pi


def tube(inputs: dict[str, float]) -> dict[str, float]:
    """A steel tube, 2 m long and fixed at one end: its mass in kg, and sag under 500 N in mm."""
    outer = inputs["diameter"] / 1000
    inner = outer - 2 * inputs["wall"] / 1000
    area, inertia = pi * (outer**2 - inner**2) / 4, pi * (outer**4 - inner**4) / 64
    return {"mass": 7850 * area * 2, "deflection": 1000 * 500 * 2**3 / (3 * 210e9 * inertia)}
