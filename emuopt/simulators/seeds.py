"""The seeds of a stochastic simulator's runs."""

import functools
import inspect
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.simulators.fingerprints import digest
from emuopt.space.space import Inputs

REPEAT = 0  # marks the repeat of a run that had no seed; the simulator is not given it
_LARGEST = 2**31 - 2  # fits any program's integers
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

_in_worker = False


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
        if _in_worker:
            _reseed(function, int(digest(seed, sorted(inputs.items())), 16))
        try:
            parameter = inspect.signature(function).parameters.get("seed")
        except (TypeError, ValueError):  # compiled, with no signature
            parameter = None
        if parameter:
            by_place = parameter.kind is parameter.POSITIONAL_ONLY
            return function(argument, seed) if by_place else function(argument, seed=seed)
    return function(argument)


def enter_worker() -> None:
    """Each worker has its own copy of a function's generators, all in the same state. So in a
    worker they are started afresh from each run's seed and inputs.
    """
    global _in_worker
    _in_worker = True


def _reseed(function: Any, seed: int) -> None:
    found = {id(one): one for one in _held_by(function) if isinstance(one, _GENERATORS)}
    for number, generator in enumerate([random, np.random, *found.values()]):
        sequence = np.random.SeedSequence([seed, number], spawn_key=(1,))
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(sequence).state
        else:
            generator.seed(int(sequence.generate_state(1)[0]))


def _held_by(function: Any) -> Iterator[Any]:
    """Its module's variables, its closure, its bound arguments and its object's attributes."""
    if isinstance(function, functools.partial):
        yield from (*function.args, *function.keywords.values())
        yield from _held_by(function.func)
        return
    yield from getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    code = function if inspect.isroutine(function) else type(function).__call__
    yield from getattr(code, "__globals__", {}).values()
    yield from getattr(code, "__defaults__", None) or ()
    for cell in getattr(code, "__closure__", None) or ():
        with suppress(ValueError):  # it has not been assigned
            yield cell.cell_contents
