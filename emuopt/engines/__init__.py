"""Search methods behind one interface: ask for points, tell their values."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from emuopt.engines.ego import Ego
from emuopt.engines.engine import Engine, SequentialEngine
from emuopt.engines.hybrid.auto import Auto
from emuopt.engines.hybrid.gorbit import Gorbit
from emuopt.engines.hybrid.noisy_search import NoisySearch
from emuopt.engines.hybrid.somods import SoModsA, SoModsB
from emuopt.engines.local.least_squares import LeastSquares
from emuopt.engines.local.orbit import Orbit
from emuopt.engines.local.pattern import PatternSearch
from emuopt.engines.stochastic.dds import Dds
from emuopt.engines.stochastic.dycors import Dycors, DycorsDds
from emuopt.engines.stochastic.msrbf import GlobalMsrbf, LocalMsrbf
from emuopt.engines.stochastic.srs import StochasticSearch
from emuopt.errors import InputError
from emuopt.space.domain import Domain

ENGINES: dict[str, type[Engine]] = {
    "auto": Auto,
    "global-msrbf": GlobalMsrbf,
    "local-msrbf": LocalMsrbf,
    "dycors": Dycors,
    "dycors-dds": DycorsDds,
    "dds": Dds,
    "orbit": Orbit,
    "gorbit": Gorbit,
    "somods-a": SoModsA,
    "somods-b": SoModsB,
    "pattern": PatternSearch,
    "ego": Ego,
}

__all__ = [
    "ENGINES",
    "Auto",
    "Dds",
    "Dycors",
    "DycorsDds",
    "Ego",
    "Engine",
    "GlobalMsrbf",
    "Gorbit",
    "LeastSquares",
    "LocalMsrbf",
    "Orbit",
    "PatternSearch",
    "SequentialEngine",
    "SoModsA",
    "SoModsB",
    "StochasticSearch",
]


def require_suitable(
    key: str, method: str, domain: Domain, constrained: bool, noisy: bool = False
) -> None:
    """Refuse a method that cannot handle the parameters, the constraints or the noise."""
    require_fit_for_noise(key, method, noisy)
    if ENGINES[method].smooth_only and (domain.discrete or domain.constrained or constrained):
        trouble = "integer or categorical parameters" if domain.discrete else "constraints"
        trouble = "parameters that are all fixed" if domain.size == 1 else trouble
        others = ", ".join(name for name, engine in ENGINES.items() if not engine.smooth_only)
        raise InputError(f"{key}: {method!r} cannot handle {trouble}; use one of: {others}")


def require_fit_for_noise(key: str, method: str, noisy: bool) -> None:
    if noisy and method != "auto":
        raise InputError(
            f"{key}: {method!r} cannot handle noise, and would return a lucky run; use 'auto'"
        )


def engine_for(
    method: str, options: Mapping[str, Any] | None, noisy: bool
) -> Callable[..., Engine]:
    if noisy and method == "auto":
        return NoisySearch
    return functools.partial(ENGINES[method], options=options)
