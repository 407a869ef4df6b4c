"""Selection under noise: where its runs go, and what it makes of them.

The GP and the search are replaced by stand-ins that are known exactly, so that every figure has a
closed form.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from emuopt.emulators.rare_events import Expectation
from emuopt.engines.engine import SequentialEngine
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.ledger import Ledger
from emuopt.execution.runners import running
from emuopt.execution.runs import Goal
from emuopt.jobs.robust.selection import noisy
from emuopt.jobs.robust.selection.allowed_risks import RiskLimit
from emuopt.jobs.robust.selection.noisy_sampler import NoisyDesign
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.results import Optimum
from emuopt.simulators.seeds import Seeds
from emuopt.space.constraints import Constraint, Limit, Linear
from emuopt.space.space import Space

SEEDS = Seeds([1])
NUMBERS = {SEEDS.common({}, number).seed: number for number in range(1024)}
LUCK = np.array([3.0, -1, 4, 1, -5, 9, 2, -6])
OTHER_LUCK = np.array([1.0, -2, 2, 3, -1, 2, 0, -1])


def sampled(simulator, places, room, given=(1.0,), constraints=(), goal=None, **settings):
    """Each input is from 0 to 10. The simulator is told the number of a fresh run, or None."""
    names = "abc"[: len(given)]
    space = Space(Space.from_bounds(dict.fromkeys(names, (0, 10))).kinds, constraints)
    goal = goal or Goal("cost")
    selection = noisy.NoisySelection(Tolerances(space, given), goal, 50, seeds=SEEDS, **settings)
    optima = [Optimum(np.full(len(names), a), a, False, dict.fromkeys(names, a)) for a in places]
    with running(lambda x, _: simulator(x, NUMBERS.get(x.seed)), 1, None, None, 0) as runner:
        evaluator = Evaluator(space, goal, Ledger(None, ""), runner, "tolerance", seeds=SEEDS)
        plan = selection.plan(optima, [], room, evaluator, None)
        return selection, selection.sample(plan, evaluator, [1], 1000)


def level(x, number):
    return {"cost": 1.0, "load": 0.0}


def fresh_and_other(found):
    fresh = [run for run in found.runs if run.seed in NUMBERS]
    return fresh, [run for run in found.runs if run.seed not in NUMBERS]


@pytest.fixture
def searches(monkeypatch):
    """Each search spends all that it is given, and finds a design at 6.5 near the last optimum."""
    made = []

    class Search(SequentialEngine):
        def __init__(self, *args, optima, settings, robust):
            super().__init__(*args)
            self.designs = [NoisyDesign(region) for region, _ in optima]
            self.unsearched, self.values = [0], [value for _, value in optima]
            self.settings, self.robust, self.first_round = settings, robust, None
            made.append(self)

        def _steps(self):
            self.first_round = self.archive.points.copy()
            dimension = self.first_round.shape[1]
            if self.robust:
                region = self.settings.tolerances.region_at(np.full(dimension, 0.65))
                self.designs.append(NoisyDesign(region, len(self.designs) - 1))
            yield self.rng.random((self.budget - len(self.archive), dimension))
            return "done"

    monkeypatch.setattr(noisy, "NoisySampler", Search)
    return made


@pytest.mark.parametrize(
    ("given", "room", "settings", "each"),
    [
        ([0.0], 500, {}, 24),
        ([1.0, 0.0, 1.0], 500, {}, 24 + 2 * 12),
        ([1.0], 21, {}, 10),
        ([1.0], 500, {"runs_per_region": 7}, 7),
        ([1.0], 500, {"runs_per_region": 7, "use_budget": True}, 7),
        ([1.0], 101, {"use_budget": True}, 50),
    ],
)
def test_every_design_gets_the_same_seeds_at_the_same_offsets(given, room, settings, each):
    _, found = sampled(level, [3.0, 7.0], room, given, **settings)
    assert [NUMBERS[run.seed] for run in found.runs] == 2 * list(range(each))
    first, second = np.reshape([run.inputs["a"] for run in found.runs], (2, each))
    assert (first[0], second - first) == (3, pytest.approx(4))


def test_a_quarter_of_the_fresh_runs_stray_two_and_a_half_times_as_far():
    _, found = sampled(level, [5.0], 5000, use_budget=True)
    offsets = np.array([run.inputs["a"] - 5 for run in found.runs])
    assert len(offsets) == 1024
    assert np.mean(np.abs(offsets) > 1) == pytest.approx(0.25 * 0.6, abs=0.025)
    assert (offsets.min(), offsets.max()) == pytest.approx((-2.5, 2.5), abs=0.08)


def test_a_fresh_run_keeps_to_the_bounds_and_to_the_constraints():
    _, found = sampled(level, [0.0], 40, constraints=[Linear({"a": 1}, Limit("", None, 0.5))])
    places = np.array([run.inputs["a"] for run in found.runs])
    assert 0 == places.min() < places.max() <= 0.5
    assert np.mean(places > 0) == pytest.approx(0.75 * 0.5 + 0.25 * 0.2, abs=0.12)


def test_a_designs_outputs_are_the_mean_of_its_runs_that_did_not_fail():
    def simulator(x, number):
        return None if number == 1 or x["a"] == 7 else {"cost": LUCK[number]}

    _, found = sampled(simulator, [3.0, 7.0], 8, [0.0])
    assert [one.outputs for one in found.optima] == [{"cost": pytest.approx(8 / 3)}, {}]


@pytest.mark.parametrize(
    ("given", "room", "settings", "first_round", "adaptive"),
    [
        ([1.0], 16, {"robust": True}, 2 * 2, 12),
        ([1.0], 60, {"centre": True}, 2 * 8, 48),
        ([1.0, 1.0], 200, {"robust": True}, 2 * 20, 128),
        ([1.0], 900, {"robust": True, "use_budget": True, "runs_per_region": 2}, 2 * 12, 600),
    ],
)
def test_the_search_takes_four_fifths_of_the_runs_at_most(
    given, room, settings, first_round, adaptive, searches
):
    _, found = sampled(level, [3.0, 7.0], room, given, **settings)
    fresh, other = fresh_and_other(found)
    assert (len(searches[0].first_round), len(other)) == (first_round, adaptive)
    assert len(fresh) == 3 * settings.get("runs_per_region", (room - adaptive) // 3)
    assert searches[0].settings.limits == [RiskLimit(None, 0.01)]
    robust = found.optima[2]
    assert (robust.parent, robust.inputs["a"], robust.x[0], found.unsearched) == (1, 6.5, 6.5, [0])


def test_the_search_starts_from_runs_around_each_optimum_and_minimises(searches):
    sampled(level, [3.0, 7.0], 90, use_budget=True, goal=Goal("cost", maximize=True), robust=True)
    offsets = 10 * searches[0].first_round.reshape(2, 12) - [[3], [7]]
    assert np.abs(offsets).max(axis=1) == pytest.approx([2.2, 2.2], abs=0.3)
    assert searches[0].values == [-3, -7]


@pytest.mark.parametrize(
    ("room", "settings", "allowed"),
    [
        (15, {"robust": True}, None),
        (30, {"robust": True, "given": [0.0]}, None),
        (30, {}, None),
        (30, {"risk": 0.2}, 0.2),
        (30, {"goal": Goal("cost", limits=(Constraint(output="load", max=1).limit(),))}, 0.01),
    ],
)
def test_a_search_needs_runs_a_tolerance_and_a_reason(room, settings, allowed, searches):
    _, found = sampled(level, [3.0, 7.0], room, **settings)
    assert [one.settings.limits[0].allowed for one in searches] == ([allowed] if allowed else [])
    assert len(found.optima) == 2


def know_the_surface(monkeypatch, shape, spread, rare=None):
    """`shape` is of the inputs, and is known but for a constant. `rare` is what rare runs add."""

    def mean(points):
        return shape(*(10 * points.T))

    def draw(points, count, rng):
        return mean(points)[:, None] + np.linspace(-1, 1, count)

    class Losses(Expectation):
        def __init__(self):
            self.mean = lambda points: mean(points) + rare
            self.draw_added = lambda points, count, rng: np.full((len(points), count), rare)

    gp = SimpleNamespace(mean=mean, draw=draw)
    output = SimpleNamespace(
        ordinary=SimpleNamespace(model=gp, spread=lambda points: spread(10 * points[:, 0])),
        model=Losses() if rare else gp,
        is_rare=lambda points, values: values > 500,
        with_rare=lambda spread, points: np.hypot(spread, 10 * points[:, 0] if rare else 0 * one),
    )
    one = np.ones(1)
    monkeypatch.setattr(noisy, "NoisySurface", lambda *_: SimpleNamespace(objective=output))


def measured(selection, found):
    return selection.measure(found.optima, found.runs, np.random.default_rng(0))


def pooled(luck, variance):
    """The GP's variance counts as twelve runs."""
    freedom = len(luck) - 1
    return np.sqrt((freedom * np.var(luck, ddof=1) + 12 * variance) / (freedom + 12))


