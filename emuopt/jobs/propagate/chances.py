"""The risk that is stated, once plain counts and the outputs' own distributions have checked it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from emuopt.jobs.propagate import risk
from emuopt.jobs.propagate.enumeration import chances_of, exact, is_complete
from emuopt.jobs.propagate.estimates import LEAST_SHARE, Estimate, OutputUncertainty
from emuopt.jobs.propagate.indices import ENDS
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.outputs import Described
from emuopt.jobs.propagate.sequence import Sampled
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.results.verification import binomial_interval
from emuopt.space.constraints import Limit
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.local import LocalSurfaces

FAILED_RUNS = "a failed run"

_CONTRADICTION = 0.998  # the level of a count's interval, outside which a risk is given up
_DISAGREEMENT = 1.5  # the factor between two emulators' intervals, from which both are doubted
_RESTING = 3  # runs that lie exactly on a limit, and show that the output stops there


@dataclass(frozen=True)
class Chances:
    whole: Estimate
    causes: dict[str, Estimate]
    doubts: list[str]


@dataclass(frozen=True)
class RiskAssessor:
    space: UncertainSpace
    goal: Described
    sampled: Sampled
    surfaces: LocalSurfaces
    rng: np.random.Generator

    def __call__(self, outputs: Mapping[str, OutputUncertainty]) -> Chances:
        archive, names = self.surfaces.archive, self._names
        if not self.surfaces.noisy and is_complete(self.space, archive.points):
            return self._exact()
        if not risk.has_risk(archive, self.space):
            return Chances(self._count(0, len(archive)), {}, [])
        found = risk.risk_of(self.surfaces, risk.FINAL_POINTS, self.rng)
        labels = np.array([*names, ""][: found.causes])
        is_open = np.ones(found.causes, dtype=bool)
        is_open[: len(self._sides)] = ~self._is_resting

        def stated(causes: Mask) -> Estimate:
            draws = risk.of_single_runs(found, causes & is_open, self.rng)
            low, median, high = np.quantile(draws, ENDS)
            if (causes & ~is_open).any():  # no model can tell whether the output ever goes on
                high = min(high + self._count(0, len(archive)).high, 1)
            return Estimate(median, low, high)

        causes = {name: stated(labels == name) for name in dict.fromkeys(names)}
        whole = next(iter(causes.values())) if len(causes) == 1 else stated(labels == labels)
        return self._checked(self._reconciled(Chances(whole, causes, []), outputs))

    @property
    def _sides(self) -> list[Limit]:
        return [side for limit in self.goal.limits for side in limit.sides()]

    @property
    def _names(self) -> list[str]:
        """Of the causes, in the surfaces' order."""
        of_inputs = self.space.constraint_names(self.sampled.runs[0].inputs)
        has_failed = not self.surfaces.archive.succeeded.all()
        return [*map(str, self._sides), *of_inputs, *[FAILED_RUNS] * has_failed]

    @property
    def _margins(self) -> Array:
        """Of each run from each limit; NaN if it failed."""
        rows = [self.goal.constraint_values(run) for run in self.sampled.runs]
        return np.where(self.surfaces.archive.succeeded[:, None], np.array(rows, ndmin=2), np.nan)

    @property
    def _is_resting(self) -> Mask:
        return (np.sum(self._margins == 0, axis=0) >= _RESTING) & ~(self._margins > 0).any(axis=0)

    def _exact(self) -> Chances:
        archive = self.surfaces.archive
        chances = chances_of(self.space, archive.points)
        each = chances @ np.column_stack([self._margins > 0, ~archive.succeeded])
        causes = {name: exact(x) for name, x in zip(self._names, each, strict=False)}
        return Chances(exact(chances @ ~archive.feasible), causes, [])

    def _reconciled(self, stated: Chances, outputs: Mapping[str, OutputUncertainty]) -> Chances:
        """An output's own emulator is of another kind, and so errs in other ways."""
        whole, causes, doubts = stated.whole, dict(stated.causes), []
        is_whole = self.surfaces.archive.succeeded.all() and not self.space.constrained
        for side, margins in zip(self._sides if is_whole else (), self._margins.T, strict=False):
            output, own = outputs.get(side.output), causes[str(side)]
            if output is None or output.by_plain_runs:
                continue
            least, middle, most = sorted(_implied(output, side))
            is_higher = least > max(_DISAGREEMENT * own.high, 2 * LEAST_SHARE)
            if not (margins > 0).any():  # then both only extrapolate
                is_higher = middle > max(own.high, 2 * LEAST_SHARE)
            if is_higher or _DISAGREEMENT * max(most, 2 * LEAST_SHARE) < own.low:
                value, low = max(own.value, middle), min(own.low, least * (least > 2 * LEAST_SHARE))
                causes[str(side)] = new = Estimate(value, low, max(own.high, most))
                high = min(whole.high + new.high - own.high, 1)
                whole = Estimate(max(whole.value, value), max(whole.low - own.low, low), high)
                doubts.append(
                    f"two emulators disagree on the chance of breaking {side}, so its interval "
                    "spans both, and the higher is given; raise the budget"
                )
        return Chances(whole, causes, doubts)

    def _checked(self, stated: Chances) -> Chances:
        runs = {run.id: run for run in self.sampled.runs}
        plain = [runs[name] for name in self.sampled.plain]
        broken = sum(not self.goal.feasible(run) for run in plain)
        low, high = binomial_interval(broken, len(plain), _CONTRADICTION)
        if not self.space.constrained and (stated.whole.high < low or high < stated.whole.low):
            doubt = (
                "the plain draws contradict the emulator's risk, so it is from their count alone"
            )
            unknown = dict.fromkeys(stated.causes, Estimate.unknown())
            return Chances(self._count(broken, len(plain)), unknown, [doubt])
        if self.surfaces.noisy and self._sides and stated.whole.value * len(runs) < 1:
            stated.doubts.append(
                "so small a risk rests on the noise being normal, which no run shows"
            )
        return stated

    @staticmethod
    def _count(events: int, trials: int) -> Estimate:
        return Estimate(events / trials, *binomial_interval(events, trials, TUNING.level))


def _implied(output: OutputUncertainty, side: Limit) -> Iterator[float]:
    """The chance of breaking a limit by the quantiles, and by the ends of their intervals."""
    quantiles = output.estimates["quantiles"]
    for curve in (quantiles.value, quantiles.low, quantiles.high):
        if side.high is not None:
            yield float(ndtr(-output.levels[curve > side.high].min(initial=np.inf)))
        else:
            yield float(ndtr(output.levels[curve < side.low].max(initial=-np.inf)))
