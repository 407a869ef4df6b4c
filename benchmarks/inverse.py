"""An inverse problem, its posterior by brute force, and how far `calibrate` is from that.

The likelihood and the sampler are written apart from emuopt's own, so that they can judge it.
Shapes: parameters (n, d); simulated values (n, gauges, times), with NaN for a run that fails.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special, stats
from sklearn.mixture import GaussianMixture

import emuopt

SCALES = {"linear": np.asarray, "sqrt": np.sqrt, "log": np.log}


@dataclass(frozen=True)
class Inverse:
    """The first `fitted` times are fitted, and any later ones are to be forecast."""

    simulate: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]
    observed: np.ndarray
    logs: tuple[int, ...] = ()  # the parameters that are searched on a logarithmic scale
    fitted: int | None = None
    sigma: float | None = None
    scale: str = "linear"
    errors: dict = field(default_factory=dict)  # correlation, growth, tails, detection_limit

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    @property
    def nuisances(self) -> list[str]:
        """Of each gauge."""
        sampled = [key for key in ("correlation", "growth", "tails") if self.errors.get(key)]
        return sampled if self.sigma else ["sigma", *sampled]

    def parameters(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.on_scale(np.transpose(self.bounds))
        values = low + (high - low) * unit[:, : self.dimension]
        values[:, self.logs] = np.exp(values[:, self.logs])
        return values

    def on_scale(self, parameters: np.ndarray) -> np.ndarray:
        values = np.array(parameters, dtype=float)
        values[:, self.logs] = np.log(values[:, self.logs])
        return values

    def log_likelihood(self, parameters: np.ndarray, nuisances: np.ndarray) -> np.ndarray:
        """`nuisances` are in the unit cube, where their priors are uniform."""
        transform = SCALES[self.scale]
        with np.errstate(all="ignore"):
            simulated = transform(self.simulate(parameters))[:, :, : self.fitted]
            observed = transform(self.observed)[:, : self.fitted]
            each = nuisances.reshape(len(parameters), len(observed), -1)
            total = sum(
                self._gauge(simulated[:, gauge], observed[gauge], each[:, gauge])
                for gauge in range(len(observed))
            )
        return np.where(np.isfinite(total), total, -np.inf)

    def _gauge(self, simulated, observed, nuisances) -> np.ndarray:
        unit = dict(zip(self.nuisances, nuisances.T[:, :, None], strict=True))
        rho = np.sin(np.arcsin(0.999) * (2 * unit.get("correlation", 0.5) - 1))
        innovation = np.sqrt(1 - rho**2)
        sd = self.sigma or observed.std() * 10 ** (7 * unit["sigma"] - 6) / innovation
        if "growth" in unit:
            share = 0.999 * unit["growth"]
            size = np.abs(simulated) / np.mean(np.abs(observed))
            sd = sd * (1 + share / (1 - share) * size) * (1 if self.sigma else 1 - share)
        errors = (observed - simulated) / sd
        sds = np.broadcast_to(sd, errors.shape).copy()
        errors[:, 1:] = (errors[:, 1:] - rho * errors[:, :-1]) / innovation
        sds[:, 1:] *= innovation
        if "tails" in unit:
            terms = stats.t.logpdf(errors, 2 * 50 ** unit["tails"]) - np.log(sds)
        else:
            terms = -(errors**2) / 2 - np.log(sds)
        if (limit := self.errors.get("detection_limit")) is not None:
            below = observed <= SCALES[self.scale](limit)
            terms[:, below] = special.log_ndtr(errors[:, below])
        return terms.sum(axis=1)

    def best_log_likelihood(self, parameters: np.ndarray, nuisances: np.ndarray) -> np.ndarray:
        """Of each row of `parameters`, at the best of the given `nuisances`."""
        return np.array(
            [
                self.log_likelihood(np.tile(row, (len(nuisances), 1)), nuisances).max()
                for row in parameters
            ]
        )

    def calibrate(self, runs_per_axis: int, seed: int, **settings):
        names = [f"y{gauge}" for gauge in range(len(self.observed))]

        def model(x):
            with np.errstate(all="ignore"):
                values = self.simulate(np.array([x], dtype=float))[0]
            if np.isnan(values).any():
                raise ArithmeticError("the model has no value here")
            return dict(zip(names, values, strict=True))

        bounds = [
            {"low": low, "high": high, "scale": "log" if axis in self.logs else "linear"}
            for axis, (low, high) in enumerate(self.bounds)
        ]
        observed = self.observed.copy()
        observed[:, self.fitted or observed.shape[1] :] = np.nan
        with warnings.catch_warnings(action="ignore"):
            return emuopt.calibrate(
                model,
                bounds,
                dict(zip(names, observed, strict=True)),
                self.sigma,
                runs_per_axis * self.dimension,
                seed,
                scale=self.scale,
                **self.errors,
                **settings,
            )


def brute_force(problem: Inverse, count: int, moves: int, seed: int = 0) -> np.ndarray:
    """A sample in the unit cube, by tempering a population that moves by differential evolution."""
    rng, d = np.random.default_rng(seed), problem.dimension
    size = d + len(problem.nuisances) * len(problem.observed)

    def log_likelihood(unit):
        values = np.full(len(unit), -np.inf)
        inside = ((unit >= 0) & (unit <= 1)).all(axis=1)
        values[inside] = problem.log_likelihood(problem.parameters(unit[inside]), unit[inside, d:])
        return values

    def move(power, steps):
        for _ in range(steps):
            jumps = unit[rng.permutation(count)] - unit[rng.permutation(count)]
            jumps *= 10 ** rng.uniform(-1.7, 0.1, (count, 1))
            some_axes = rng.random((count, 1)) < 0.3
            jumps *= ~some_axes | (rng.random((count, size)) < 2 / size)
            new = log_likelihood(unit + jumps)
            taken = power * (new - values) > np.log(rng.random(count))
            unit[taken] += jumps[taken]
            values[taken] = new[taken]

    def jump_between_modes():
        """Independent proposals, without which a mode keeps the share that chance has left it."""
        mixture = GaussianMixture(count // (25 * size) + 1, reg_covar=1e-10, random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            mixture.fit(unit)
        mixture.random_state = np.random.RandomState(rng.integers(2**31))
        for _ in range(moves):
            trials = rng.permutation(mixture.sample(count)[0])
            new = log_likelihood(trials)
            odds = new - values + mixture.score_samples(unit) - mixture.score_samples(trials)
            taken = odds > np.log(rng.random(count))
            unit[taken], values[taken] = trials[taken], new[taken]

    def spare(log_rise):
        """Of the effective sample, over the 70% that a step must keep."""
        return 1 / np.sum(special.softmax(np.exp(log_rise) * values) ** 2) - 0.7 * count

    unit = rng.random((20 * count, size))
    unit = unit[np.isfinite(log_likelihood(unit))][:count]
    values, power = log_likelihood(unit), 0.0
    while power < 1:
        most = np.log(1 - power)
        last = spare(most) > 0
        rise = np.exp(most if last else optimize.brentq(spare, -700, most))
        chosen = rng.choice(count, count, p=special.softmax(rise * values))
        unit, values, power = unit[chosen], values[chosen], 1 if last else power + rise
        move(power, moves)
    for _ in range(5):
        move(1, 2 * moves)
        jump_between_modes()
    return unit


def distance(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Between the medians of each column, in true standard deviations.

    Between two modes of equal weight, any value is as good a median as another. So the true one
    is taken as the range from the 40% to the 60% point, if the posterior has a gap there.
    """
    low, middle, high = np.quantile(true, [0.4, 0.5, 0.6], axis=0)
    median, sd = np.median(found, axis=0), true.std(axis=0) + 1e-300
    nearest = np.where(high - low > sd, np.clip(median, low, high), middle)
    return np.abs(median - nearest) / sd


