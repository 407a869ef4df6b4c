"""HYMOD's daily flows, and how far they are from the measured ones."""

import numpy as np
import pandas as pd
from spotpy.examples.spot_setup_hymod_python import spot_setup

CATCHMENT = spot_setup()
MEASURED = np.array(CATCHMENT.evaluation())
DAYS = pd.date_range("2013-01-01", periods=len(MEASURED))
ORDER = ("cmax", "bexp", "alpha", "Ks", "Kq")


def flows(inputs: dict[str, float]) -> dict[str, pd.Series | float]:
    """In litres a second, with the peak and the mean of the year that is forecast."""
    flow = pd.Series(CATCHMENT.simulation([inputs[name] for name in ORDER]), DAYS)
    return {"flow": flow, "peak_2016": flow["2016"].max(), "mean_2016": flow["2016"].mean()}


def residuals(inputs: dict[str, float]) -> np.ndarray:
    return flows(inputs)["flow"].to_numpy() - MEASURED


def misfit(inputs: dict[str, float]) -> dict[str, float]:
    """The root mean square error, and the Nash-Sutcliffe efficiency."""
    mean_square = np.mean(residuals(inputs) ** 2)
    return {"rmse": np.sqrt(mean_square), "efficiency": 1 - mean_square / MEASURED.var()}
