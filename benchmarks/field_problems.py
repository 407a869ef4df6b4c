"""Inverse problems with hundreds of parameters, and their reference posteriors.

Each model gives its measured values and its forecasts, and the exact gradient of any weighted sum
of the measured ones. Only the reference uses that gradient.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

REACH = 6  # prior standard deviations from the mean to each bound


class Aquifer:
    """Steady confined flow through a square of cells, between two rivers, with recharge and a well.

    The parameters are the cells' log conductivities. Heads are measured on a grid of 6 by 6.
    """

    sigma = 0.01

    def __init__(self, log_sd, side=20, correlation_range=0.3):
        self.side, self.dimension = side, side * side
        centres = (np.arange(side) + 0.5) / side
        self.places = np.array([(x, y) for y in centres for x in centres])
        distances = cdist(self.places, self.places)
        self.covariance = log_sd**2 * np.exp(-distances / correlation_range)
        cells = np.arange(self.dimension).reshape(side, side)
        self.first = np.append(cells[:, :-1], cells[:-1])
        self.second = np.append(cells[:, 1:], cells[1:])
        self.west, self.east = cells[:, 0], cells[:, -1]
        lines = ((np.arange(6) + 0.5) / 6 * side).astype(int)
        self.measured = cells[np.ix_(lines, lines)].ravel()
        self.well = cells[side // 2, int(0.7 * side)]
        self.unmeasured = cells[side // 3, side // 3]
        self.sources = np.full(self.dimension, 1 / self.dimension)
        self.sources[self.well] -= 0.3

    def _solve(self, x):
        k = np.exp(x)
        links = 2 / (1 / k[self.first] + 1 / k[self.second])
        bands = np.zeros((self.side + 1, self.dimension))
        bands[0] = np.bincount(self.first, links, len(k)) + np.bincount(self.second, links, len(k))
        bands[self.second - self.first, self.first] = -links
        bands[0, self.west] += 2 * k[self.west]
        bands[0, self.east] += 2 * k[self.east]
        sources = self.sources.copy()
        sources[self.west] += 2 * k[self.west]  # the western river stands at 1, the eastern at 0
        factor = linalg.cholesky_banded(bands, lower=True, check_finite=False), True
        return k, links, factor, linalg.cho_solve_banded(factor, sources, check_finite=False)

    def __call__(self, x):
        k, _, _, heads = self._solve(x)
        return {
            "measured": heads[self.measured],
            "well": heads[self.well],
            "head": heads[self.unmeasured],
            "outflow": float(2 * k[self.east] @ heads[self.east]),
        }

    def with_gradient(self, x):
        """The measured values, and a function from their weights to the weighted sum's gradient."""
        k, links, factor, heads = self._solve(x)

        def gradient(weights):
            load = np.bincount(self.measured, weights, len(k))
            adjoint = linalg.cho_solve_banded(factor, load, check_finite=False)
            drops = heads[self.first] - heads[self.second]
            by_link = -(adjoint[self.first] - adjoint[self.second]) * drops * links**2 / 2
            found = (
                np.bincount(self.first, by_link, len(k)) + np.bincount(self.second, by_link, len(k))
            ) / k
            found[self.west] += 2 * k[self.west] * adjoint[self.west] * (1 - heads[self.west])
            found[self.east] -= 2 * k[self.east] * adjoint[self.east] * heads[self.east]
            return found

        return heads[self.measured], gradient


class LinearAquifer(Aquifer):
    """Its heads are those of `Aquifer`, to first order about the prior mean."""

    def __init__(self, log_sd=1.0, **keys):
        super().__init__(log_sd, **keys)
        self.base, gradient = super().with_gradient(np.zeros(self.dimension))
        self.slopes = np.array([gradient(row) for row in np.eye(len(self.base))])

    def __call__(self, x):
        return {"measured": self.base + self.slopes @ x, "mean": float(x.mean()), "cell": x[7]}

    def with_gradient(self, x):
        return self.base + self.slopes @ x, lambda weights: weights @ self.slopes


