"""One step of a stochastic response surface search: fit, generate candidates, score, choose.

Regis and Shoemaker (2007), sections 2.1 and 4.1. Constraints on the outputs get surfaces of their
own, and only the candidates that those expect to be feasible are scored (Regis 2011).

Shapes: offsets (k, d); predictions (1 + constraints, k); gaps (k,).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.engines.stochastic.candidates import Generate, Score, Situation, StepSize
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.kernels import Kernel
from emuopt.surrogates.scoring import values_and_gaps
from emuopt.surrogates.system import CUBIC, Interpolant, RBFSystem

_TRIES = 500  # candidates put to the constraints on the inputs before giving up


@dataclass
class SurfaceSearch:
    """`surrogate` is an RBF kernel, any regressor with `fit` and `predict`, or None for none."""

    archive: Archive
    domain: Domain
    rng: np.random.Generator
    generate: Generate
    score: Score
    step: StepSize
    surrogate: Any = CUBIC
    median_cap: bool = True
    _system: RBFSystem | None = field(default=None, init=False)

    def choose(
        self, pending: Array, iteration: int, iterations: int, is_new: Callable[[Array], bool]
    ) -> Array | None:
        """The best-scoring candidate that is new. At least one run must have succeeded."""
        centre = self.archive.points[self.archive.best]
        steps = np.maximum(self.step.value, 0.7 * self.domain.steps)
        # Step 2.2 of SRS, and 3.3 of DYCORS.
        offsets = self.generate(Situation(centre, steps, iteration, iterations, self.rng))
        if self.domain.discrete:
            offsets = self.domain.snap(centre + offsets) - centre
            offsets = offsets[np.abs(offsets).max(axis=1) > 1e-10]
        if self.surrogate is None:
            offsets = self.rng.permutation(offsets)
        elif len(offsets):
            offsets = offsets[self._ranking(centre, offsets, pending, iteration)[:_TRIES]]
        points = (self.domain.snap((centre + offset)[None])[0] for offset in offsets)
        return next(filter(is_new, points), None)

    def interpolant(self) -> Interpolant:
        """The RBF of the objective."""
        return self._grown().solve(self._values())

    def _ranking(self, centre: Array, offsets: Array, pending: Array, iteration: int) -> Any:
        predicted, gaps = self._predict(centre, offsets)  # steps 2.1, 2.3(a) and 2.3(b)
        if len(pending):
            gaps = np.minimum(gaps, cdist(offsets, pending - centre).min(axis=1))
        breach = np.maximum(predicted[1:], 0).sum(axis=0)
        if not breach.any():
            scores = self.score(predicted[0], gaps, iteration)
        elif (hopeful := breach == 0).any():
            own = self.score(predicted[0, hopeful], gaps[hopeful], iteration)
            scores = own.max() + 1 + breach
            scores[hopeful] = own
        else:
            scores = self.score(breach, gaps, iteration)
        # Nearly always the first will do, and a full sort would be a tenth of the step's cost.
        few = not (self.domain.discrete or self.domain.constrained) and len(scores) > 8
        leading = np.argpartition(scores, 8)[:8] if few else np.arange(len(scores))
        return leading[np.argsort(scores[leading], kind="stable")]  # step 2.3(f)

    def _predict(self, centre: Array, offsets: Array) -> tuple[Array, Array]:
        outputs, points = [self._values(), *self._constraint_values()], self.archive.points
        if isinstance(self.surrogate, Kernel):
            models = [self._grown().solve(output) for output in outputs]
            changes, gaps = values_and_gaps(models, centre, offsets)
            return changes + np.array([[output[self.archive.best]] for output in outputs]), gaps
        candidates = centre + offsets
        predicted = [self.surrogate.fit(points, output).predict(candidates) for output in outputs]
        return np.array(predicted), cdist(candidates, points).min(axis=1)

    def _grown(self) -> RBFSystem:
        if self._system is None:
            self._system = RBFSystem(self.archive.points, self.surrogate)
        for point in self.archive.points[len(self._system.points) :]:
            self._system.add(point)
        return self._system

    def _values(self) -> Array:
        """Less the best, and capped. A failed run stands in at the cap."""
        values = self.archive.values - self.archive.values[self.archive.best]
        # With constraints the low values may all be infeasible, and the median below the best.
        depth = self.archive.median_gap if self.median_cap else 0
        return np.fmin(values, depth if depth > 0 else np.nanmax(values))

    def _constraint_values(self) -> list[Array]:
        """The constraints with their extremes tamed, and failure as one more."""
        archive, outputs = self.archive, []
        if archive.constraint_values.size:
            outputs += list(
                np.nan_to_num(np.arcsinh(archive.constraint_values / archive.constraint_scales)).T
            )
        if not archive.succeeded.all():
            outputs.append(np.where(archive.succeeded, -1.0, 1.0))
        return outputs
