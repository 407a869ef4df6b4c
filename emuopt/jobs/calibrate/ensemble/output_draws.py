"""Posterior draws of any values that the simulator gives, by the ensemble method's emulator.

A draw is the emulator's prediction plus a draw of its error. That error is a mixture of the runs'
own leave-one-out errors, and the measurements have told which mixtures are likely. So an output
whose errors follow those of the measured outputs is corrected with them.

Shapes: points (q, d) in the unit cube; mixtures (q, n); values (n, m), a row for each run.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from emuopt.emulators.kernel_regression import KernelRegression
from emuopt.jobs.calibrate.ensemble.emulation import Components, Emulation, typical_errors
from emuopt.jobs.calibrate.ensemble.equations import Equations
from emuopt.jobs.calibrate.observations import Gauge, LinearEquations
from emuopt.jobs.calibrate.output_draws import (
    MOST_LOG,
    NearRuns,
    finite_values,
    in_parts,
    is_wide,
    like_runs,
    standardised_sample,
)
from emuopt.space.domain import Array, Indices, Mask

MOST_OWN_EMULATORS = 20  # outputs, beyond which all share the emulator of the measurements
_CLEARLY_OTHER = 1.4  # the ratio at which a value's own size of error replaces the common one
_DONOR_BATCHES = 3  # the latest, whose values are taken for an output that jumps
_DONORS = 4  # on either side, among which one is chosen
_BLUR = 0.05  # of what is expected, as a share of the values' standard deviation
_LEAST_WITHIN = 0.8  # of the draws, for which there must be such runs
_TIED, _GAP = 0.1, 0.5  # shares of the runs and of their range, for an output to count as jumping


def error_mixtures(components: Components, errors: Array, rng: np.random.Generator) -> Array:
    """Standard normal weights on the `typical` errors, given the emulator's `errors`, (q, r)."""
    sds = np.sqrt(components.variances)
    axes, shares, turns = linalg.svd(components.typical / sds, full_matrices=False)
    free = rng.standard_normal((len(errors), len(axes)))
    expected = (errors / sds) @ turns.T * shares
    removed = free @ axes * (1 - np.sqrt(np.maximum(1 - shares**2, 0)))
    return np.asarray(free + (expected - removed) @ axes.T)


@dataclass(frozen=True)
class _Source:
    """A regression, at the draws."""

    regression: KernelRegression
    rows: Indices  # of the values that it is given
    covariances: Array
    mixtures: Array
    remoteness: float
    common_scale: float | None = None  # of its errors, if the posterior has assumed one

    def drawn(self, values: Array, measured: bool = False) -> tuple[Array, Array]:
        """With the standard deviation of the error in each column."""
        regression, values = self.regression, values[self.rows]
        typical = typical_errors(regression, values, 1)
        latest = np.mean(regression.left_out(values)[-regression.latest :] ** 2, axis=0)
        scales = np.sqrt(self.remoteness * latest / (np.sum(typical**2, axis=0) + 1e-300))
        if (common := self.common_scale) is not None:
            alike = (scales < _CLEARLY_OTHER * common) & (common < _CLEARLY_OTHER * scales)
            scales = np.where(alike | measured, common, scales)
        errors = self.mixtures @ (typical * scales)
        expected = regression.centre(values) + self.covariances @ regression.coefficients(values)
        return expected + errors, errors.std(axis=0)

    def matched(self, values: Array, rng: np.random.Generator) -> Array | None:
        """For one column: the values of runs for which the regression expected about the same
        (predictive mean matching; Little 1988). None if the draws lie beyond those runs.
        """
        regression, values = self.regression, values[self.rows]
        expected = regression.centre(values) + self.covariances @ regression.coefficients(values)
        donors = slice(-_DONOR_BATCHES * regression.latest, None)
        theirs = (values - regression.left_out(values[:, None])[:, 0])[donors]
        # Or a regression that expects the same everywhere would choose the same few runs.
        blur = _BLUR * values[donors].std()
        theirs, expected = rng.normal(theirs, blur), rng.normal(expected, blur)
        if np.mean((theirs.min() <= expected) & (expected <= theirs.max())) < _LEAST_WITHIN:
            return None
        order = np.argsort(theirs, kind="stable")
        places = np.searchsorted(theirs[order], expected) + rng.integers(
            -_DONORS, _DONORS, len(expected)
        )
        return np.asarray(values[donors][order][np.clip(places, 0, len(order) - 1)])


