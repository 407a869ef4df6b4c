"""Find the good optima of an expensive simulator, and choose the one that holds up."""

import importlib
from typing import TYPE_CHECKING, Any

from emuopt import compatibility, notebooks
from emuopt.errors import EmuoptError, InputError, SimulatorError

if TYPE_CHECKING:
    from emuopt.api import (
        Optimizer,
        calibrate,
        find_optima,
        least_squares,
        minimize,
        scipy_method,
        select_from_runs,
        select_optimum,
        verify,
    )
    from emuopt.api.study import StudyResult, load, run
    from emuopt.launch.module import snakefile

__version__ = "0.2.0"
__all__ = [
    "EmuoptError",
    "InputError",
    "Optimizer",
    "SimulatorError",
    "StudyResult",
    "calibrate",
    "find_optima",
    "least_squares",
    "load",
    "minimize",
    "run",
    "scipy_method",
    "select_from_runs",
    "select_optimum",
    "snakefile",
    "verify",
]
_HOMES = {
    "StudyResult": "api.study",
    "load": "api.study",
    "run": "api.study",
    "snakefile": "launch.module",
}


def _in_a_notebook(result: Any) -> str:
    from emuopt.report import notebook  # matplotlib is slow to import

    return notebook.as_html(result)


compatibility.install()
notebooks.renderers.append(_in_a_notebook)


def __getattr__(name: str) -> Any:
    # Every pipeline job and worker imports this package, and most never need SciPy.
    if name in __all__:
        return getattr(importlib.import_module(f"emuopt.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'emuopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
