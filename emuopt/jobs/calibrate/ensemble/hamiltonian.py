"""Hamiltonian Monte Carlo (Neal 2011) with many chains side by side.

The energy is minus the log density, in coordinates in which that density is roughly standard
normal. Shapes: positions (c, k), a row for each chain; held (c, u), which other moves change.
"""

from collections.abc import Callable

import numpy as np

from emuopt.space.domain import Array, Mask

Energy = Callable[[Array, Array], tuple[Array, Array]]  # and its gradient by the positions

_FIRST_STEP = 0.3
_STEP_JITTER = 0.4, 1.3  # so that a chain in a narrow place is sometimes given a step that suits it
_ACCEPTANCE = 0.75  # that the step is tuned for; Beskos and others (2013) find 0.65 cheapest
_ADAPTATION = 1.5  # the change in the log of the step, for each unit of acceptance above that
_LENGTH = 1.5  # of a path, in standard deviations: a quarter of a normal density's period
_STRAY = 5.0  # robust standard deviations above the median energy, at which a chain is restarted


class Chains:
    """A move is refused if it ends where `allows` is false."""

    def __init__(
        self,
        energy: Energy,
        allows: Callable[[Array], Mask],
        positions: Array,
        held: Array,
        most_steps: int,
    ) -> None:
        self._energy, self._allows, self._most_steps = energy, allows, most_steps
        self.positions = positions
        self._step, self._length = _FIRST_STEP, _LENGTH
        self.hold(held)

    def hold(self, held: Array) -> None:
        self.held = held
        self._values, self._gradients = self._energy(self.positions, held)

    def move(self, rng: np.random.Generator, adapt: bool = False) -> None:
        count = len(self.positions)
        momenta = rng.standard_normal(self.positions.shape)
        before = self._values + np.sum(momenta**2, axis=1) / 2
        steps = self._step * rng.uniform(*_STEP_JITTER, (count, 1))
        positions, values, gradients = self.positions, self._values, self._gradients
        with np.errstate(all="ignore"):  # a path that diverges is refused
            for _ in range(min(int(np.ceil(self._length / self._step)), self._most_steps)):
                momenta -= steps / 2 * gradients
                positions = np.nan_to_num(positions + steps * momenta, posinf=0, neginf=0)
                values, gradients = self._energy(positions, self.held)
                momenta -= steps / 2 * gradients
            gain = before - values - np.sum(momenta**2, axis=1) / 2
        chances = np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0))
        moved = rng.random(count) < chances
        moved[moved] = self._allows(positions[moved])
        self.positions = np.where(moved[:, None], positions, self.positions)
        self._values = np.where(moved, values, self._values)
        self._gradients = np.where(moved[:, None], gradients, self._gradients)
        if adapt:
            self._adapt(float(chances.mean()))

    def restart_strays(self, rng: np.random.Generator) -> None:
        """A chain that is caught far above the others takes the place of one of them."""
        median = np.median(self._values)
        spread = max(median - np.quantile(self._values, 0.16), np.sqrt(self.positions.shape[1] / 2))
        stray = ~(self._values <= median + _STRAY * spread)
        rows = np.arange(len(stray))
        rows[stray] = rng.choice(rows[~stray], stray.sum())
        self.positions, self.held = self.positions[rows], self.held[rows]
        self._values, self._gradients = self._values[rows], self._gradients[rows]

    def _adapt(self, acceptance: float) -> None:
        self._step *= np.exp(_ADAPTATION * (acceptance - _ACCEPTANCE))
        # A curved ridge is far longer than its mean curvature says, and the chains span it.
        self._length = _LENGTH * max(float(np.quantile(self.positions.std(axis=0), 0.9)), 1)
