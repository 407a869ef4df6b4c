"""Replace this with a call to your simulator."""

from math import pi


def can(inputs: dict[str, float]) -> dict[str, float]:
    """The area of metal in a can, and what it holds."""
    radius, height = inputs["radius"], inputs["height"]
    return {"metal": 2 * pi * radius * (radius + height), "volume": pi * radius**2 * height}
