"""Reading a saved emulator of either kind."""

import json
import os
from pathlib import Path
from typing import Any

from emuopt.emulators.bayesian_gp import BayesianGP
from emuopt.emulators.emulator import FORMAT, Emulator
from emuopt.emulators.treed_gp import TreedGP
from emuopt.errors import InputError


def load(path: str | os.PathLike[str]) -> Emulator:
    """Read an emulator. Nothing in the file is executed.

    Parameters
    ----------
    path : path
        A file that `save` wrote.

    Returns
    -------
    BayesianGP or TreedGP
        Ready to predict.
    """
    try:
        saved = json.loads(Path(path).read_bytes())
        if saved["format"] > FORMAT:
            raise ValueError(f"its format is {saved['format']}, so upgrade emuopt")
        kind: Any = {"BayesianGP": BayesianGP, "TreedGP": TreedGP}[saved["class"]]
        return kind(**saved["settings"])._restore(saved)
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"cannot load an emulator from {path} ({error}); give a file that `save` wrote"
        ) from None