@pytest.mark.parametrize("count", [4, 8])
def test_a_level_is_students_t_about_the_mean_of_its_runs(count, monkeypatch):
    luck = {3.0: LUCK[:count], 7.0: OTHER_LUCK[:count]}

    def simulator(x, number):
        return {"cost": x["a"] ** 2 + luck[x["a"]][number]}

    know_the_surface(monkeypatch, lambda a: a**2 - 20, spread=lambda a: a / 2)
    designs = measured(*sampled(simulator, list(luck), 2 * count, [0.0], draws=200_000))
    shares = [0.025, 0.25, 0.75, 0.975]
    for (a, own), design in zip(luck.items(), designs, strict=True):
        assert design.spread == pytest.approx(pooled(own, a**2 / 4))
        scores = (design.value - a**2 - own.mean()) / (design.spread / count**0.5)
        assert np.quantile(scores, shares) == pytest.approx(stats.t(count - 1).ppf(shares), 0.02)
        assert (design.runs, design.failed, design.doubts) == (count, 0, [])
        assert np.array_equal(design.mean, design.value)
        assert np.array_equal(design.worst, design.value)
    # Kendall's tau gives the correlation of a joint t, whose variance may be infinite.
    tau = stats.kendalltau(designs[0].value, designs[1].value)[0]
    shrunk = 0.7 * np.corrcoef(*luck.values())[0, 1]
    assert np.sin(tau * np.pi / 2) == pytest.approx(shrunk, abs=0.01)


