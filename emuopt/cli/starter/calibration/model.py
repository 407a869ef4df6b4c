"""Replace this with a call to your simulator."""

from typing import Any

import numpy as np
import pandas as pd


def cooling(inputs: dict[str, float]) -> dict[str, Any]:
    """A cup of tea for an hour. Whatever is not measured is forecast."""
    minutes = np.arange(61)
    excess = inputs["start"] - inputs["room"]
    temperature = inputs["room"] + excess * np.exp(-inputs["rate"] * minutes)
    return {"temperature": pd.Series(temperature, minutes), "after_an_hour": temperature[-1]}
