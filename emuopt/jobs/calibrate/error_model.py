"""The likelihood of one gauge's errors, after Schoups and Vrugt (2010).

An error is the simulated less the measured value, on the gauge's scale and in `Misfit`'s units.

    e[t] / (sigma + growth * |simulated[t]|) = s[t]
    s[t] = correlation * s[t - 1] + sqrt(1 - correlation^2) * z[t]

The innovations z are independent, and normal or Student's t. After a gap, s[t] is z[t]. A value at
a detection limit counts by the probability of lying beyond it. What is not given is sampled, as a
coordinate in the unit interval on which its prior is uniform.

A deviance is minus twice a log density. Shapes: errors (n, m), of the fitted measurements;
coordinates (n, u); each error parameter is a number or (n, 1).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, special, stats

from emuopt.jobs.calibrate.observations import Gauge, lag_one_correlation, whitened
from emuopt.space.domain import Array, Mask

_SIGMA_RANGE = np.log([0.1, 30])  # of the innovations' log-uniform prior, around its estimate
_FREEDOM_RANGE = np.log([2, 100])  # log-uniform, from no finite variance to nearly normal
_LEAST_SIGMA = 1e-4  # of the measurements' spread: an exact fit must leave the posterior a width
_MOST_CORRELATION = 0.999
_MOST_GROWTH_SHARE = 0.999  # of the standard deviation at a typical value
_LEAST_WEIGHT = 0.01  # of a simulated value that lies far beyond a detection limit
_STEP = 1e-5  # of a central difference in an innovation


class ErrorParameters(NamedTuple):
    sigma: Any
    correlation: Any
    growth: Any
    freedom: Any  # the degrees of freedom of Student's t, or None if the errors are normal

    def rows(self, rows: Any) -> "ErrorParameters":
        return ErrorParameters(*(x[rows] if np.ndim(x) else x for x in self))


class ErrorModel:
    """Its `estimate` is the most likely error parameters, given the `best` run's errors.

    The fit has `used` that many of their degrees of freedom.
    """

    def __init__(self, gauge: Gauge, units: Array, best: Array, used: float) -> None:
        self.gauge, self.units = gauge, units
        self._observed = (gauge.observed / units)[gauge.fitted]
        self._typical = float(np.mean(np.abs(self._observed))) or 1.0
        self._sides = gauge.sides[gauge.fitted]
        given = {"sigma": gauge.sigma, "correlation": gauge.correlation}
        given |= {"growth": gauge.growth, "freedom": gauge.freedom}
        self.sampled = [name for name, value in given.items() if value is None]
        self.is_quadratic = gauge.is_normal
        least = _LEAST_SIGMA * (float(self._observed.std()) or self._typical)
        self.is_exact = gauge.sigma is None and np.sqrt(np.mean(best**2)) < least / 10
        self._estimate(best, used, least)
        self._sds = self.sds(best, self.estimate)
        self._weights = self._weights_at(best)

    def parameters(self, coordinates: Array) -> ErrorParameters:
        """The correlation has Jeffreys's prior, which is uniform in its arcsine."""
        gauge = self.gauge
        unit = dict(zip(self.sampled, coordinates.T[:, :, None], strict=True))
        correlation: Any = gauge.correlation
        if correlation is None:
            correlation = np.sin(np.arcsin(_MOST_CORRELATION) * (2 * unit["correlation"] - 1))
        sigma: Any = 1.0
        if gauge.sigma is None:
            innovation = self._innovation * _log_uniform(unit["sigma"], _SIGMA_RANGE)
            sigma = innovation / np.sqrt(1 - correlation**2)
        growth: Any = gauge.growth
        if growth is None:
            share = _MOST_GROWTH_SHARE * unit["growth"]
            if gauge.sigma is None:  # its coordinate then stands for the sum of both terms
                sigma = sigma * (1 - share)
            growth = sigma * share / (1 - share) / self._typical
        freedom: Any = None if gauge.freedom == np.inf else gauge.freedom
        if gauge.freedom is None:
            freedom = _log_uniform(unit["freedom"], _FREEDOM_RANGE)
        return ErrorParameters(sigma, correlation, growth, freedom)

    def innovation_ratio(self, at: ErrorParameters) -> Any:
        """How many times larger a typical innovation is than at the estimate."""
        sizes = [
            (one.sigma + one.growth * self._typical) * np.sqrt(1 - one.correlation**2)
            for one in (at, self.estimate)
        ]
        return sizes[0] / sizes[1]

    def sds(self, errors: Array, at: ErrorParameters) -> Any:
        if self.gauge.growth == 0:
            return at.sigma
        return at.sigma + at.growth * np.abs(self._observed + errors)

    def deviances(self, errors: Array, at: ErrorParameters) -> Array:
        """Of each measurement, given those before it."""
        innovations, widths = self._innovations(errors, at)
        if at.freedom is None:
            constant = np.log(2 * np.pi)
        else:
            constant = 2 * special.betaln(at.freedom / 2, 0.5) + np.log(at.freedom)
        return self._misfits(innovations, at) + (2 * np.log(widths) + constant) * (self._sides == 0)

    def slopes(self, errors: Array, at: ErrorParameters) -> Array:
        """Of the sum of the `deviances`, by each error. What a value at a detection limit passes on
        to the next is left out, so with those and a correlation they are only near.
        """
        innovations, widths = self._innovations(errors, at)
        by_innovation = 2 * innovations
        if at.freedom is not None or self._sides.any():
            ahead = self._misfits(innovations + _STEP, at)
            behind = self._misfits(innovations - _STEP, at)
            by_innovation = (ahead - behind) / (2 * _STEP)
        sds, measured = self.sds(errors, at), self._sides == 0
        by_standardised = by_innovation * sds / widths
        if self.gauge.correlation != 0:
            carried = at.correlation * self.gauge.follows * np.roll(measured, 1)
            by_standardised = by_standardised - np.roll(carried * by_standardised, -1, axis=1)
        if self.gauge.growth == 0:
            return np.asarray(by_standardised / sds)
        by_log_sd = 2 * measured - by_standardised * errors / sds
        rise = at.growth * np.sign(self._observed + errors)
        return np.asarray((by_standardised + by_log_sd * rise) / sds)

    def roots(self, errors: Array) -> Array:
        """Residuals whose squares add up to the deviance at the estimate, less a constant."""
        if self.is_quadratic:
            return self.whitened(errors)
        at, measured = self.estimate, self._sides == 0
        innovations, widths = self._innovations(errors, at)
        signs = np.where(measured, np.sign(innovations), 1)
        roots = signs * np.sqrt(self._misfits(innovations, at))
        # One more stands for the widths, none of which is below that of an innovation at zero.
        ratios = np.broadcast_to(widths / at.sigma / np.sqrt(1 - at.correlation**2), roots.shape)
        spread = 2 * np.log(ratios[:, measured]).sum(axis=1, keepdims=True)
        return np.hstack([roots, np.sqrt(np.maximum(spread, 0))])

    def whitened(self, errors: Array) -> Array:
        """By a linear map, under which every direction matters about as much to the deviance."""
        follows = self.gauge.follows
        return whitened(errors * self._weights / self._sds, follows, self.estimate.correlation)

    def unwhitened(self, rows: Array) -> Array:
        errors = correlated(rows, self.gauge.follows, self.estimate.correlation)
        return errors * self._sds / self._weights

    def normal_scores(self, errors: Array, rng: np.random.Generator) -> Array:
        """One run's innovations, as standard normal numbers if the model is right.

        A value at a detection limit gets a random score beyond it (Dunn and Smyth 1996).
        """
        innovations = self._innovations(errors[None], self.estimate)[0][0]
        if self.estimate.freedom is not None:
            tails = special.stdtr(self.estimate.freedom, -np.abs(innovations))
            innovations = -np.sign(innovations) * special.ndtri(np.maximum(tails, 1e-300))
        beyond = special.ndtr(self._sides * innovations) * rng.random(len(errors))
        drawn = self._sides * special.ndtri(np.maximum(beyond, 1e-300))
        return np.where(self._sides == 0, innovations, drawn)

    def _estimate(self, best: Array, used: float, least: float) -> None:
        gauge, count = self.gauge, len(best)
        correlation = gauge.correlation
        if correlation is None:
            correlation = lag_one_correlation(best, gauge.follows)
            correlation = float(np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION))
        # The fit has taken up part of the errors.
        inflation = np.sqrt(count / max(count - used, 1))
        size = np.sqrt(np.mean(whitened(best, gauge.follows, correlation) ** 2))
        self._innovation = max(inflation * size * np.sqrt(1 - correlation**2), least)
        start = {
            "sigma": -_SIGMA_RANGE[0] / np.ptp(_SIGMA_RANGE),
            "correlation": (np.arcsin(correlation) / np.arcsin(_MOST_CORRELATION) + 1) / 2,
            "growth": 0.5,
            "freedom": 0.5,
        }
        self.centre = np.array([start[name] for name in self.sampled])
        if self.sampled and not self.is_quadratic:
            likeliest = self._likeliest(best)
            if gauge.sigma is None:
                factor = inflation * _log_uniform(likeliest[0], _SIGMA_RANGE)
                self._innovation = max(factor * self._innovation, least)
                likeliest[0] = start["sigma"]
            self.centre = likeliest
        at = self.parameters(self.centre[None])
        self.estimate = ErrorParameters(*(x if x is None else np.ravel(x).item() for x in at))

    def _likeliest(self, best: Array) -> Array:
        def mean_deviance(coordinates: Array) -> float:
            return float(self.deviances(best[None], self.parameters(coordinates[None])).mean())

        # Gross outliers can put the scale of the other errors far below the first estimate.
        box = [(-1 if name == "sigma" else 0, 1) for name in self.sampled]
        return np.asarray(optimize.minimize(mean_deviance, self.centre, bounds=box).x)

    def _weights_at(self, best: Array) -> Any:
        """Far beyond a detection limit, the simulated value no longer matters."""
        if not self._sides.any():
            return 1.0
        chances = special.ndtr(self._sides * best / self._sds)
        return np.where(self._sides == 0, 1, np.maximum(np.sqrt(1 - chances), _LEAST_WEIGHT))

    def _innovations(self, errors: Array, at: ErrorParameters) -> tuple[Array, Any]:
        """With the scale of each, in the errors' units."""
        sds = self.sds(errors, at)
        standardised = errors / sds
        if self.gauge.correlation == 0:
            return standardised, sds
        carried = at.correlation * self.gauge.follows
        expected = carried * np.roll(standardised, 1, axis=1)
        spreads = np.sqrt(1 - carried**2)
        if self._sides.any():
            shape = np.broadcast_shapes(expected.shape, spreads.shape)
            standardised, carried = (np.broadcast_to(x, shape) for x in (standardised, carried))
            spreads = np.broadcast_to(spreads, shape).copy()
            self._carry_over_limits(standardised, carried, expected, spreads)
        return (standardised - expected) / spreads, sds * spreads

    def _carry_over_limits(
        self, standardised: Array, carried: Array, expected: Array, spreads: Array
    ) -> None:
        """Mend `expected` and `spreads` after each value at a limit, whose error is not known.

        The mean and variance of a truncated normal stand in for it (Park, Genton and Ghosh 2007).
        """
        hidden = self._sides != 0
        after_hidden = np.append(self.gauge.follows & np.roll(hidden, 1), False)
        places = np.flatnonzero(hidden & ~after_hidden[:-1])
        while (places := places[after_hidden[places + 1]]).size:
            sides, spread = self._sides[places], spreads[:, places]
            margin = sides * (standardised[:, places] - expected[:, places]) / spread
            hazard = np.exp(stats.norm.logpdf(margin) - special.log_ndtr(margin))
            mean = expected[:, places] - sides * spread * hazard
            variance = spread**2 * np.clip(1 - hazard * (hazard + margin), 0, 1)
            places = places + 1
            expected[:, places] = carried[:, places] * mean
            spreads[:, places] = np.sqrt(1 - carried[:, places] ** 2 * (1 - variance))
            places = places[hidden[places]]

    def _misfits(self, innovations: Array, at: ErrorParameters) -> Array:
        """The part of each deviance that is least, and zero, at a perfect fit."""
        hidden = self._sides != 0
        margins = self._sides[hidden] * innovations[:, hidden]
        if at.freedom is None:
            misfits = innovations**2
            misfits[:, hidden] = -2 * special.log_ndtr(margins)
        else:
            misfits = (at.freedom + 1) * np.log1p(innovations**2 / at.freedom)
            misfits[:, hidden] = -2 * np.log(np.maximum(special.stdtr(at.freedom, margins), 1e-300))
        return np.asarray(misfits)


def _log_uniform(coordinate: Any, log_range: Array) -> Any:
    return np.exp(log_range[0] + np.ptp(log_range) * coordinate)


def correlated(innovations: Array, follows: Mask, correlation: float) -> Array:
    """The inverse of `whitened`, for rows (n, m)."""
    if not correlation:
        return innovations
    spreads = np.where(follows, np.sqrt(1 - correlation**2), 1)
    bands = np.array([np.ones(len(follows)), np.roll(-correlation * follows, -1)])
    return np.asarray(linalg.solve_banded((1, 0), bands, (innovations * spreads).T).T)


def drawn_errors(
    sizes: Array, follows: Mask, at: ErrorParameters, rng: np.random.Generator
) -> Array:
    """Errors of new measurements, whose simulated values have these `sizes`, (n, m), in units."""
    if at.freedom is None:
        innovations = rng.standard_normal(sizes.shape)
    else:
        innovations = rng.standard_t(at.freedom, sizes.shape)
    for row, correlation in enumerate(np.broadcast_to(np.ravel(at.correlation), len(sizes))):
        innovations[row] = correlated(innovations[[row]], follows, correlation)[0]
    return np.asarray((at.sigma + at.growth * np.abs(sizes)) * innovations)