def test_runs_that_agree_exactly_leave_no_error(monkeypatch):
    know_the_surface(monkeypatch, lambda a: 0 * a, spread=np.ones_like)
    (design,) = measured(*sampled(level, [3.0], 4, [0.0]))
    assert (design.spread, design.value) == (0, pytest.approx(1))


def test_a_design_with_under_four_sound_runs_has_the_gps_level(monkeypatch):
    def simulator(x, number):
        return None if number >= {2: 5, 5: 3, 8: 1}[x["a"]] else {"cost": LUCK[number]}

    know_the_surface(monkeypatch, lambda a: a**2, spread=lambda a: a / 2)
    selection, found = sampled(simulator, [2.0, 5.0, 8.0], 18, [0.0], draws=20_000)
    sound, few, one = measured(selection, found)
    assert [(m.runs, m.failed, len(m.doubts)) for m in (sound, few, one)] == [
        (6, 1, 0),
        (6, 3, 1),
        (6, 5, 1),
    ]
    assert (few.value.mean(), few.spread, one.spread) == pytest.approx((25, 2.5, 4))
    assert sound.spread == pytest.approx(pooled(LUCK[:5], 1))
    half = stats.t(4).ppf(0.95) * sound.spread / 5**0.5
    assert np.quantile(sound.value, [0.05, 0.95]) == pytest.approx([0.4 - half, 0.4 + half], 0.04)


