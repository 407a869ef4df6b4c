"""Statistical emulators: models of the simulator that say how unsure they are."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emuopt.emulators.bayesian_gp import BayesianGP

__all__ = ["BayesianGP"]


def __getattr__(name: str) -> Any:
    # Discovery uses this package without scikit-learn, which takes a second to import.
    if name == "BayesianGP":
        from emuopt.emulators.bayesian_gp import BayesianGP

        return BayesianGP
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
