"""All that defines a posterior, but for the runs."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.prior_scores import PriorScores
from emuopt.jobs.calibrate.priors import Prior, log_prior, prior_roots
from emuopt.simulators.fingerprints import digest
from emuopt.space.domain import Array, Mask
from emuopt.space.space import MOST_PARAMETERS, Space

MOST_AXES = MOST_PARAMETERS
MOST_RESIDUALS = 20_000_000  # of all runs together, for which memory stays under 2 GB


@dataclass(frozen=True)
class InverseProblem:
    space: Space
    goal: Misfit
    priors: Mapping[str, Prior] = field(default_factory=dict)
    noisy: bool = False
    # Each run's profile deviance, by its point and misfit. It takes a search, and never changes.
    profiles: dict[tuple[bytes, float], float] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        if joint := self.goal.joint_prior:
            object.__setattr__(self, "priors", {**self.priors, **joint.marginals})
        if (d := self.space.dimension) > MOST_AXES:
            raise InputError(
                f"got {d} free parameters, and a calibration takes at most {MOST_AXES}; fix some"
            )
        for gauge in self.gauges:
            count = np.sum(gauge.fitted & (gauge.sides == 0))
            if gauge.sigma is None and count <= d / len(self.gauges) + 1:
                raise InputError(
                    f"sigma: {count} measurements of {gauge.name} are too few to estimate it from, "
                    f"beside {d} parameters; give it"
                )

    @property
    def gauges(self) -> tuple[Gauge, ...]:
        return self.goal.gauges

    @property
    def measurements(self) -> int:
        """How many are fitted."""
        return int(sum(gauge.fitted.sum() for gauge in self.gauges))

    @property
    def estimates_sigma(self) -> bool:
        return any(gauge.sigma is None for gauge in self.gauges)

    @property
    def is_least_squares(self) -> bool:
        """Whether the best fit is that of one sum of squares, whatever the errors' estimates."""
        normal = all(gauge.is_normal and gauge.correlation is not None for gauge in self.gauges)
        return normal and not (self.estimates_sigma and (self.priors or self.gauges[1:]))

    def early_part(self, share: float) -> Mask:
        """Which residuals are among that `share` of their gauge's, from its start."""
        counts = [gauge.fitted.sum() for gauge in self.gauges]
        return np.concatenate([np.arange(count) < share * count for count in counts])

    def prior_roots(self, points: Array) -> Array:
        if self.goal.joint_prior:
            return self.scores.roots(points)
        return prior_roots(self.priors, self.space, points)

    def log_prior(self, points: Array) -> Array:
        """The density in the unit cube, up to a constant."""
        density = log_prior(self.priors, self.space, points)
        return density + self.scores.log_copula(points) if self.goal.joint_prior else density

    @cached_property
    def scores(self) -> PriorScores:
        return PriorScores(self.space, self.priors, self.goal.joint_prior)

    def require_memory(self, runs: int) -> None:
        if runs * self.measurements > MOST_RESIDUALS:
            raise InputError(
                f"budget: {runs} runs of {self.measurements:,} measurements would need over 2 GB "
                f"of memory; allow at most {MOST_RESIDUALS // self.measurements} runs, or fit at "
                f"most {MOST_RESIDUALS // runs:,} measurements, such as means over longer periods"
            )

    def digest(self) -> str:
        parts: list[Any] = [{name: one.model_dump() for name, one in self.priors.items()}]
        if joint := self.goal.joint_prior:
            # Rounded, since the last digits of a variogram differ from one machine to another.
            rounded = np.round(joint.correlation, 7) + 0.0
            parts += [list(joint.marginals), hashlib.sha256(rounded.tobytes()).hexdigest()]
        return digest(self.goal.digest(), *parts)
