"""The emulator of one output, tested on runs that it has not seen.

It is first fitted without the fresh runs, which then test it. Its parameters are then fitted again
with each fifth of the runs left out. That gives an error at every run, and five sets of parameters
whose differences count toward the intervals. Draws are widened until they would have covered the
errors.

Shapes: places (n, k); a table is (n, T).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emuopt.emulators.anova import AnovaPosterior
from emuopt.emulators.anova_draws import AnovaDraws
from emuopt.emulators.thinning import evenly
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.outputs import Components
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.space.domain import Array, Indices, Mask

_OVERSHOOT = 1.1
_LEAST_TYPICAL = 8  # plain draws, from which they alone judge the emulator


class Emulation:
    """`is_plain` marks the runs that are plain draws of the inputs, and `is_fresh` those of them
    that no choice of a run has seen.
    """

    def __init__(
        self,
        space: UncertainSpace,
        points: Array,
        table: Array,
        is_plain: Mask,
        is_fresh: Mask,
        noisy: bool,
    ) -> None:
        self.noisy = noisy
        self.parts = parts = Components.of(table)
        places = space.places(points)
        self._whole = AnovaPosterior(space.bases, places, parts.scores, parts.shares, noisy)
        self._errors, self._variances = np.zeros((2, *parts.scores.shape))

        fresh = np.flatnonzero(is_fresh)
        first = self._fit_without(fresh, None)
        fresh_ratio = self._surprise(fresh)
        folds = [np.arange(fold, len(table), TUNING.folds) for fold in range(TUNING.folds)]
        self._thetas = [self._fit_without(rows, first) for rows in folds]

        # Other runs were chosen to be hard to predict, or lie where the inputs seldom do.
        is_typical = is_plain if is_plain.sum() >= _LEAST_TYPICAL else np.ones(len(table), bool)
        self.residuals = (self._errors @ parts.loadings + parts.rest)[is_typical]
        # The fresh runs are few, so they are pooled with as many that agree with the emulator.
        ratios = 1, self._surprise(np.flatnonzero(is_typical)), (1 + fresh_ratio) / 2
        self.caution = TUNING.caution * np.sqrt(max(ratios))
        if noisy:  # most of each error is then noise, which the nugget has measured
            self.caution = TUNING.caution

    def ensembles(self, rng: np.random.Generator) -> Iterator[tuple[AnovaDraws, Array]]:
        """For each set of parameters: draws given all the runs, and the variance at each of the T
        values that they leave out.
        """
        parts = self.parts
        for theta in self._thetas:
            model = self._whole.at(theta)
            nuggets = model.kernel.nugget * model.variances @ parts.loadings**2
            nuggets *= 1 if self.noisy else self.caution**2
            draws = AnovaDraws(model, TUNING.draws_per_fold, rng, self.caution)
            yield draws, nuggets + np.mean(parts.rest**2, axis=0)

    def share_beyond_runs(self, draws: AnovaDraws, places: Array) -> float:
        """Of the variance, where the emulator can only extrapolate: at inputs farther out than any
        run's, or at values more extreme. `places` are plain draws of independent inputs, if any.
        """
        of_inputs = self._main_effects_beyond(draws)
        if not len(places):
            return of_inputs
        values, seen = draws(places)[:, 0, 0], self.parts.scores[:, 0]
        # An emulator overshoots a little at a bound or a step, which is no tail.
        reach = _OVERSHOOT * np.abs(seen - draws.mean[0, 0]).max()
        squares = (values - draws.mean[0, 0]) ** 2
        within = np.mean(squares * (squares <= reach**2)) / (draws.variance[0, 0, 0] + 1e-300)
        return max(of_inputs, 1 - float(within))

    def _main_effects_beyond(self, draws: AnovaDraws) -> float:
        beyond = whole = 0.0
        for index, (basis, seen) in enumerate(
            zip(self._whole.bases, self._whole.places.T, strict=True)
        ):
            effect = draws.main_effect(index, basis.nodes)[:, 0] - draws.mean[0]
            variances = basis.weights * (effect**2 @ self.parts.shares)
            beyond += variances[(basis.nodes < seen.min()) | (basis.nodes > seen.max())].sum()
            whole += variances.sum()
        return float(beyond / (whole or 1))

    def _fit_without(self, rows: Indices, start: Array | None) -> Array:
        """It notes the errors at those rows."""
        whole = self._whole
        kept = np.delete(np.arange(len(whole.values)), rows)
        fitted = kept[evenly(len(kept), TUNING.most_fitted)]
        some = replace(whole, places=whole.places[fitted], values=whole.values[fitted])
        theta = some.mode(start, TUNING.iterations[start is not None])
        if len(rows):
            model = replace(whole, places=whole.places[kept], values=whole.values[kept]).at(theta)
            means, self._variances[rows] = model.predict(whole.places[rows])
            self._errors[rows] = whole.values[rows] - means
        return theta

    def _surprise(self, rows: Indices) -> float:
        """The mean squared error at those rows, as a multiple of what the emulator expected."""
        if not len(rows):
            return 1.0
        shares = self.parts.shares
        return float(
            np.sum(self._errors[rows] ** 2 @ shares) / np.sum(self._variances[rows] @ shares)
        )
