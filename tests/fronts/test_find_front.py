"""`find_front` on problems whose fronts are known."""

import itertools

import numpy as np
import pytest
from support import Counted

import emuopt
from emuopt import InputError
from emuopt.engines.hypervolume import hypervolume

GOALS = {"near": "minimize", "far": "maximize"}
BOX = [(0, 1)] * 2


def bowls(x):
    """The front is the line from (0.2, 0.3) to (0.8, 0.3), where the two roots add up to 0.6."""
    near, far = np.sum((x - [0.2, 0.3]) ** 2), np.sum((x - [0.8, 0.3]) ** 2)
    return {"near": near, "far": -1000 * far, "height": x[1]}


def costs(front):
    return np.array([[point.values["near"], -point.values["far"] / 1000] for point in front.optima])


@pytest.fixture(scope="module")
def front():
    return emuopt.find_front(bowls, BOX, GOALS, 40, 0)


def test_it_covers_the_front_whatever_the_scales(front):
    assert hypervolume(costs(front) / 0.36, np.ones(2)) == pytest.approx(5 / 6, abs=0.025)
    assert front.knee.x == pytest.approx([0.5, 0.3], abs=0.03)
    assert np.sqrt(np.abs(front.dense.values / [1, 1000])).sum(axis=1) == pytest.approx(
        0.6, abs=0.03
    )
    assert (front.nfev, front.conflict, front.settled) == (40, True, True)
    gain, loss = costs(front)[front.optima.index(front.knee)] - costs(front)[0]
    assert (
        f"the best near gains {gain:.3g}, and loses {-1000 * loss:.3g} in far" in front.findings[2]
    )


def test_a_choice_is_the_best_within_its_limits(front):
    chosen = front.choose("near", {"output": "far", "min": -40})
    assert chosen.values["far"] >= -40
    assert chosen.x == pytest.approx([0.6, 0.3], abs=0.04)
    assert front.choose("far") is front.optima[-1]
    with pytest.raises(InputError, match="no design on the front has far >= 5"):
        front.choose("near", [{"output": "far", "min": 5}])


def test_a_short_search_says_that_its_front_may_move():
    found = emuopt.find_front(bowls, BOX, GOALS, 7, 0)
    assert found.findings[-1] == "More runs may still move the front."


@pytest.mark.parametrize("how", [{}, {"batch_size": 8}])
def test_the_front_is_the_feasible_runs_that_none_dominates(how):
    def fun(x):
        return None if 0.45 < x[0] < 0.55 else bowls(x)

    found = emuopt.find_front(
        fun, BOX, GOALS, 40, 1, constraints=[{"output": "height", "min": 0.4}], **how
    )
    good = [
        (run.outputs["near"], -run.outputs["far"]) for run in found.history if run.status == "ok"
    ]
    best = [a for a in good if not any(a != b and all(np.less_equal(b, a)) for b in good)]
    assert [(p.values["near"], -p.values["far"]) for p in found.optima] == sorted(best)
    assert np.median([point.x[1] for point in found.optima]) == pytest.approx(0.4, abs=0.01)
    assert len(found.history.failed) < 16


def test_runs_keep_to_what_is_of_interest(front):
    narrowed = emuopt.find_front(bowls, BOX, GOALS, 40, 0, worst={"far": -40})
    assert min(point.values["far"] for point in narrowed.optima) >= -40
    assert len(narrowed.optima) > 1.5 * np.sum(costs(front)[:, 1] <= 0.04)


def test_objectives_that_do_not_conflict_give_one_design():
    def fun(x):
        square = np.sum((x - 0.3) ** 2)
        return {"near": square, "far": -square - (x[0] - 0.3) ** 2}

    found = emuopt.find_front(fun, BOX, GOALS, 30, 0)
    assert (found.conflict, len(found.optima)) == (False, 1)
    assert found.knee.x == pytest.approx(0.3, abs=0.02)
    assert "do not conflict" in found.findings[0]


@pytest.mark.parametrize("reach", [100, 1000])
def test_a_front_that_is_tiny_beside_the_bounds_is_still_a_front(reach):
    def schaffer(x):
        return {"near": x[0] ** 2, "far": -((x[0] - 2) ** 2)}

    found = emuopt.find_front(schaffer, [(-reach, reach)], GOALS, 40, 1)
    places = [point.x[0] for point in found.optima]
    assert (found.conflict, len(places) > 10) == (True, True)
    assert (min(places), max(places)) == pytest.approx((0, 2), abs=0.15)


