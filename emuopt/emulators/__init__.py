"""Statistical emulators: models of the simulator that say how unsure they are."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emuopt.emulators.bayesian_gp import BayesianGP
    from emuopt.emulators.diagnostics import held_out, leave_one_out
    from emuopt.emulators.loading import load
    from emuopt.emulators.sensitivity import sobol_indices
    from emuopt.emulators.treed_gp import TreedGP

__all__ = ["BayesianGP", "TreedGP", "held_out", "leave_one_out", "load", "sobol_indices"]

_MODULES = ("bayesian_gp", "treed_gp", "diagnostics", "diagnostics", "loading", "sensitivity")
KINDS = {"treed": "TreedGP", "gp": "BayesianGP"}


def __getattr__(name: str) -> Any:
    # The engines use this package without scikit-learn, which takes a second to import.
    if name in __all__:
        module = importlib.import_module(f"{__name__}.{_MODULES[__all__.index(name)]}")
        return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def make(kind: str, **settings: Any) -> Any:
    return __getattr__(KINDS[kind])(**settings)