@dataclass(frozen=True)
class EnsembleOutputs:
    """The near runs are the emulation's, and then any that were kept from it for the check."""

    emulation: Emulation
    points: Array
    mixtures: Array
    scale: float  # as in `Components`
    own_emulators: bool  # whether an output is also tried with a kernel of its own

    def __call__(
        self,
        near: NearRuns,
        read: Callable[[int], Array],
        chosen: Indices,
        rng: np.random.Generator,
        gauge: Gauge | None,
    ) -> Iterator[tuple[slice, Array]]:
        if isinstance(gauge, LinearEquations):
            equations = Equations(gauge, self.emulation.problem.space)
            yield slice(None), equations.sums(self.points[chosen])
            return
        sources = []
        if np.isin(self.emulation.rows, near.rows).all():
            sources.append(self._shared(chosen))
        if not sources or (self.own_emulators and gauge is None):
            sources.append(self._own(near, read, chosen, rng))
        for part, values in in_parts(near.rows, read, len(chosen)):
            finite = finite_values(values)
            drawn = sources[0].drawn(finite, True)[0] if gauge else _surest(sources, finite, rng)
            yield part, like_runs(drawn, values, near.noisy)

    def _shared(self, chosen: Indices) -> _Source:
        rows = np.arange(len(self.emulation.rows))
        return self._source(
            self.emulation.regression, rows, chosen, self.mixtures[chosen], self.scale
        )

    def _own(
        self,
        near: NearRuns,
        read: Callable[[int], Array],
        chosen: Indices,
        rng: np.random.Generator,
    ) -> _Source:
        """A forecast may turn on parameters that the measurements ignore."""
        emulation = self.emulation
        regression = KernelRegression.fit(
            emulation.standardised(near.points),
            standardised_sample(near.rows, read),
            int(near.inside.sum()),
            emulation.problem.scores.root,
        )
        mixtures = rng.standard_normal((len(chosen), len(near.rows)))
        known = self.mixtures[np.ix_(chosen, np.isin(emulation.rows, near.rows))]
        mixtures[:, np.isin(near.rows, emulation.rows)] = known
        return self._source(regression, np.arange(len(near.rows)), chosen, mixtures)

    def _source(
        self,
        regression: KernelRegression,
        rows: Indices,
        chosen: Indices,
        mixtures: Array,
        scale: float | None = None,
    ) -> _Source:
        queries = self.emulation.standardised(self.points[chosen])
        covariances = regression.covariances(queries)[0]
        return _Source(
            regression, rows, covariances, mixtures, regression.remoteness(queries), scale
        )


def _surest(sources: list[_Source], values: Array, rng: np.random.Generator) -> Array:
    """Each column by the source with the least error. One that is positive and ranges widely may be
    drawn in logarithms. One that jumps has no normal errors, and takes the values of real runs.
    """
    wide = np.flatnonzero(is_wide(values))
    best = np.zeros((len(sources[0].mixtures), values.shape[1]))
    least = np.full(values.shape[1], np.inf)
    jumps = _jumps(values[-_DONOR_BATCHES * sources[0].regression.latest :])
    for source in sources:
        drawn, errors = source.drawn(values)
        logs, log_errors = source.drawn(np.log(values[:, wide]))
        by_logs = np.exp(np.minimum(logs, MOST_LOG))
        # An error that could take a positive value below zero is no normal one.
        surer = log_errors * by_logs.mean(axis=0) < errors[wide]
        surer |= drawn[:, wide].min(axis=0) < 0
        drawn[:, wide[surer]] = by_logs[:, surer]
        errors[wide[surer]] = (log_errors * by_logs.mean(axis=0))[surer]
        for column in np.flatnonzero(jumps & (errors < least)):
            if (matched := source.matched(values[:, column], rng)) is not None:
                drawn[:, column] = matched
        best = np.where(errors < least, drawn, best)
        least = np.minimum(errors, least)
    return best


def _jumps(values: Array) -> Mask:
    """Whether many runs give one value, as below a threshold, or they fall into two groups."""
    steps = np.diff(np.sort(values, axis=0), axis=0)
    tied = np.mean(steps == 0, axis=0) > _TIED
    parted = steps[1:-1].max(axis=0, initial=0) > _GAP * steps.sum(axis=0)
    return np.asarray(steps.any(axis=0) & (tied | parted))
