"""Find the good optima of an expensive simulator, and choose the one that holds up."""

import importlib
from typing import TYPE_CHECKING, Any

from emuopt import compatibility, notebooks
from emuopt.errors import EmuoptError, InputError, SimulatorError

if TYPE_CHECKING:
    from emuopt.api import (
        Optimizer,
        calibrate,
        find_front,
        find_optima,
        least_squares,
        minimize,
        propagate,
        scipy_method,
        select_from_runs,
        select_optimum,
        verify,
    )
    from emuopt.api.study import StudyResult, load, run
    from emuopt.jobs.pareto.points import FrontPoint
    from emuopt.jobs.pareto.result import Front
    from emuopt.jobs.propagate.estimates import Estimate, OutputUncertainty
    from emuopt.jobs.propagate.result import Uncertainty
    from emuopt.launch.module import snakefile

__version__ = "0.2.0"
__all__ = [
    "EmuoptError",
    "Estimate",
    "Front",
    "FrontPoint",
    "InputError",
    "Optimizer",
    "OutputUncertainty",
    "SimulatorError",
    "StudyResult",
    "Uncertainty",
    "calibrate",
    "find_front",
    "find_optima",
    "least_squares",
    "load",
    "minimize",
    "propagate",
    "run",
    "scipy_method",
    "select_from_runs",
    "select_optimum",
    "snakefile",
    "verify",
]
_HOMES = {
    "Estimate": "jobs.propagate.estimates",
    "OutputUncertainty": "jobs.propagate.estimates",
    "Uncertainty": "jobs.propagate.result",
    "Front": "jobs.pareto.result",
    "FrontPoint": "jobs.pareto.points",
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
