"""All that defines a posterior, but for the runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from emuopt.errors import InputError
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.priors import Prior, prior_roots
from emuopt.simulators.fingerprints import digest
from emuopt.space.domain import Array, Mask
from emuopt.space.space import Space

MOST_AXES = 30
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
        return prior_roots(self.priors, self.space, points)

    def require_memory(self, runs: int) -> None:
        if runs * self.measurements > MOST_RESIDUALS:
            raise InputError(
                f"budget: {runs} runs of {self.measurements:,} measurements would need over 2 GB "
                f"of memory; allow at most {MOST_RESIDUALS // self.measurements} runs, or fit at "
                f"most {MOST_RESIDUALS // runs:,} measurements, such as means over longer periods"
            )

    def digest(self) -> str:
        return digest(self.goal.digest(), {n: one.model_dump() for n, one in self.priors.items()})
