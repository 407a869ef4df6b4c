"""What the ensemble method's two steps give, and how each is stored."""

import io
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

from emuopt.execution.runs import Run
from emuopt.jobs.calibrate.ensemble.check import EnsembleCheck
from emuopt.results.calibration import ENSEMBLE
from emuopt.space.domain import Array

_ARRAYS = "points", "coordinates", "mixtures", "typical_errors"


@dataclass(frozen=True)
class Batched:
    """Rows are places in `runs`."""

    runs: list[Run]  # with the prior ones
    reason: str
    sizes: list[int]  # of the batches
    prior_rows: list[int]  # of the runs that were drawn from the prior
    first_latest: int  # of the last batch before the check
    first_check: int  # or the number of runs, if there was no check

    def stored(self) -> dict[str, Any]:
        """As JSON, without the runs."""
        own = {one.name: getattr(self, one.name) for one in fields(self) if one.name != "runs"}
        return {"method": ENSEMBLE, **own}

    @classmethod
    def of_stored(cls, content: Mapping[str, Any]) -> Self:
        return cls(**{one.name: content[one.name] for one in fields(cls)})


@dataclass(frozen=True)
class Sample:
    """It has no points if the runs cannot tell."""

    points: Array  # (q, d), in the unit cube
    coordinates: Array  # (q, u), of the error parameters
    mixtures: Array  # (q, n): see `error_mixtures`
    typical_errors: Array  # (m,): see `GaugeErrors`
    check: EnsembleCheck
    emulated_runs: int = 0  # the first so many
    scale: float = 0.0  # see `Components`
    widening: float = 1.0  # the most by which the emulator's error widens any direction
    memory: float = 0.0  # the correlation between the chains' first and last draws
    is_eased: bool = False  # see `Sampler`
    wild: int = 0  # runs that the emulator leaves out
    avoids_failure: bool = False

    def stored(self) -> tuple[dict[str, Any], bytes]:
        """Its numbers as JSON, and its arrays as an .npz file."""
        numbers = {x.name: getattr(self, x.name) for x in fields(self) if x.name not in _ARRAYS}
        file = io.BytesIO()
        np.savez(file, **{name: getattr(self, name) for name in _ARRAYS})
        return numbers | {"check": asdict(self.check)}, file.getvalue()

    @classmethod
    def of_stored(cls, numbers: Mapping[str, Any], arrays: bytes) -> Self:
        with np.load(io.BytesIO(arrays), allow_pickle=False) as file:
            own: dict[str, Any] = {name: file[name] for name in _ARRAYS}
        return cls(**{**own, **numbers, "check": EnsembleCheck(**numbers["check"])})
