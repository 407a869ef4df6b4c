"""The design near an optimum with the best worst case, or the best mean, within the allowed risks.

Each round fits GPs to the runs around the present design, over the design's parameters and the
uncertain inputs together. It moves, within a trust region, to the GPs' best design. Then it runs
the points that could prove that design wrong: those that could be worst, and those that tell most
of its risk. The worst case is treated as in Bertsimas, Nohadani and Teo (2010), but on a model.
Once the design has settled, the same is tried from each other choice, and each next size.

Shapes: a point is (d,), in the unit cube.
"""

from dataclasses import dataclass

import numpy as np

from emuopt.design import latin_hypercube
from emuopt.engines.engine import Engine, Steps
from emuopt.jobs.robust.selection.risk import DesignRisk, RiskSettings
from emuopt.jobs.robust.selection.risk_target import Aim
from emuopt.jobs.robust.selection.robust_models import WORST, Merit, Outlook, Walls
from emuopt.space.domain import Array
from emuopt.surfaces.local import Memory


@dataclass(frozen=True)
class RobustTuning:
    """Tuned on `benchmarks.robust` and `benchmarks.audit --jobs risk`, both with `--first 1000`.

    A unit is an input's tolerance.
    """

    first_radius: float = 0.6  # of the trust region, in units along each axis
    usual_radius: float = 1.2  # beyond which it grows only on a straight way
    longest_step: float = 0.15  # of a range
    most_halvings: int = 4  # of the radius, in one round
    least_blind_radius: float = 0.1
    settled_move: float = 0.03  # in units
    settled_error: float = 0.03  # of the GP at the runs that check it, as a share of their spread
    settled_gain: float = 0.004  # of the values' first spread, that a move is expected to gain
    spare_margin: float = 0.1  # of a constraint's spread
    spacing: float = 0.02  # in units, between a check and any other run
    most_rounds: int = 200
    noisy_rounds: int = 14  # among which the runs are shared, since no one round settles anything
    first_share: float = 0.5  # of the runs, for the first sizes and choices if there are others
    bold_share: float = 0.6  # of the runs, after which it turns cautious even if it is unsettled
    trial_rounds: int = 2  # before another choice can be given up
    trial_radius: float = 2.0  # within which it must then promise to be better


TUNING = RobustTuning()


