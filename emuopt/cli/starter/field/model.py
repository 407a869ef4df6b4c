"""Replace this with a call to your simulator."""

from typing import Any

import numpy as np
import pandas as pd


def wall(inputs: dict[str, float]) -> dict[str, Any]:
    """Steady heat flow through 40 layers, each 1 cm thick, from 20 °C to 0 °C."""
    resistances = np.array([0.01 / inputs[f"k{layer}"] for layer in range(1, 41)])
    flux = 20 / resistances.sum()
    temperature = pd.Series(20 - flux * np.cumsum(resistances), np.arange(1, 41))
    return {"temperature": temperature, "flux": flux, "at_18_cm": temperature[18]}
