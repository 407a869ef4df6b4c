"""The classifier against quadrature, and boundaries that are known."""

import numpy as np
import pytest
from scipy.stats import norm

from emuopt.emulators.classifier import (
    GRADUAL,
    SHARP,
    SPORADIC,
    Classifier,
    most_probable_classifier,
)


def test_a_constant_chance_has_the_posterior_and_evidence_of_quadrature(rng):
    model = Classifier(rng.random((40, 2)), np.arange(40) < 6, SPORADIC)
    levels = np.linspace(-5, 5, 2001)
    joint = norm.pdf(levels, 0, 1.5) * norm.cdf(levels) ** 6 * norm.sf(levels) ** 34 * 0.005
    mean = np.average(levels, weights=joint)
    sd = np.average((levels - mean) ** 2, weights=joint) ** 0.5
    assert np.ravel(model.predict(np.zeros((1, 2)))) == pytest.approx([mean, sd], rel=0.02)
    assert model.log_evidence == pytest.approx(np.log(joint.sum()), abs=0.02)


def test_a_sharp_boundary_lies_between_the_runs_and_is_sure_away_from_them(rng):
    points = rng.uniform(-0.5, 0.5, (80, 2))
    model = most_probable_classifier(points, points @ [1, 0.5] > 0.2, (*SHARP, SPORADIC, GRADUAL))
    scores = np.divide(*model.predict(np.array([[0, 0], [0.2, 0], [0.4, 0], [-0.4, 0]])))
    assert model.shape.sharp
    assert abs(scores[1]) < 2.5
    assert min(-scores[0], scores[2], -scores[3]) > 5


def test_luck_is_not_taken_for_a_boundary(rng):
    points, labels = rng.uniform(-0.5, 0.5, (100, 2)), rng.random(100) < 0.15
    assert not most_probable_classifier(points, labels, (*SHARP, SPORADIC)).shape.sharp


@pytest.mark.parametrize("shape", [*SHARP, GRADUAL])
def test_the_gradient_and_covariance_agree_with_the_predictions(shape, rng):
    points, queries = rng.uniform(-0.5, 0.5, (30, 3)), rng.uniform(-0.5, 0.5, (4, 3))
    model = Classifier(points, np.sum(points**2, axis=1) > 0.25, shape)
    rises = [model.mean(queries + h) - model.mean(queries - h) for h in 1e-5 * np.eye(3)]
    assert model.gradient(queries) == pytest.approx(np.transpose(rises) / 2e-5, rel=1e-4, abs=1e-4)
    variances = model.cross_covariance(queries, queries).diagonal()
    assert variances == pytest.approx(model.predict(queries)[1] ** 2)
