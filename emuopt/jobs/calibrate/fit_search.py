"""Looking for every good fit, by descents on the residuals of real runs.

After the first descent, each parameter's profile is scanned. Further descents start at good runs
that lie off the slopes of the known fits; or at minima of the emulator that could be as good; or
else at runs that lie far from all earlier descents. If the best fit is poor, one descent fits the
early part of the record first, where a model that oscillates has not yet fallen out of step.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.emulators.thinning import thin
from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.engines.local.least_squares import ResidualDescent
from emuopt.jobs.calibrate.likelihood import Likelihood
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.archive import Archive

Roots = Callable[[int], Array]  # a run's residuals, by its row in the archive


@dataclass(frozen=True)
class SearchTuning:
    """All were tuned on `benchmarks.audit --first 1000` and `benchmarks.records --part tuned`."""

    radius: float = 0.1  # of a descent's first steps
    least_gain: float = 0.5  # in deviance, over a window of runs, for a descent to go on
    least_share: float = 0.04  # of the sum of squares, likewise
    slow_share: float = 0.1  # likewise, for a descent that only prepares for another
    least_progress: float = 0.15  # of the way to the best fit, over that window
    promising: float = 0.2  # the quantile of such runs' deviances, for one to start a descent
    misses: int = 2  # that end a climb
    same_fit: float = 0.04  # a distance in the unit cube
    starts_per_axis: int = 8  # of descents on the emulator
    profile_points: int = 16  # on each axis, from which a scan chooses
    scan_runs_per_axis: float = 1.5
    widest_gap: float = 0.3  # beyond which a scan gains nothing by going further
    poor_fit: float = 0.4  # of a record's variance left unexplained, as by a model out of step
    hope: float = 2.0  # times its expected error, by which the emulator may overstate a misfit
    sure: float = 0.05  # that error as a share of the misfit, at which no fit can hide
    early_shares: tuple[float, ...] = (0.3, 0.55)  # of the record, that are fitted in turn


TUNING = SearchTuning()


class _Reweighted:
    """An engine as a descent sees it, with other residuals than its own."""

    def __init__(self, engine: SequentialEngine, roots: Roots) -> None:
        self._engine, self._roots = engine, roots
        self.domain, self.dimension = engine.domain, engine.dimension
        self.batch_size, self.is_new = engine.batch_size, engine.is_new
        self.archive = Archive(engine.dimension)
        self.update()

    def update(self) -> None:
        source = self._engine.archive
        rows = list(range(len(self.archive), len(source)))
        roots = [self._roots(row) if source.succeeded[row] else None for row in rows]
        values = np.array([np.nan if one is None else one @ one for one in roots])
        self.archive.add(source.points[rows], values, source.constraint_values[rows], roots)


class FitSearch:
    """`ends` are the runs at which descents have ended."""

    def __init__(
        self,
        engine: SequentialEngine,
        problem: InverseProblem,
        posterior: Callable[[], EmulatedPosterior],
    ) -> None:
        self._engine, self._archive = engine, engine.archive
        self._problem, self._posterior = problem, posterior
        self.ends: list[int] = []
        self._visited: list[int] = []  # the runs of all descents
        self._scanned: list[tuple[int, float]] = []  # axes, with the places on them
        self._tried: list[int] = []  # the runs at minima of the emulator
        self._tried_early = False
        self.exhausted = False  # whether no other fit can be left

    def first_fit(self, last: float) -> Steps[None]:
        """It may go on until there are `last` runs.

        Error parameters that are estimated at a poor fit mislead, so it starts without them.
        """
        best = Likelihood(self._problem, self._archive).best
        if not self._problem.is_least_squares:
            best = yield from self._descend(self._plain_roots, best, last, self._slowed)
        if self._problem.is_least_squares or self._engine.batch_size > 1:
            best = yield from self._polish(best, last)
        self.ends.append(best)
        yield from self.climb(last)

    def climb(self, last: float) -> Steps[None]:
        """Run the peak of the emulated posterior, again for as long as that proves right.

        The emulator has a length scale for each axis, so it follows a valley beside a kink, where
        a descent would crawl. Each step waits for the last, which would leave a batch idle.
        """
        misses = 0 if self._engine.batch_size == 1 else TUNING.misses
        while misses < TUNING.misses and len(self._archive) < last:
            point, gain = self._posterior().most_probable()
            if gain < TUNING.least_gain or not self._engine.is_new(point):
                return
            yield point[None]
            self._visited.append(len(self._archive) - 1)
            if self._posterior().likelihood.best == self._archive.find(point):
                self.ends.append(len(self._archive) - 1)
            else:
                misses += 1

    def scan(self, last: float) -> Steps[None]:
        """Run points of each parameter's profile: it is held, and the emulator fits the others.

        A threshold in a model often hides a better fit along one parameter. Runs go to the widest
        gaps in the profiles that rise least.
        """
        posterior, engine = self._posterior(), self._engine
        best, d = self._archive.points[posterior.likelihood.best], engine.dimension
        if self._is_sure(posterior):
            return
        axes = np.repeat(np.arange(d), TUNING.profile_points)
        held = axes[:, None] == np.arange(d)
        strata = np.arange(len(axes)) % TUNING.profile_points + engine.rng.random(len(axes))
        starts = engine.domain.snap(np.where(held, strata[:, None] / TUNING.profile_points, best))
        # The emulator is rough far from the best fit, so the others move only for a large gain.
        small_rise = self._small_rise(posterior)
        points = posterior.profile_from(starts, held, best, np.sqrt(small_rise) / TUNING.radius)
        places = starts[held]
        rises = np.maximum(posterior.deviance(points) - posterior.deviance(best[None]), 0)
        worths = posterior.allows(points) / (rises + small_rise)
        gaps = np.minimum(np.abs(places - best[axes]), TUNING.widest_gap)
        for axis, place in self._scanned:
            gaps = np.where(axes == axis, np.minimum(gaps, np.abs(places - place)), gaps)
        picks = []
        for _ in range(int(min(TUNING.scan_runs_per_axis * d, last - len(self._archive)))):
            picks.append(pick := int(np.argmax(gaps * worths)))
            self._scanned.append((axes[pick], places[pick]))
            nearer = np.minimum(gaps, np.abs(places - places[pick]))
            gaps = np.where(axes == axes[pick], nearer, gaps)
        yield points[picks]

    def other_fit(self, last: float) -> Steps[None]:
        """One more try, or else the finding that the search is `exhausted`."""
        posterior = self._posterior()
        sure = self._is_sure(posterior)
        if not sure and self._may_be_out_of_step(posterior.likelihood):
            start = yield from self._fit_early_part(last)
        elif (start := self._run_off_the_slope(posterior)) is None:
            if len(hoped := self._hoped_minima(posterior)[: self._engine.batch_size]):
                yield hoped
                start = self._promising(hoped)
            else:
                start = None if sure else self._remote_run(posterior)
                self.exhausted = start is None
        if start is None:
            return
        # A run that fits well already needs no descent: the rounds will map its surroundings.
        if self._behind(self._posterior().likelihood, start) > posterior.margin:
            start = yield from self._polish(start, last)
        self._visited.append(start)
        self.ends.append(start)

    def _plain_roots(self, row: int) -> Array:
        residuals = self._archive.residuals[row]
        assert residuals is not None
        return self._problem.goal.weighted(residuals)

    def _polish(self, start: int, last: float) -> Steps[int]:
        """Descend on the likelihood, again for as long as that changes the error parameters."""
        while True:
            likelihood = Likelihood(self._problem, self._archive, at=start)
            stalled = functools.partial(self._stalled, likelihood)
            end = yield from self._descend(likelihood.roots, start, last, stalled)
            gain = likelihood.deviances[start] - np.sum(likelihood.roots(end) ** 2)
            settled = self._problem.is_least_squares or gain < max(self._count / 4, 3)
            if settled or len(self._archive) >= last or self._has_returned(likelihood, end):
                return end
            start = end

    @property
    def _count(self) -> int:
        return self._problem.measurements

    def _descend(
        self, roots: Roots, start: int, last: float, is_done: Callable[..., bool]
    ) -> Steps[int]:
        view = _Reweighted(self._engine, roots)
        before, window = len(self._archive), self._engine.dimension // 2 + 4
        descent = ResidualDescent(view, start, TUNING.radius)  # type: ignore[arg-type]

        def ends(costs: list[float]) -> bool:
            gain = np.inf
            if len(costs) > window and costs[-window] < np.inf:
                gain = costs[-window] - costs[-1]
            return len(self._archive) >= last or is_done(view.archive, descent.index, gain)

        for points in descent.run(ends):
            yield points
            view.update()
        self._visited += [start, *range(before, len(self._archive))]
        return descent.index

    def _slowed(self, archive: Archive, row: int, gain: float) -> bool:
        return gain < TUNING.slow_share * archive.costs[row] < np.inf

    def _stalled(self, likelihood: Likelihood, archive: Archive, row: int, gain: float) -> bool:
        if (cost := archive.costs[row]) == np.inf:
            return False
        # Where sigma is estimated, it falls with the misfit.
        unit = min(cost / self._count, 1) if self._problem.estimates_sigma else 1
        behind = unit * self._behind(likelihood, row)
        enough = TUNING.least_gain * unit, TUNING.least_share * cost, TUNING.least_progress * behind
        return gain < max(enough) or self._has_returned(likelihood, row)

    def _behind(self, likelihood: Likelihood, row: int) -> float:
        """In deviance, beside the best run before this descent."""
        return likelihood.profile_deviance(row) - likelihood.profile_deviance(likelihood.best)

    def _has_returned(self, likelihood: Likelihood, row: int) -> bool:
        """To where an earlier descent ended, with no better fit."""
        return (
            bool(self._is_known(self._archive.points[[row]])[0])
            and self._behind(likelihood, row) > 0
        )

    def _is_known(self, points: Array, reach: float = 1) -> Mask:
        gaps = cdist(points, self._archive.points[self.ends]).min(axis=1, initial=np.inf)
        return np.asarray(gaps < reach * TUNING.same_fit * np.sqrt(self._engine.dimension))

    def _small_rise(self, posterior: EmulatedPosterior) -> float:
        """In deviance. On a long record, one that is small beside the misfit is many units."""
        return posterior.margin + self._count / 10

    def _run_off_the_slope(self, posterior: EmulatedPosterior) -> int | None:
        """The best of the good runs that lie on no plain slope down to a known fit.

        Half way down the side of a bowl, a quarter of the rise is left.
        """
        archive, likelihood = self._archive, posterior.likelihood
        rows = np.setdiff1d(np.flatnonzero(archive.feasible), self._visited)
        rows = rows[~self._is_known(archive.points[rows], reach=2)]
        rises = np.array([self._behind(likelihood, row) for row in rows])
        good = rises < self._small_rise(posterior)
        rows, rises = rows[good], rises[good]
        if not len(rows):
            return None
        points, ends = archive.points[rows], archive.points[self.ends]
        nearest = ends[cdist(points, ends).argmin(axis=1)]
        halfway = self._engine.domain.snap((points + nearest) / 2)
        top, middle, foot = map(posterior.deviance, (points, halfway, nearest))
        off = middle - foot > (top - foot) / 3 + 1
        return int(rows[off][np.argmin(rises[off])]) if off.any() else None

    def _promising(self, points: Array) -> int | None:
        """The best of their runs, if it beats most runs that no descent chose."""
        archive, profile = self._archive, self._posterior().likelihood.profile_deviance
        rows = [row for row in map(archive.find, points) if row is not None]
        self._tried += rows
        if not (rows := [row for row in rows if archive.succeeded[row]]):
            return None
        others = np.setdiff1d(np.flatnonzero(archive.succeeded), self._visited)
        usual = np.quantile([profile(row) for row in (*others, *rows)], TUNING.promising)
        return best if profile(best := min(rows, key=profile)) <= usual else None

    def _hoped_minima(self, posterior: EmulatedPosterior) -> Array:
        """The emulator's, that could be good fits and that no descent has reached; best first."""
        engine, deviances = self._engine, posterior.likelihood.deviances
        best = self._archive.points[posterior.likelihood.best]
        random = engine.domain.sample(TUNING.starts_per_axis * engine.dimension, engine.rng)
        runs = posterior.emulator.points
        good = runs[thin(runs, deviances[posterior.rows], TUNING.radius, len(random) // 2)]
        ends = posterior.minima_from(np.vstack([random, good, engine.domain.neighbours(best)]))
        ends = ends[posterior.allows(ends) & ~self._is_known(ends)]
        tried = cdist(ends, self._archive.points[self._tried]).min(axis=1, initial=np.inf)
        ends = ends[(tried > TUNING.same_fit) & np.array([*map(engine.is_new, ends)], dtype=bool)]
        if len(ends):
            ends = ends[~self._joins_a_fit(posterior, ends)]
        if not len(ends):
            return ends
        misfits, unexplained = posterior.deviance(ends), posterior.unexplained(ends)
        hopes = np.sqrt(misfits) - TUNING.hope * np.sqrt(unexplained)
        order = thin(ends, misfits + unexplained, TUNING.radius)
        order = order[np.argsort((misfits + unexplained)[order])]
        return ends[order[hopes[order] < np.sqrt(deviances.min() + posterior.margin)]]

    def _joins_a_fit(self, posterior: EmulatedPosterior, points: Array) -> Mask:
        """Whether the emulator shows no rise on the way from each point to some descent's end."""
        joined, own = np.zeros(len(points), dtype=bool), posterior.deviance(points)
        for end in self._archive.points[self.ends]:
            path = [points + share * (end - points) for share in (0.25, 0.5, 0.75, 1)]
            heights = [posterior.deviance(self._engine.domain.snap(part)) for part in path]
            joined |= np.max(heights, axis=0) < np.maximum(own, heights[-1]) + 1
        return joined

    def _is_sure(self, posterior: EmulatedPosterior) -> bool:
        points = self._engine.domain.sample(200, self._engine.rng)
        if not len(points := points[posterior.allows(points)]):
            return True
        shares = posterior.unexplained(points) / (posterior.deviance(points) + 1)
        return bool(np.quantile(shares, 0.95) < TUNING.sure**2)

    def _may_be_out_of_step(self, likelihood: Likelihood) -> bool:
        """Whether even the run with the least plain misfit misses much of some record, and a fit
        of its early part is yet to be tried.
        """
        early = self._problem.early_part(TUNING.early_shares[0]).sum()
        if self._tried_early or early <= self._engine.dimension:
            return False
        parts = zip(likelihood.models, likelihood.errors_of(self._archive.best_index), strict=True)
        for model, errors in parts:
            observed = (model.gauge.observed / model.units)[model.gauge.fitted]
            if len(errors) > 1 and np.mean(errors**2) > TUNING.poor_fit * observed.var():
                return True
        return False

    def _remote_run(self, posterior: EmulatedPosterior) -> int | None:
        """The best of the runs that are further than most from every descent."""
        archive = self._archive
        rows = np.setdiff1d(np.flatnonzero(archive.succeeded), self._visited)
        gaps = cdist(archive.points[rows], archive.points[self._visited]).min(axis=1)
        rows, gaps = rows[gaps > TUNING.radius], gaps[gaps > TUNING.radius]
        if not len(rows):
            return None
        rows = rows[gaps >= np.median(gaps)]
        return int(rows[np.argmin(posterior.likelihood.deviances[rows])])

    def _fit_early_part(self, last: float) -> Steps[int | None]:
        self._tried_early, start = True, None
        for share in TUNING.early_shares:
            early = self._problem.early_part(share)

            def roots(row: int, early: Mask = early) -> Array:
                return self._plain_roots(row)[early]

            if start is None:
                start = _Reweighted(self._engine, roots).archive.best_index
            start = yield from self._descend(roots, start, last, self._slowed)
        return start
