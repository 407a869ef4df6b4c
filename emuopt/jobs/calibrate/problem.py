"""All that defines a posterior, but for the runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from emuopt.errors import InputError
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.priors import Prior
from emuopt.simulators.fingerprints import digest
from emuopt.space.space import Space

MOST_AXES = 30


@dataclass(frozen=True)
class InverseProblem:
    space: Space
    goal: Misfit
    priors: Mapping[str, Prior] = field(default_factory=dict)
    noisy: bool = False

    def __post_init__(self) -> None:
        if (d := self.space.dimension) > MOST_AXES:
            raise InputError(
                f"got {d} free parameters, and a calibration takes at most {MOST_AXES}; fix some"
            )
        for gauge in self.gauges:
            if gauge.sigma is None and (count := gauge.fitted.sum()) <= d / len(self.gauges) + 1:
                raise InputError(
                    f"sigma: {count} measurements of {gauge.name} are too few to estimate it from, "
                    f"beside {d} parameters; give it"
                )

    @property
    def gauges(self) -> tuple[Gauge, ...]:
        return self.goal.gauges

    def digest(self) -> str:
        return digest(self.goal.digest(), {n: one.model_dump() for n, one in self.priors.items()})
