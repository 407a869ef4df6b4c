"""A model of one output near one design, in the coordinates of the unit cube.

Shapes: points (m, d), which may lie beyond the cube.
"""

from dataclasses import dataclass

import numpy as np

from emuopt.emulators.classifier import Classifier
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.rare_events import Expectation
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.cliff import Cliff

UNIT = 0.25  # in a model's own coordinates, so that the runs span about one, as its priors expect
# Set so that 1 / x³ is within its interval a quarter of the way from its bound to its pole.
_MISSED_SHARE, _MISSED_ORDER = 2.2, 1.5
# The slope may also change there, where another way to fail takes over. No run shows that, so this
# share of it is in doubt. Set on the problems of `benchmarks.audit_risk` that lie on a bound.
_SLOPE_DOUBT = 0.11
_INSIDE = 0.2  # of the distance beyond the bound
_BLOCK = 2048  # points that are predicted at once


@dataclass(frozen=True)
class Vicinity:
    """The runs that bear on one design, and the scale on which they are modelled."""

    centre: Array
    units: Array  # how far each axis typically moves; zero if it never does
    reach: Array  # how far from the centre a run still counts
    straying: Mask  # the axes along which the design's inputs are off
    runnable: tuple[Array | float, Array | float] = 0.0, 1.0  # the box in which runs may be made

    @property
    def scale(self) -> Array:
        """From the cube to a model's own coordinates."""
        return np.divide(UNIT, self.units, out=np.zeros(len(self.units)), where=self.units > 0)

    def places(self, points: Array) -> Array:
        return ((points - self.centre) * self.scale)[:, self.units > 0]

    def distances(self, points: Array) -> Array:
        """At most one within reach."""
        return (np.abs(points - self.centre) / np.maximum(self.reach, 1e-6)).max(axis=1)


@dataclass(frozen=True)
class Surface:
    model: Kriging | Classifier | Expectation
    vicinity: Vicinity
    cliff: Cliff | None = None  # a trend, of which the model has only the residuals
    caution: float = 1.0  # the factor by which the model's standard deviations are widened
    extrapolates: bool = False  # whether it has a further error where no run may be made

    @property
    def by_luck(self) -> bool:
        """Whether it gives the normal score of a chance, and not a margin that breaks at zero."""
        return isinstance(self.model, Classifier) and not self.model.shape.sharp

    @property
    def noise(self) -> float:
        """The variance of one run about the surface."""
        if isinstance(self.model, Classifier):
            return 1.0
        return float(self.caution**2 * self.model.variance * self.model.nugget)

    def mean(self, points: Array) -> Array:
        places = self.vicinity.places(points)
        return self.model.mean(places) + self._trend(places)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        places = self.vicinity.places(points)
        blocks = np.array_split(places, len(places) // _BLOCK + 1)
        mean, sd = np.hstack([self.model.predict(block) for block in blocks])
        sd = np.hypot(self.caution * sd, self._error_beyond_bounds(points))
        return mean + self._trend(places), sd + 1e-300

    def cross_covariance(self, a: Array, b: Array) -> Array:
        places = self.vicinity.places
        beyond = np.outer(self._error_beyond_bounds(a), self._error_beyond_bounds(b))
        return self.caution**2 * self.model.cross_covariance(places(a), places(b)) + beyond

    def gradient(self, points: Array) -> Array:
        places = self.vicinity.places(points)
        slopes = self.model.gradient(places)
        if self.cliff:
            slopes = slopes + self.cliff.gradient(places)
        gradient = np.zeros(points.shape)
        gradient[:, self.vicinity.units > 0] = slopes
        return gradient * self.vicinity.scale

    def _error_beyond_bounds(self, points: Array) -> Array:
        """A GP takes the output to go on as it was, but one such as 1 / x³ bends ever more sharply.

        From the bound, the mean has a straight part and a bend. If each further term of its series
        shrinks as the bend does beside the straight part, those that the GP misses add up to this.
        """
        errors, edges = np.zeros(len(points)), np.clip(points, *self.vicinity.runnable)
        beyond = (edges != points).any(axis=1)
        if self.extrapolates and beyond.any():
            points, edges = points[beyond], edges[beyond]
            straight = np.sum(self.gradient(edges) * (points - edges), axis=1)
            # The bend is read from just inside, since far out a GP turns back toward its mean.
            inside = edges - _INSIDE * (points - edges)
            bend = np.abs(self.mean(inside) - self.mean(edges) + _INSIDE * straight) / _INSIDE**2
            ratio = bend / np.maximum(np.abs(straight), bend + 1e-300)
            missed_terms = _MISSED_SHARE * bend * ratio**_MISSED_ORDER
            errors[beyond] = np.hypot(missed_terms, _SLOPE_DOUBT * straight)
        return errors

    def _trend(self, places: Array) -> Array | float:
        return self.cliff(places) if self.cliff else 0.0