class Epidemic:
    """Daily steps of an SIR model, whose log contact rate is a parameter at each knot.

    The logarithm of the new cases is measured every other day, and the last 20 days are forecast.
    """

    sigma, contact, recovery, first_share, ahead = 0.1, 0.16, 0.125, 1e-3, 20

    def __init__(self, knots=120, days=120, log_sd=0.4, correlation_range=15):
        self.dimension = knots
        self.places = np.linspace(0, days - 1, knots)[:, None]
        self.daily = np.array([np.interp(range(days), self.places[:, 0], x) for x in np.eye(knots)])
        distances = cdist(self.places, self.places)
        self.covariance = log_sd**2 * np.exp(-distances / correlation_range)
        self.measured = np.arange(1, days - self.ahead, 2)

    def _solve(self, x):
        rates, states = self.contact * np.exp(x @ self.daily), []
        susceptible, infected = 1 - self.first_share, self.first_share
        for rate in rates.tolist():
            new = -susceptible * np.expm1(-rate * infected)
            states.append((susceptible, infected, new))
            susceptible, infected = susceptible - new, infected * (1 - self.recovery) + new
        return rates, np.array(states)

    def __call__(self, x):
        new = self._solve(x)[1][:, 2]
        return {
            "measured": np.log(new[self.measured]),
            "to_come": float(new[-self.ahead :].sum()),
            "last_day": float(new[-1]),
            "total": float(new.sum()),
        }

    def with_gradient(self, x):
        rates, states = self._solve(x)

        def gradient(weights):
            direct = np.bincount(self.measured, weights, len(rates)) / states[:, 2]
            found, by_susceptible, by_infected = np.empty(len(rates)), 0.0, 0.0
            for day in reversed(range(len(rates))):
                susceptible, infected, new = states[day]
                by_new = direct[day] - by_susceptible + by_infected
                by_force = by_new * (susceptible - new)
                found[day] = by_force * rates[day] * infected
                by_susceptible += by_new * new / susceptible
                by_infected = by_infected * (1 - self.recovery) + by_force * rates[day]
            return self.daily @ found

        return np.log(states[self.measured, 2]), gradient


class Network:
    """A random layer of tanh units, with independent parameters that matter less and less."""

    sigma = 0.03

    def __init__(self, dimension=25, outputs=40, units=12, gain=1.2):
        rng = np.random.default_rng([dimension, outputs])
        self.dimension, self.covariance = dimension, np.eye(dimension)
        self.measured = np.arange(outputs)
        importance = rng.permutation(1 / np.arange(1, dimension + 1) ** 0.7)
        self.inner = rng.standard_normal((units, dimension)) * importance
        self.inner *= gain / np.linalg.norm(importance)
        self.offsets = 0.5 * rng.standard_normal(units)
        self.outer = rng.standard_normal((outputs, units)) / np.sqrt(units)

    def __call__(self, x):
        units = np.tanh(self.inner @ x + self.offsets)
        return {
            "measured": self.outer @ units,
            "mixed": float(units[0] + 0.1 * x[0] * x[1]),
            "growing": float(np.exp(x.sum() / np.sqrt(len(x)))),
        }

    def with_gradient(self, x):
        units = np.tanh(self.inner @ x + self.offsets)
        return self.outer @ units, lambda w: (w @ self.outer * (1 - units**2)) @ self.inner


class Spectrum:
    """Overlapping peaks, each with a height, a place and a width, at 600 wavelengths."""

    sigma = 0.03

    def __init__(self, peaks=20):
        self.dimension, self.covariance = 3 * peaks, np.eye(3 * peaks)
        self.measured = np.linspace(-1, peaks, 600)

    def _peaks(self, x):
        height, place, width = x.reshape(3, -1, 1)
        widths = 0.3 * np.exp(0.2 * width)
        offsets = (self.measured - np.arange(len(place))[:, None] - 0.1 * place) / widths
        return np.exp(0.4 * height - offsets**2 / 2), offsets, widths

    def __call__(self, x):
        areas = self._peaks(x)[0].sum(axis=1)
        return {"measured": self._peaks(x)[0].sum(axis=0), "area": areas[1], "all": areas.sum()}

    def with_gradient(self, x):
        peaks, offsets, widths = self._peaks(x)
        slopes = np.vstack([0.4 * peaks, 0.1 * peaks * offsets / widths, peaks * offsets**2 / 5])
        return peaks.sum(axis=0), lambda weights: slopes @ weights


