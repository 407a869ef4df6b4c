"""Joint priors, from their settings and files to the distribution that they stand for."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import emuopt
from emuopt import InputError
from emuopt.api.priors import layout_of, priors_of
from emuopt.jobs.calibrate.covariances import read_matrix
from emuopt.jobs.calibrate.prior_scores import PriorScores
from emuopt.jobs.calibrate.priors import Prior, log_prior
from emuopt.space import Space

LOG = {"low": 1e-3, "high": 1e3, "scale": "log"}
BOUNDS = {"a": LOG, "b": LOG, "c": (-9, 9), "held": {"value": 2}}
PLACES = {"a": [0, 0], "b": [3, 4], "c": [0, 10]}
MATRIX = [[4, 1.2], [1.2, 1]]


def resolved(joint=None, priors=None, bounds=BOUNDS, starts=(), groups=None, places=PLACES):
    space = Space.from_bounds(bounds)
    return priors_of(priors, joint, space, layout_of(space, groups, places), starts)[1]


def covariance_of(joint):
    sds = np.array([prior.sd for prior in joint.marginals.values()])
    return joint.correlation * np.outer(sds, sds)


@pytest.mark.parametrize(
    ("settings", "correlation"),
    [
        ({"range": 10}, np.exp(-0.5)),
        ({"range": 10, "variogram": "gaussian"}, np.exp(-0.25)),
        ({"range": 10, "variogram": "spherical"}, 1 - 0.75 + 0.0625),
        ({"range": 4, "variogram": "spherical"}, 0),
        ({"range": [3, 2]}, np.exp(-np.sqrt(5))),
    ],
)
def test_a_variogram_gives_the_covariance_of_its_group(settings, correlation):
    entry = {"median": 2, "sill": 3, "nugget": 1, **settings}
    joint = resolved({"k": entry}, groups={"a": "k", "b": "k", "c": "other"})
    assert joint.marginals == dict.fromkeys("ab", Prior(median=2, sd=2))
    assert covariance_of(joint) == pytest.approx(
        np.array([[4, 3 * correlation], [3 * correlation, 4]])
    )


def test_without_a_sill_or_a_centre_each_keeps_its_own_prior():
    own = {"a": {"median": 5, "sd": 2}, "c": {"mean": 1, "sd": 3}}
    joint = resolved({"x": {"parameters": ["a", "c"], "range": 5}}, own)
    assert joint.marginals == {name: Prior(**prior) for name, prior in own.items()}
    assert joint.correlation[0, 1] == pytest.approx(np.exp(-2))


def test_the_start_is_the_last_resort_for_a_centre_and_a_fixed_parameter_drops_out():
    entry = {"parameters": ["c", "held", "a"], "covariance": [[4, 0, 1], [0, 9, 0], [1, 0, 1]]}
    joint = resolved({"x": entry}, starts=[{"a": 7.0, "b": 1.0, "c": -2.0}])
    assert joint.marginals == {"c": Prior(mean=-2, sd=2), "a": Prior(median=7, sd=1)}
    assert joint.correlation[0, 1] == pytest.approx(0.5)


def test_two_entries_are_independent_and_a_table_names_its_parameters():
    table = pd.DataFrame(MATRIX, list("ba"), list("ba"))
    other = {"parameters": ["c"], "mean": 0, "covariance": [[9]]}
    joint = resolved({"k": {"covariance": table, "median": np.array([4, 3])}, "c": other})
    assert [(n, p.median) for n, p in joint.marginals.items()] == [("a", 4), ("b", 3), ("c", None)]
    assert covariance_of(joint) == pytest.approx(np.array([[1, 1.2, 0], [1.2, 4, 0], [0, 0, 9]]))


def test_whatever_has_labels_is_matched_by_them():
    table = pd.DataFrame(MATRIX, list("ab"), list("ab")).loc[["b", "a"]]
    joint = resolved({"k": {"covariance": table, "median": pd.Series({"b": 3, "a": 4})}})
    assert joint.marginals == {"a": Prior(median=4, sd=2), "b": Prior(median=3, sd=1)}


def test_a_pest_file_is_in_logarithms_to_base_ten_and_in_any_letter_case(tmp_path):
    path = tmp_path / "prior.cov"
    path.write_text("2 2 1\n4 1.2\n1.2 1\n* row and column names\nA\nC\n")
    joint = resolved({"k": {"covariance": path}}, starts=[{"a": 7.0, "c": 1.0}])
    ten = np.log(10)
    assert covariance_of(joint) == pytest.approx(
        np.array([[4 * ten**2, 1.2 * ten], [1.2 * ten, 1]])
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",a,b\na,4,1.2\nb,1.2,1\n", ["a", "b"]),
        ("name,a,b\nb,1.2,1\na,4,1.2\n", ["a", "b"]),
        ("name,a,b,\nA,4,1.2,\nB,1.2,1,\n", ["a", "b"]),
        ("a;b\r\n4;1,2\r\n1,2;1\r\n", ["a", "b"]),
        ("a\tb\na\t4\t1.2\nb\t1.2\t1\n", ["a", "b"]),
        ("# from numpy\n4.0e+00 1.2D0\n1.2 1\n", None),
    ],
)
def test_a_matrix_is_read_as_programs_write_it(tmp_path, text, names):
    (path := tmp_path / "prior.csv").write_text(text)
    found_names, matrix = read_matrix(path)
    assert (found_names, matrix.tolist()) == (names, MATRIX)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "empty"),
        ("a,b\n", "square"),
        ("a,b,c\n4,1.2,0\n", "square"),
        ("a,b\n4,1.2\n1.2,x\n", "line 3 has 'x'"),
        (",a,b\na,4,1.2\nc,1.2,1\n", "same names"),
    ],
)
def test_a_matrix_that_is_cut_or_garbled_is_refused(tmp_path, text, fault):
    (path := tmp_path / "prior.csv").write_text(text)
    with pytest.raises(InputError, match=fault):
        read_matrix(path)


AB = {"parameters": ["a", "b"], "median": 1}


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        (AB, "either covariance or range"),
        (AB | {"covariance": MATRIX, "sill": 2}, "go with range"),
        (AB | {"covariance": [[1, 2], [2, 1]]}, "eigenvalue of -1"),
        (AB | {"covariance": [[1, 0.5], [0.2, 1]]}, "0.5 and 0.2 for a and b"),
        (AB | {"covariance": [[1, 0], [0, 0]]}, "variance of b is 0"),
        (AB | {"covariance": np.eye(3)}, "3 rows"),
        (AB | {"covariance": "absent.csv"}, "absent.csv"),
        (AB | {"covariance": MATRIX, "median": [1, 2, 3]}, "got 3 values"),
        (AB | {"covariance": MATRIX, "median": None}, "a has no centre"),
        (AB | {"covariance": MATRIX, "median": 1e-30}, "far outside its bounds"),
        (AB | {"range": 3}, "no sill"),
        (AB | {"range": [1, 2, 3], "sill": 1}, "give one, or 2"),
        (AB | {"range": 3, "sill": 1, "parameters": ["a", "aa"]}, "did you mean 'a'"),
        (AB | {"range": 3, "sill": 1, "parameters": ["a", "a"]}, "a is named twice"),
        (AB | {"range": 3, "sill": 1, "parameters": ["a", "c"]}, "c: it is log-normal"),
        ({"range": 3, "sill": 1}, "no group has that label"),
    ],
)
def test_a_faulty_entry_is_refused_by_its_label(entry, fault):
    with pytest.raises(InputError, match=f"joint_priors.k.*{fault}"):
        resolved({"k": entry})


def test_a_group_that_differs_only_in_letter_case_is_taken_for_a_slip():
    with pytest.raises(InputError, match="b is in the group 'K'; spell that 'k'"):
        resolved({"k": {"median": 1, "range": 3, "sill": 1}}, groups={"a": "k", "b": "K"})


def test_priors_that_contradict_one_another_are_refused():
    entry = AB | {"covariance": MATRIX}
    assert resolved({"k": entry}, {"a": {"median": 1, "sd": 2.01}})
    with pytest.raises(
        InputError, match="gives a median 1 and sd 2, and its own prior median 1 and sd 3"
    ):
        resolved({"k": entry}, {"a": {"median": 1, "sd": 3}})
    with pytest.raises(InputError, match="a is in another joint prior"):
        resolved({"k": entry, "again": entry})


def test_on_a_log_scale_a_normal_is_of_whatever_its_means_can_be():
    def first(means):
        normal = stats.multivariate_normal([*means, 0], np.diag([4, 1, 1]))
        return resolved(priors=normal).marginals["a"]

    assert first([-2, 1]) == Prior(median=np.exp(-2), sd=2)
    assert first([20, 1]) == Prior(mean=20, sd=2)
    with pytest.raises(InputError, match="values or of their natural logarithms"):
        first([2, 1])
    with pytest.raises(InputError, match="of 2 variables; give one of 3"):
        resolved(priors=stats.multivariate_normal([0, 0]))


def test_a_singular_covariance_ties_its_parameters(rng):
    normal = stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True)
    space = Space.from_bounds([(-9, 9)] * 2)
    joint = resolved(priors=normal, bounds=[(-9, 9)] * 2, places=None)
    points = PriorScores(space, joint.marginals, joint).points(rng.standard_normal((50, 2)))
    assert points[:, 0] == pytest.approx(points[:, 1], abs=1e-4)


@given(
    log=st.booleans(),
    key=st.sampled_from(["mean", "median"]),
    centre=st.floats(0.5, 12),
    sd=st.floats(0.2, 3),
)
def test_scores_map_to_the_quantiles_of_the_prior_as_it_is_cut(log, key, centre, sd):
    space = Space.from_bounds({"k": {"low": 1, "high": 10, "scale": "log" if log else "linear"}})
    priors, grid = {"k": Prior(**{key: centre, "sd": sd})}, np.linspace(0, 1, 20_001)
    density = log_prior(priors, space, grid[:, None])
    shares = np.cumsum(np.exp(density - density.max()))
    expected = np.interp([0.05, 0.5, 0.9], shares / shares[-1], grid)
    assert PriorScores(space, priors).quantiles([0.05, 0.5, 0.9])[:, 0] == pytest.approx(
        expected, abs=2e-3
    )


def test_the_density_and_the_roots_are_those_of_the_normal_where_bounds_are_far(rng):
    normal, bounds = stats.multivariate_normal([1, -1], MATRIX), [(-20, 20)] * 2
    joint, space = resolved(priors=normal, bounds=bounds, places=None), Space.from_bounds(bounds)
    prior, scores = PriorScores(space, joint.marginals, joint), rng.standard_normal((20, 2))
    points = prior.points(scores)
    values = 40 * points - 20
    assert values == pytest.approx(normal.mean + scores @ np.linalg.cholesky(MATRIX).T, abs=1e-6)
    assert prior.scores(points) == pytest.approx(scores)
    density = log_prior(joint.marginals, space, points) + prior.log_copula(points)
    assert np.ptp(density - normal.logpdf(values)) < 1e-6
    assert prior.roots(points) == pytest.approx(scores)


@pytest.mark.parametrize("method", ["ensemble", pytest.param("gp", marks=pytest.mark.slow)])
def test_a_parameter_that_nothing_measures_is_known_through_its_neighbour(method):
    normal = stats.multivariate_normal([1, 0], [[1, 0.95], [0.95, 1]])
    fit = emuopt.calibrate(
        lambda x: [x[0]], [(-6, 8)] * 2, [2], 0.2, 40, 3, priors=normal, method=method, draws=2000
    )
    gain = np.array([1, 0.95]) / 1.04
    assert fit.draws.mean(axis=0) == pytest.approx(normal.mean + gain, abs=0.05)
    assert fit.draws.std(axis=0) == pytest.approx(np.sqrt(1 - gain**2 * 1.04), rel=0.1)
    assert fit.method == method
