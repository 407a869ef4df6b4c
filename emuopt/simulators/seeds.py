"""The seeds of a stochastic simulator's runs."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from emuopt.simulators.fingerprints import digest
from emuopt.space.space import Inputs

REPEAT = 0  # marks the repeat of a run that had no seed; the simulator is not given it
_LARGEST = 2**31 - 2  # fits any program's integers


class Seeded(dict[str, Any]):
    """A run's inputs, with its seed."""

    def __init__(self, inputs: Inputs, seed: int) -> None:
        super().__init__(inputs)
        self.seed = seed


def seed_of(inputs: Inputs) -> int | None:
    return inputs.seed if isinstance(inputs, Seeded) else None


@dataclass(frozen=True)
class Seeds:
    """The first run at a point has a seed of its own, so that errors are independent over the box.
    Its replicates share theirs with those of other points, so that rivals meet the same luck.
    """

    entropy: Sequence[int]

    def at(self, inputs: Inputs, replicate: int) -> Seeded:
        return Seeded(inputs, self._seed(replicate or sorted(inputs.items())))

    def common(self, inputs: Inputs, number: int) -> Seeded:
        """From a stream that no search has used."""
        return Seeded(inputs, self._seed(["common", number]))

    def _seed(self, label: Any) -> int:
        return 1 + int(digest(list(self.entropy), label), 16) % _LARGEST


def call(function: Callable[..., Any], argument: Any, inputs: Inputs) -> Any:
    """With the run's seed, if it has one and the function has a parameter named `seed`."""
    if seed := seed_of(inputs):
        try:
            parameter = inspect.signature(function).parameters.get("seed")
        except (TypeError, ValueError):  # compiled, with no signature
            parameter = None
        if parameter:
            by_place = parameter.kind is parameter.POSITIONAL_ONLY
            return function(argument, seed) if by_place else function(argument, seed=seed)
    return function(argument)