MODELS = {
    "linear": LinearAquifer,
    "mild": functools.partial(Aquifer, 0.7),
    "strong": functools.partial(Aquifer, 1.5),
    "epidemic": Epidemic,
    "network": Network,
    "wide network": functools.partial(Network, 100),
    "spectrum": Spectrum,
}


@dataclass(frozen=True)
class Case:
    """A truth that is drawn from the prior, and noisy measurements of it."""

    model: object
    truth: np.ndarray
    observed: np.ndarray

    @classmethod
    def drawn(cls, model, seed):
        rng = np.random.default_rng([seed, model.dimension])
        truth = np.linalg.cholesky(model.covariance) @ rng.standard_normal(model.dimension)
        exact = model(truth)["measured"]
        return cls(model, truth, exact + model.sigma * rng.standard_normal(len(exact)))

    @property
    def bounds(self):
        return [(-REACH * sd, REACH * sd) for sd in np.sqrt(self.model.covariance.diagonal())]

    def mean_square(self, draws):
        """Of the residuals in units of sigma, when each draw is really run."""
        simulated = np.array([self.model(draw)["measured"] for draw in draws])
        return np.mean(((simulated - self.observed) / self.model.sigma) ** 2, axis=1)


def reference(case, count=3000, seed=0):
    """Draws from the true posterior: exact for the linear model, and otherwise by Hamiltonian Monte
    Carlo, with the Gauss-Newton curvature at the mode as its mass.
    """
    model, rng = case.model, np.random.default_rng(seed)
    root = np.linalg.cholesky(model.covariance)

    def energy(z, basis):
        values, gradient = model.with_gradient(basis @ z)
        residuals = (values - case.observed) / model.sigma
        return residuals @ residuals / 2, gradient(residuals / model.sigma) @ basis

    def with_prior(z):
        value, slope = energy(z, root)
        return value + z @ z / 2, slope + z

    mode = optimize.minimize(with_prior, np.zeros(len(root)), jac=True, method="L-BFGS-B").x
    gradient = model.with_gradient(root @ mode)[1]
    slopes = np.array([gradient(row) for row in np.eye(len(case.observed))]) @ root / model.sigma
    curvatures, axes = np.linalg.eigh(slopes.T @ slopes + np.eye(len(root)))
    basis, position = root @ axes / np.sqrt(curvatures), np.sqrt(curvatures) * (mode @ axes)
    if isinstance(model, LinearAquifer):
        return (position + rng.standard_normal((20 * count, len(root)))) @ basis.T

    def whole(z):
        value, slope = energy(z, basis)
        return value + z**2 @ (1 / curvatures) / 2, slope + z / curvatures

    return _hamiltonian(whole, position, count, rng) @ basis.T


def _hamiltonian(energy, position, count, rng, warm_up=300, length=1.6):
    step, draws = 0.1, []
    value, slope = energy(position)
    for iteration in range(warm_up + count):
        momentum = rng.standard_normal(len(position))
        before = value + momentum @ momentum / 2
        trial, trial_slope, size = position, slope, step * rng.uniform(0.6, 1.2)
        try:
            with np.errstate(all="raise", under="ignore"):
                for _ in range(int(np.ceil(length / step))):
                    momentum = momentum - size * trial_slope / 2
                    trial = trial + size * momentum
                    trial_value, trial_slope = energy(trial)
                    momentum = momentum - size * trial_slope / 2
                chance = np.exp(min(before - trial_value - momentum @ momentum / 2, 0))
        except (FloatingPointError, linalg.LinAlgError):
            chance = 0.0
        if rng.random() < chance:
            position, value, slope = trial, trial_value, trial_slope
        if iteration < warm_up:
            step *= np.exp((chance - 0.8) / np.sqrt(iteration + 10))
        else:
            draws.append(position)
    return np.array(draws)