def test_rare_losses_are_counted_once_and_apart_from_the_ordinary_runs(monkeypatch):
    def simulator(x, number):
        return {"cost": 1000 if number == 2 else x["a"] + LUCK[number] / 1000}

    know_the_surface(monkeypatch, lambda a: a, spread=np.zeros_like, rare=30.0)
    (design,) = measured(*sampled(simulator, [4.0], 8))
    assert (design.value.mean(), design.worst.mean()) == pytest.approx((34, 35), abs=0.01)
    assert design.paths[0, [0, -1]] == pytest.approx([33, 35], abs=0.01)
    assert (design.runs, design.failed, design.spread) == (8, 0, pytest.approx(4, abs=0.01))


def test_the_shape_is_the_gps_and_the_level_is_that_of_the_fresh_runs(monkeypatch):
    def shape(a, b):
        return 3 * a - b

    def simulator(x, number):
        return {"cost": shape(**x) + 100 + LUCK[number] / 1000}

    know_the_surface(monkeypatch, shape, spread=lambda a: a / 1000)
    selection, found = sampled(simulator, [4.0], 8, [1.0, 2.0], draws=100)
    (design,) = measured(selection, found)
    means = [one.mean() for one in (design.value, design.mean, design.best, design.worst)]
    assert means == pytest.approx([108, 108, 103, 113], abs=0.02)
    assert design.sd == pytest.approx((9 / 3 + 4 / 3) ** 0.5, rel=0.01)
    assert design.sample.std() == pytest.approx((9 / 3 + 4 / 3) ** 0.5, rel=0.01)
    assert design.costs == pytest.approx([3, 2])
    assert design.paths == pytest.approx(np.linspace([105, 110], [111, 106], 17).T, abs=0.01)
    variance = np.mean([run.inputs["a"] ** 2 for run in found.runs])
    assert 1000 * design.spread == pytest.approx(pooled(LUCK, variance))
    assert design.asymmetry == 0


def test_the_best_is_of_allowed_points_and_an_input_that_helps_costs_nothing(monkeypatch):
    def hill(a, b):
        return a - (b - 5) ** 2

    know_the_surface(monkeypatch, hill, spread=lambda a: a)
    above = [Linear({"a": 1}, Limit("", 4.5))]
    (design,) = measured(*sampled(level, [5.0], 3, [1.0, 1.0], above, draws=11))
    assert design.best.mean() == pytest.approx(3.6, abs=0.1)
    assert (design.costs, design.spread) == (pytest.approx([1, 0]), pytest.approx(5))


def test_a_design_that_is_nowhere_safe_has_its_own_value_as_its_best(monkeypatch):
    know_the_surface(monkeypatch, lambda a: a, spread=np.ones_like)
    goal = Goal("cost", limits=(Constraint(output="load", max=-1).limit(),))
    (design,) = measured(*sampled(level, [5.0], 3, goal=goal, draws=11))
    assert (design.best.mean(), design.worst.mean()) == pytest.approx((5, 6))


def test_a_fresh_run_that_lies_a_little_elsewhere_is_still_its_designs(monkeypatch):
    know_the_surface(monkeypatch, lambda a, b: 0 * a, spread=np.zeros_like)
    selection, found = sampled(level, [3.0], 4, [0.0, 0.0])
    runs = [
        replace(run, id=f"{run.id}{a}", inputs={"a": a, "b": b}, outputs={"cost": a})
        for a, b in ((8.0, 3.0), (3.1, 3.1))
        for run in found.runs
    ]
    (design,) = measured(selection, replace(found, runs=runs))
    assert design.value == pytest.approx(3.1)
