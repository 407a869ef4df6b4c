"""Replace this with a call to your simulator."""

from math import exp


def cost(inputs: dict[str, float]) -> float:
    """Two operating points: the cheaper one is narrow, and the other forgiving."""
    t, p = (inputs["temperature"] - 300) / 100, (inputs["pressure"] - 1) / 8
    narrow = 41 * exp(-((t - 0.75) ** 2 + (p - 0.7) ** 2) / 0.02)
    broad = 40 * exp(-((t - 0.25) ** 2 + (p - 0.3) ** 2) / 0.08)
    return 100 - narrow - broad
