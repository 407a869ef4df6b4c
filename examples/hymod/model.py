"""How far HYMOD's flows are from the measured ones."""

import numpy as np
from spotpy.examples.spot_setup_hymod_python import spot_setup

CATCHMENT = spot_setup()
MEASURED = np.array(CATCHMENT.evaluation())
ORDER = ("cmax", "bexp", "alpha", "Ks", "Kq")


def misfit(inputs: dict[str, float]) -> dict[str, float]:
    """The root mean square error in litres a second, and the Nash-Sutcliffe efficiency."""
    simulated = np.array(CATCHMENT.simulation([inputs[name] for name in ORDER]))
    mean_square = np.mean((simulated - MEASURED) ** 2)
    return {"rmse": np.sqrt(mean_square), "efficiency": 1 - mean_square / MEASURED.var()}
