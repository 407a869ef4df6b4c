"""What both emulators are: an average of GPs, one for each of some samples of a posterior.

The sampler sees at most `max_points` runs, spread evenly, since each of its thousands of steps
costs n^3. Predictions are conditioned on every run, with fewer samples as n grows.

Shapes: X (n, d), y (n,). Inside, points are scaled to the unit cube.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from emuopt.design import farthest
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.errors import InputError, require_choice, require_count
from emuopt.files import write_json
from emuopt.labels import in_order_of
from emuopt.space.domain import Array
from emuopt.threads import one_thread

FORMAT = 1
MOST_RUNS = 10_000

_MEMORY = 4e7  # entries in the Cholesky factors of all samples together
_BLOCK = 2000  # queries at a time


class Emulator(RegressorMixin, BaseEstimator, ABC):
    kernel: str
    noise: bool
    draws: int
    tune: int
    chains: int
    max_points: int
    warm_start: bool
    random_state: Any

    _SAMPLES = 40  # that predictions average over
    _states: list[Any]  # the last of each chain, then others spread along the chains
    traces_: dict[str, Array]

    @abstractmethod
    def _sample(self, points: Array, values: Array, rng: np.random.Generator, warm: bool) -> None:
        """Set `_states` and `traces_`."""

    @abstractmethod
    def _condition(self, state: Any, points: Array, values: Array) -> Any:
        """The GP of one state."""

    @abstractmethod
    def _converging(self) -> Iterable[Array]:
        """The (chains, draws) traces that R-hat and the effective sample size are taken of."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Sample the posterior, given the runs.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.
        y : array_like of shape (n,)
            The value at each.

        Returns
        -------
        self
            The fitted model.
        """
        require_choice("kernel", self.kernel, ["auto", *CORRELATIONS])
        for name, least in (("draws", 4), ("tune", 0), ("chains", 1), ("max_points", 10)):
            require_count(name, getattr(self, name), least)
        before = getattr(self, "n_features_in_", None)
        y = in_order_of(X, y, "y")
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        if len(points) > MOST_RUNS:
            raise InputError(f"X: got {len(points)} rows; give at most {MOST_RUNS}")
        warm = self.warm_start and before == points.shape[1] and hasattr(self, "_states")
        if not warm:
            self._origin, span = points.min(axis=0), np.ptp(points, axis=0)
            self._span = np.where(span > 0, span, 1.0)
        self._points, self._values = (points - self._origin) / self._span, values.astype(float)
        rng, seen = _generator(self.random_state), np.arange(len(points))
        if len(points) > self.max_points:
            seen = np.sort(farthest(self._points, self._points[:0], self.max_points))
        with one_thread():
            self._sample(self._points[seen], self._values[seen], rng, warm)
        self._draw_seed = int(rng.integers(2**63))
        return self._assemble()

    def _assemble(self) -> Self:
        count = int(np.clip(_MEMORY / len(self._points) ** 2, 1, self._SAMPLES))
        with one_thread():
            self._members = [
                self._condition(state, self._points, self._values) for state in self._states[:count]
            ]
        return self

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The posterior predictive mean.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.
        return_std : bool
            Also return its standard deviation.
        return_cov : bool
            Also return its covariance.

        Returns
        -------
        ndarray, or a pair of them
            The mean, (n,), and if asked for the standard deviation, (n,), or the covariance, (n,
            n).
        """
        queries = self._scaled(X)
        if return_cov:
            means = np.array([member.mean(queries) for member in self._members])
            within = sum(member.covariance(queries, self.noise) for member in self._members)
            between = (means - means.mean(axis=0)).T @ (means - means.mean(axis=0))
            return means.mean(axis=0), (within + between) / len(means)
        blocks = np.array_split(queries, -(-len(queries) // _BLOCK))
        if not return_std:
            return np.concatenate([np.mean([m.mean(b) for m in self._members], 0) for b in blocks])
        mixed = [
            _mixture([m.predict(block, self.noise) for m in self._members]) for block in blocks
        ]
        return tuple(np.concatenate(mixed, axis=1))

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = None, latent: bool = False
    ) -> Array:
        """Joint posterior predictive draws.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.
        n_samples : int
            How many draws.
        random_state : int or Generator, optional
            By default, one that `fit` has set.
        latent : bool
            For a noisy emulator, draw the surface beneath the noise.

        Returns
        -------
        ndarray of shape (n, n_samples)
            Each column is one whole function.
        """
        require_count("n_samples", n_samples)
        queries = self._scaled(X)
        rng = _generator(self._draw_seed if random_state is None else random_state)
        owners = rng.permutation(max(n_samples, len(self._members)))[:n_samples]
        owners %= len(self._members)
        draws, noise = np.empty((len(queries), n_samples)), self.noise and not latent
        for index in np.unique(owners):
            own = owners == index
            draws[:, own] = self._members[index].draw(queries, int(own.sum()), rng, noise)
        return draws

    def sample_function(self, anchors: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        """One draw that can be called anywhere.

        Parameters
        ----------
        anchors : ndarray of shape (m, d)
            Points at which the draw is joint. It is interpolated between them.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        callable
            From rows of points to values.
        """
        index, places = rng.integers(len(self._members)), (anchors - self._origin) / self._span
        drawn = self._members[index].draw(places, 1, rng, noise=True)[:, 0]
        known = np.vstack([self._points, places]), np.append(self._values, drawn)
        member = self._condition(self._states[index], *known)
        return lambda X: member.mean((X - self._origin) / self._span)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Predict each run from the others.

        Returns
        -------
        errors, sd : ndarray of shape (n,)
            Each value minus its prediction, and that error's standard deviation.
        """
        check_is_fitted(self)
        return _mixture([member.leave_one_out() for member in self._members])

    @property
    def rhat_(self) -> Array:
        from emuopt.emulators.convergence import rhat

        return np.array([rhat(trace) for trace in self._converging()])

    @property
    def ess_(self) -> Array:
        from emuopt.emulators.convergence import effective_size

        return np.array([effective_size(trace) for trace in self._converging()])

    @property
    def inference_data_(self) -> Any:
        from emuopt.emulators.convergence import inference_data

        return inference_data(self.traces_)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted emulator as JSON, for `emuopt.emulators.load`.

        A `random_state` that is not an integer is dropped.

        Parameters
        ----------
        path : path
            The file to write.
        """
        check_is_fitted(self)
        settings = self.get_params()
        if not isinstance(settings["random_state"], int):
            settings["random_state"] = None
        arrays = {
            name: getattr(self, f"_{name}") for name in ("origin", "span", "points", "values")
        }
        names = getattr(self, "feature_names_in_", None)
        content = {"format": FORMAT, "class": type(self).__name__, "settings": settings, **arrays}
        content |= {"names": names, "seed": self._draw_seed, "traces": self.traces_}
        write_json(Path(path), content | {"states": list(map(self._state_to_json, self._states))})

    def _restore(self, saved: dict[str, Any]) -> Self:
        self._origin, self._span, self._points, self._values = (
            np.array(saved[name], dtype=float) for name in ("origin", "span", "points", "values")
        )
        self.n_features_in_, self._draw_seed = len(self._span), int(saved["seed"])
        if saved["names"]:
            self.feature_names_in_ = np.array(saved["names"], dtype=object)
        self.traces_ = {name: np.array(trace) for name, trace in saved["traces"].items()}
        self._states = list(map(self._state_from_json, saved["states"]))
        return self._assemble()

    def _state_to_json(self, state: Any) -> Any:
        return state

    def _state_from_json(self, saved: Any) -> Any:
        return saved

    def _spread_out(self, chains: list[list[Any]]) -> list[Any]:
        """States evenly along the chains, from their ends back, taking the chains in turn."""
        rounds = min(max(self._SAMPLES // len(chains), 1), len(chains[0]))
        places = np.linspace(len(chains[0]) - 1, 0, rounds, dtype=int)
        return [chain[place] for place in places for chain in chains]

    def _scaled(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "_members")
        return (validate_data(self, X, dtype=np.float64, reset=False) - self._origin) / self._span


def _mixture(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    means, sds = np.swapaxes(parts, 0, 1)
    return means.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))


def _generator(seed: Any) -> np.random.Generator:
    legacy = isinstance(seed, np.random.RandomState)
    return np.random.default_rng(seed.randint(2**31) if legacy else seed)
