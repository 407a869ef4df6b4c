"""Radial basis function interpolants."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emuopt.surrogates.rbf import RBF

__all__ = ["RBF"]


def __getattr__(name: str) -> Any:
    # The engines use this package without scikit-learn, which takes a second to import.
    if name == "RBF":
        from emuopt.surrogates.rbf import RBF

        return RBF
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
