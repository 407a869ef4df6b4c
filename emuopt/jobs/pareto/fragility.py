"""What tolerances do to the designs on a front, as the GPs have it.

Shapes: designs (n, d), in the cube; costs (n, k).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from emuopt.emulators.kriging import surprise
from emuopt.jobs.pareto.models import Models
from emuopt.jobs.pareto.straying import SAMPLE, Straying
from emuopt.space.domain import Array, Domain, Mask

_END = float(ndtri(0.95))  # of a 90% interval, in standard deviations
_CAUTION = 1.6  # on the GPs' standard deviations, as for a robust design's limits
_FRAGILE_RISK = 0.1
_FRAGILE_LOSS = 0.1  # of an objective's span on the front
_FRAGILE_RATIO = 3.0  # of the median design's loss


@dataclass(frozen=True)
class Fragility:
    means: Array
    worst: Array
    worst_errors: Array
    risks: Array  # (n, 3): each design's, and the ends of its interval
    is_fragile: Mask
    strays_outside: bool  # whether some figures are from beyond the bounds

    @classmethod
    def of(
        cls, designs: Array, costs: Array, models: Models, straying: Straying, domain: Domain
    ) -> "Fragility":
        caution = _CAUTION * np.array(
            [surprise(*one.model.leave_one_out()) for one in models.surfaces]
        )
        means, worst, errors, risks, outside = [], [], [], [], False
        for design, own in zip(designs, costs, strict=True):
            sample = straying.sample(design)
            points = np.vstack([design, sample, straying.extremes(design)])
            predicted, sds = models.predict(points)
            predicted += own - predicted[0]  # a run that was thinned out is not quite met
            means.append(predicted[1 : SAMPLE + 1].mean(axis=0))
            worst.append(predicted.max(axis=0))
            errors.append((predicted + _END * caution * sds).max(axis=0) - worst[-1])
            risks.append(_risks(sample, models, domain))
            outside = outside or bool(np.any(np.abs(sample - 0.5) > 0.5))
        losses = np.array(worst) - costs
        bearable = np.maximum(
            _FRAGILE_LOSS * np.ptp(costs, axis=0), _FRAGILE_RATIO * np.median(losses, axis=0)
        )
        is_fragile = (losses > bearable).any(axis=1) | (np.array(risks)[:, 0] > _FRAGILE_RISK)
        figures = np.array(means), np.array(worst), np.array(errors) / _END, np.array(risks)
        return cls(*figures, is_fragile, outside)


def _risks(sample: Array, models: Models, domain: Domain) -> list[float]:
    """The estimate, and the least and most that the GPs and the sample's own size leave open."""
    allowed = domain.allows(np.clip(sample, 0, 1))
    middle, low, high = (
        1 - float(np.mean(allowed * models.feasibility.chance_given(sample, benefit)))
        for benefit in (0, _END * _CAUTION, -_END * _CAUTION)
    )
    error = _END * np.sqrt(middle * (1 - middle) / SAMPLE)
    return [middle, max(low - error, 0.0), min(high + error + 3 / SAMPLE, 1.0)]