def test_three_objectives_over_integers_and_choices():
    def fun(p):
        price = {"tin": 1, "gold": 3}[p["metal"]]
        return {"a": price * p["n"], "b": p["n"] * price**0.5 / p["m"], "c": (p["m"] - 3) ** 2}

    whole = {"low": 1, "high": 4, "type": "integer"}
    bounds = {"n": whole, "m": whole, "metal": {"choices": ["tin", "gold"]}}
    found = emuopt.find_front(
        fun, bounds, {"a": "minimize", "b": "maximize", "c": "minimize"}, 50, 0
    )
    every = itertools.product(range(1, 5), range(1, 5), ["tin", "gold"])
    table = {
        tuple(np.array([*fun(dict(zip(bounds, x, strict=True))).values()]) * [1, -1, 1])
        for x in every
    }
    best = [a for a in table if not any(a != b and all(np.less_equal(b, a)) for b in table)]
    assert (len(found.optima), found.nfev, found.settled) == (len(best), 32, True)


def test_under_noise_the_front_is_of_estimates_and_not_of_lucky_runs():
    def fun(x, seed):
        luck, true = np.random.default_rng(seed).normal(0, 0.03, 2), bowls(x)
        return {"near": true["near"] + luck[0], "far": true["far"] + 1000 * luck[1]}

    found = emuopt.find_front(fun, BOX, GOALS, 70, 0, noise=True)
    misses = np.array([p.values["near"] - bowls(p.x)["near"] for p in found.optima])
    errors = np.array([point.errors["near"] for point in found.optima])
    assert np.sqrt(np.mean(misses**2)) < 0.015
    assert np.mean(np.abs(misses) < 2.5 * errors) > 0.85
    assert errors.max() < 0.025


def test_with_tolerances_a_fragile_design_shows_as_fragile():
    limit = [{"output": "height", "min": 0.3}]

    def fun(x):
        return bowls(x) | {"height": x[1] + 0.5 - x[0]}  # it binds on the right half

    found = emuopt.find_front(fun, BOX, GOALS, 48, 0, tolerance=[0, 0.05], constraints=limit)
    for point in found.optima:
        near, offset = point.values["near"], abs(point.x[1] - 0.3)
        assert point.means["near"] == pytest.approx(near + 0.05**2 / 3, abs=3e-4)
        assert point.worst["near"] == pytest.approx(near + 0.1 * offset + 0.05**2, abs=5e-4)
        assert point.worst["far"] < point.means["far"] < point.values["far"]
        risk = np.clip((0.35 - point.outputs["height"]) / 0.1, 0, 1)
        assert point.risk == pytest.approx(risk, abs=0.03)
    assert (found.optima[0].fragile, found.optima[-1].fragile) == (False, True)


def test_other_objectives_and_other_jobs_share_their_runs(tmp_path):
    fun, how = Counted(bowls), {"ledger": tmp_path, "fingerprint": "f"}
    emuopt.minimize(fun, BOX, 10, seed=0, **how)
    emuopt.find_front(fun, BOX, GOALS, 16, 0, **how)
    other = emuopt.find_front(fun, BOX, {"near": "minimize", "height": "minimize"}, 20, 0, **how)
    assert len(fun.calls) == other.nfev == 20
    assert other.choose("height").x[1] < 0.05


def test_ask_and_tell_makes_the_same_runs(front):
    optimizer = emuopt.Optimizer(BOX, 40, seed=0, objectives=GOALS)
    for _ in range(10):
        (x,) = optimizer.ask()
        optimizer.tell(x, bowls(x))
    assert optimizer.result().history.x == pytest.approx(front.history.x[:10], abs=1e-6)
    assert optimizer.result().objectives == GOALS


def test_with_no_feasible_run_there_is_no_front():
    found = emuopt.find_front(bowls, BOX, GOALS, 10, 0, constraints=[{"output": "near", "max": -1}])
    assert (found.optima, found.knee) == ([], None)
    assert "there is no front yet" in repr(found)


@pytest.mark.parametrize(
    ("objectives", "how", "message"),
    [
        ({"near": "minimize"}, {}, "objectives: got 1; give 2 to 4"),
        ({"near": "min", "far": "maximize"}, {}, "objectives.near: got 'min'"),
        (GOALS, {"worst": {"fra": 1}}, "worst.fra: it is no objective; did you mean 'far'"),
        (GOALS, {"stop": {"stall": 5}}, "has no best run"),
    ],
)
def test_bad_input_is_refused_before_any_run(objectives, how, message):
    with pytest.raises(InputError, match=message):
        emuopt.find_front(fun := Counted(bowls), BOX, objectives, **how)
    assert not fun.calls