class RobustSearch:
    """`others` are the optima whose basins it keeps out of."""

    def __init__(self, engine: Engine, settings: RiskSettings, start: Array, others: Array) -> None:
        self._archive, self._rng = engine.archive, engine.rng
        self._batch_size = engine.batch_size
        self._settings = settings
        self._tolerances = settings.tolerances
        self._space = settings.tolerances.space
        self._start = start
        self._walls = self._walls_around(start, others)
        self._memory = Memory()
        self._radius = TUNING.first_radius
        self._spread = 0.0  # of the objective over the first region
        self._tried: set[bytes] = set()  # the sizes and choices at which a design has settled
        self._known: set[bytes] = set()  # the choices at which the first runs have been made
        self.share = Aim.share  # of the allowed risk, at which it aims
        self.centre = start

    @property
    def units(self) -> Array:
        return self._settings.units(self._tolerances.region_at(self.centre))

    def is_beside(self, point: Array) -> bool:
        """Whether the present design is that one, for all practical purposes."""
        return bool(np.all(np.abs(self.centre - point) <= TUNING.settled_move * self.units))

    def possible_gain(self, criterion: str) -> float:
        """Of one move, on the runs so far."""
        self._radius = TUNING.usual_radius
        outlook = self._outlook(criterion)
        best = outlook.best_on_levels(self._steps(), self._tolerances.stepped, self._walls)
        return outlook.merit(self.centre)[1] - outlook.merit(best)[1]

    def run(self, criterion: str, until: int) -> Steps[Array]:
        """Until it has settled, or the archive holds `until` runs. Returns the design."""
        if not self._untried():
            yield from self._descend(criterion, until)
            return self.centre
        merit = yield from self._descend(criterion, self._part(until, TUNING.first_share))
        best, last = self.centre, self._part(until, TUNING.first_share)
        while len(self._archive) < last and (waiting := self._untried()):
            outlook = self._outlook(criterion)
            self.centre = min(waiting, key=lambda centre: outlook.merit(centre)[::-1])
            share = max(1 / len(waiting), TUNING.first_share)
            trial = yield from self._descend(criterion, self._part(last, share), rival=merit)
            if trial < merit:
                best, merit = self.centre, trial
            self.centre = best
        yield from self._descend(criterion, until, hold_levels=True)
        return self.centre

    def _part(self, until: int, share: float) -> int:
        """The number of runs at which that share of those up to `until` will have been made."""
        return len(self._archive) + int(share * max(until - len(self._archive), 0))

    def _levels(self, centre: Array) -> bytes:
        return centre[self._tolerances.discrete].round(9).tobytes()

    def _untried(self) -> list[Array]:
        """The designs that differ from the present one by one choice, or one size."""
        designs = self._tolerances.neighbours(self.centre)
        return [design for design in designs if self._levels(design) not in self._tried]

    def _descend(
        self, criterion: str, until: int, rival: Merit | None = None, hold_levels: bool = False
    ) -> Steps[Merit]:
        """With a `rival`, the sizes are held, and it gives up once it cannot beat that."""
        hold_levels = hold_levels or rival is not None
        first_runs = self._first_runs()[: max(until - len(self._archive), 0) // 2]
        yield first_runs
        self._radius, settled, last = TUNING.first_radius, 0, np.zeros(len(self.centre))
        visited, bold_until = [self.centre], self._part(until, TUNING.bold_share)
        cautious, count = len(self._archive) >= bold_until, self._round_size(until)
        for turn in range(TUNING.most_rounds):
            cautious = cautious or len(self._archive) >= until
            outlook = self._outlook(criterion, cautious)
            before = self.centre
            self._move(outlook, hold_levels)
            move = (self.centre - before) / np.maximum(self._strides(), 1e-12)
            self._resize(move, last)
            visited.append(self.centre)
            last = move
            is_seen = turn >= TUNING.trial_rounds or (turn and not len(first_runs))
            if rival and is_seen and self._promise(outlook) > rival:
                break
            if len(self._archive) >= until or (settled >= 2 and cautious):
                break
            assessed = outlook.risk_at(self.centre)
            if not cautious and (settled or len(self._archive) >= bold_until):
                cautious = True
                if not rival:
                    yield assessed.probes()[: (until - len(self._archive)) // 2]
            checks = self._checks(criterion, outlook, assessed, count)[: until - len(self._archive)]
            yield checks
            is_done = self._is_still(outlook, before, move) and self._is_known(outlook, checks)
            is_done = is_done and (assessed.doubt(exact=False) <= 1 or not len(checks))
            settled = settled + 1 if is_done else 0
        # Of the last designs, the best when the models' errors are counted against each.
        recent = [one for one in visited[-8:] if self._space.allows(one[None])[0]]
        self.centre = min(recent or [self._start], key=lambda one: outlook.merit(one, doubt=1))
        self._tried |= {self._levels(self.centre), *([self._levels(visited[0])] if rival else [])}
        return outlook.merit(self.centre, doubt=1)

    def _move(self, outlook: Outlook, hold_levels: bool) -> None:
        """To the models' best design, in a trust region that shrinks until they can see so far."""
        stepped, start = self._tolerances.stepped, self.centre
        for _ in range(TUNING.most_halvings):
            self.centre = outlook.best_on_levels(self._steps(hold_levels), stepped, self._walls)
            # The next size can only be tried, however little is known of it.
            if np.any((self.centre != start) & stepped) or not outlook.is_blind(self.centre):
                return
            self._radius = max(self._radius / 2, TUNING.least_blind_radius)

    def _outlook(self, criterion: str, cautious: bool = True) -> Outlook:
        further = np.maximum(self._steps() / 2, self._tolerances.step_sizes(self.centre))
        how = self._archive, further, self._memory, Aim(self.share, cautious), self._rng
        outlook = Outlook(self._settings, self.centre, criterion, *how)
        self._spread = self._spread or outlook.spread
        return outlook

    def _strides(self) -> Array:
        """A unit of a move along each axis."""
        strides = np.maximum(self.units, self._tolerances.step_sizes(self.centre))
        return strides * self._tolerances.movable

    def _steps(self, hold_levels: bool = False, radius: float | None = None) -> Array:
        """The trust region's reach along each axis."""
        strides = self._strides()
        longest = np.maximum(TUNING.longest_step, TUNING.usual_radius * strides)
        steps = np.minimum((radius or self._radius) * strides, longest)
        return steps * ~self._tolerances.stepped if hold_levels else steps

    def _promise(self, outlook: Outlook) -> Merit:
        """The best that the present sizes and choices could give."""
        steps = self._steps(True, TUNING.trial_radius * max(self._radius, TUNING.usual_radius))
        return outlook.merit(outlook.best_within(self.centre, steps, self._walls), doubt=-1)

    def _first_runs(self) -> Array:
        """A region's own runs tell nothing of the inputs that have no tolerance, and those at one
        choice tell little of another.
        """
        region, tolerances = self._tolerances.region_at(self.centre), self._tolerances
        choices = self.centre[tolerances.discrete & ~tolerances.stepped].tobytes()
        if choices in self._known:
            return self._archive.points[:0]
        exact = tolerances.movable & (~region.axes | tolerances.stepped)
        count = 2 * int(exact.sum() + exact.any())
        if self._known:
            count = int(np.count_nonzero(tolerances.movable | region.axes)) + 2
        self._known.add(choices)
        if not count:
            return self._archive.points[:0]
        points = region.from_local(1.3 * region.sample(count, self._rng))
        shifts = 2 * latin_hypercube(count, len(exact), self._rng) - 1
        return region.mirrored(points + np.where(exact, self._strides() * shifts, 0.0))

    def _walls_around(self, start: Array, others: Array) -> Walls:
        """The bounds, and the planes midway to the other optima."""
        low, high = self._tolerances.design_bounds
        axes, toward = np.eye(len(start)), others - start
        midway = np.sum(toward * (others + start) / 2, axis=1)
        return Walls(np.vstack([axes, -axes, toward]), np.concatenate([high, -low, midway]))

    def _resize(self, move: Array, last: Array) -> None:
        full = np.linalg.norm(self._steps() / np.maximum(self._strides(), 1e-12))
        cosine = move @ last / (np.linalg.norm(move) * np.linalg.norm(last) + 1e-300)
        reach = np.linalg.norm(move) / (full + 1e-300)
        if cosine < -0.3:  # it has overshot
            least = TUNING.settled_move * (5 if self._settings.noisy else 0.5)
            self._radius = max(0.6 * min(self._radius, 2 * self._radius * reach + 0.5), least)
        elif reach > 0.9 and self._radius < TUNING.usual_radius:
            self._radius = min(1.5 * self._radius, TUNING.usual_radius)
        elif reach > 0.7 and cosine > 0.7:
            self._radius *= 2 if self._steps().max(initial=0) else 1
        elif reach < 0.3 and self._radius > TUNING.usual_radius:
            self._radius = max(self._radius / 2, TUNING.usual_radius)

    def _round_size(self, until: int) -> int:
        count = max(2, int(np.count_nonzero(self.units)) // 2, self._batch_size)
        if self._settings.noisy:
            return max(count, (until - len(self._archive)) // TUNING.noisy_rounds)
        return count

    def _checks(self, criterion: str, outlook: Outlook, assessed: DesignRisk, count: int) -> Array:
        """At least one is for the objective, and the others for the risk if that is in doubt."""
        wanted = count - 1 if assessed.doubt(exact=False) > 1 else min(count // 2, count - 1)
        chosen = assessed.most_telling(max(wanted, 1))
        points = self.centre + self._rng.permutation(outlook.offsets.spread)
        if self._settings.noisy:  # slopes show through the noise only from some way off
            points = points + self._strides() * self._rng.uniform(-1, 1, points.shape)
        elif criterion == WORST:
            highest = self.centre + outlook.shifts_at(self.centre)
            mean, sd = outlook.objective.predict(highest)
            points = highest[np.argsort(-(mean + 2 * sd))][: 4 * count]
            if outlook.step:
                facing = outlook.step.most_telling(self.centre)
                points = np.vstack([facing[: count - 1], points])
        points, units = self._space.snap(points), np.maximum(self.units, 1e-6)
        count = max(count, len(chosen) + 1)
        for point in points[self._space.allows(points)]:
            gaps = np.abs((np.vstack([self._archive.points, chosen]) - point) / units).max(axis=1)
            if len(chosen) < count and gaps.min() > TUNING.spacing:
                chosen = np.vstack([chosen, point])
        return chosen

    def _is_still(self, outlook: Outlook, before: Array, move: Array) -> bool:
        if np.abs(move).max() < TUNING.settled_move:
            return True
        gain = (outlook.cost(before)[0] - outlook.cost(self.centre)[0]) * outlook.spread
        was_safe = not outlook.merit(before)[0]
        # However little it saves, a design that is safer than it need be moves on.
        margin = max((target(self.centre)[0] for target in outlook.targets), default=0)
        is_spare = margin < -TUNING.spare_margin and np.abs(move).max() > self._radius / 2
        return was_safe and not is_spare and abs(gain) < TUNING.settled_gain * self._spread

    def _is_known(self, outlook: Outlook, checks: Array) -> bool:
        """Whether the objective at the checks was as its model expected."""
        if self._settings.noisy:
            return False
        archive, region = self._archive, self._tolerances.region_at(self.centre)
        checks = checks[region.contains(checks, 1.5)]
        values = archive.values[[archive.index(point) for point in checks]]
        inside = archive.values[region.contains(archive.points, 1.5)]
        spread = np.nanmax(inside, initial=-np.inf) - np.nanmin(inside, initial=np.inf)
        spread = spread if spread > 0 else np.nanmax(np.abs(archive.values))
        errors = np.abs(values - outlook.objective.mean(checks))
        return not np.any(errors > TUNING.settled_error * spread)