def is_doubted(fit) -> bool:
    """Whether it says that its posterior may be wrong. Doubts of the error model do not count."""
    signs = "is rough", "samples of the posterior differ", "other basins"
    return fit.verdict != "confirmed" or any(
        sign in said for sign in signs for said in fit.warnings
    )


@dataclass(frozen=True)
class Comparison:
    """The figures are NaN if the calibration gave no intervals."""

    median_error: float  # of the worst parameter, in true standard deviations
    width_factor: float  # by which the standard deviation of the worst is off, either way
    likelihood_loss: float  # of the median draw, beside the reference's
    best_loss: float  # of the best fit, beside the best draw of the reference
    forecast_error: float  # of the worst forecast's median, in true standard deviations
    held: float  # the share of later values inside the 90% band with errors
    doubted: bool
    check_error: float
    runs: int
    seconds: float


def compare(problem: Inverse, reference: np.ndarray, runs_per_axis: int, seed: int, **settings):
    start = time.process_time()
    fit = problem.calibrate(runs_per_axis, seed, **settings)
    seconds = time.process_time() - start
    parameters, nuisances = problem.parameters(reference), reference[:30, problem.dimension :]
    true_values = problem.best_log_likelihood(parameters[:60], nuisances)
    best = problem.best_log_likelihood(np.array([fit.x], dtype=float), nuisances)[0]
    figures = dict.fromkeys(["median_error", "width_factor", "likelihood_loss"], np.nan)
    figures |= {"forecast_error": np.nan, "held": np.nan}
    if len(fit.draws):
        found, true = problem.on_scale(fit.draws), problem.on_scale(parameters)
        values = problem.best_log_likelihood(fit.draws[:: len(fit.draws) // 60], nuisances)
        figures["median_error"] = distance(found, true).max()
        figures["width_factor"] = np.exp(np.abs(np.log(found.std(0) / true.std(0))).max())
        figures["likelihood_loss"] = np.median(true_values) - np.median(values)
    if len(fit.draws) and problem.fitted:
        later = slice(problem.fitted, None)
        forecasts = problem.simulate(parameters[:400])[:, 0, later]
        medians = fit.forecast("y0").median[None, later]
        figures["forecast_error"] = np.quantile(distance(medians, forecasts), 0.95)
        band, observed = fit.forecast("y0", errors=True), problem.observed[0, later]
        figures["held"] = np.mean((band.low[later] <= observed) & (observed <= band.high[later]))
    return Comparison(
        **figures,
        best_loss=true_values.max() - best,
        doubted=is_doubted(fit),
        check_error=np.nan if fit.check_error is None else fit.check_error,
        runs=fit.nfev,
        seconds=seconds,
    )
