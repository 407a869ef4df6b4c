"""Draws from the emulated posterior.

The chains start at the latest runs. The emulator's error and the gauges' own both depend on where
the posterior lies, so each is estimated again as the chains settle.
"""

from dataclasses import dataclass, replace

import numpy as np

from emuopt.jobs.calibrate.ensemble.density import Conditions, Density
from emuopt.jobs.calibrate.ensemble.emulation import Components, Emulation
from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors
from emuopt.jobs.calibrate.ensemble.hamiltonian import Chains
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.space.domain import Array


@dataclass(frozen=True)
class Draws:
    points: Array  # (q, d), in the unit cube
    coordinates: Array  # (q, u), of the error parameters
    components: Array  # (q, r)
    emulator_errors: Array  # (q, r), which are part of those


class Sampler:
    """It counts only a share of the emulator's variance, the `doubt`."""

    def __init__(self, emulation: Emulation, rng: np.random.Generator, doubt: float = 1) -> None:
        self.emulation, self._rng = emulation, rng
        self.conditions, problem = Conditions(emulation), emulation.problem
        scores = problem.scores.scores(self._starts())
        errors, remoteness = emulation.first_errors, 1.0
        for number in range(TUNING.passes):
            if number:
                scores = self.density.scores(self._chains.positions)
                places = emulation.standardised(problem.scores.points(scores))
                remoteness = emulation.regression.remoteness(places)
                errors = GaugeErrors(problem, self._typical_errors())
            components = Components.of(emulation, errors, doubt * remoteness)
            most_steps = _most_steps(emulation, errors, components)
            passable = self._passable(components, scores, most_steps)
            # Whether the ridge's width, more than the emulator's error, keeps draws from fitting.
            self.is_eased = bool(passable.variances.sum() > 2 * components.variances.sum() + 1)
            self.density: Density = Density(self.conditions, errors, passable, scores)
            self._chains: Chains = self._started_at(scores, most_steps)
            self.warm_up(TUNING.warm_up)

    def warm_up(self, moves: int) -> None:
        for _ in range(moves):
            self._move(adapt=True)
        self._chains.restart_strays(self._rng)
        self._move(adapt=False)  # so that a restarted chain leaves its twin

    def draw(self, moves: int, temperature: float = 1) -> Draws:
        """All the chains after each move, in turn. See `Density.dispersed` for the temperature."""
        parts = []
        for _ in range(moves):
            self._move(adapt=False)
            positions = self._chains.positions
            parts.append([positions, self._chains.held, *self.density.drawn(positions, self._rng)])
        positions, *others = map(np.vstack, zip(*parts, strict=True))
        return Draws(self.density.points(self.density.dispersed(positions, temperature)), *others)

    def slopes(self) -> Array:
        """Of each chain's energy, by the emulated components."""
        return self.density.slopes(self._chains.positions, self._chains.held)

    def _starts(self) -> Array:
        archive, rows = self.emulation.archive, self.emulation.latest
        if archive.feasible[rows].any():
            rows = rows[archive.feasible[rows]]
        return archive.points[np.resize(rows[::-1], TUNING.chains)]

    def _passable(self, components: Components, scores: Array, most_steps: int) -> Components:
        """Precise measurements of a few combinations leave a thin, curved ridge, which no sampler
        can follow in so many steps. So a component's error is made at least a share of its bend:
        how far it departs from a straight line between two chains.
        """
        others, prior = np.roll(scores, 1, axis=0), self.emulation.problem.scores
        first, middle = (
            self.emulation.covariances(prior.points(own))[0] @ components.coefficients
            for own in (scores, (scores + others) / 2)
        )
        bends = np.mean((middle - (first + np.roll(first, 1, axis=0)) / 2) ** 2, axis=0)
        least = bends * (TUNING.steps_per_bend / most_steps) ** 2 - 1
        return replace(components, variances=np.maximum(components.variances, least))

    def _started_at(self, scores: Array, most_steps: int) -> Chains:
        density = self.density
        held = np.tile(density.errors.centre, (len(scores), 1))
        positions = density.positions(scores, self._rng)
        return Chains(density.energy, density.allows, positions, held, most_steps)

    def _move(self, adapt: bool) -> None:
        self._chains.move(self._rng, adapt)
        if self._chains.held.size:
            errors = self._errors()
            self._chains.hold(self.density.errors.updated(errors, self._chains.held, self._rng))

    def _errors(self) -> Array:
        return self.density.errors_of(self.density.drawn(self._chains.positions, self._rng)[0])

    def _typical_errors(self) -> Array:
        """Those of the chain whose misfit is the median."""
        errors = self._errors()
        squares = np.sum(self.density.errors.whitened(errors) ** 2, axis=1)
        return np.asarray(errors[np.argsort(squares)[len(errors) // 2]])


def _most_steps(emulation: Emulation, errors: GaugeErrors, components: Components) -> int:
    """In one move, from the multiplications that a gradient takes."""
    runs, d = emulation.regression.points.shape
    work = 2 * d * d + 6 * d * runs + (0 if errors.are_known else 4 * components.axes.size)
    return int(np.clip(TUNING.work / work, *TUNING.leapfrogs))
