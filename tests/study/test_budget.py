from hypothesis import given
from hypothesis import strategies as st
from support import write_study

from emuopt.study import budget
from emuopt.study.config.study import Study
from emuopt.study.workspace import Workspace

USAGE = st.lists(
    st.sampled_from([0.3, 1]), min_size=len(budget.SPENDING), max_size=len(budget.SPENDING)
)


def study(total, discovery):
    given = {"budget": total, "objective": {"builtin": "branin"}, "discovery": discovery}
    return Study.model_validate(given)


def spend(study, paid, usage):
    """Each stage keeps what it has paid for, and uses some of the rest of its allowance."""
    used = {}
    for stage, share in zip(budget.SPENDING, usage, strict=True):
        allowed = budget.allowance(study, stage, sum(used.values()), paid)
        used[stage] = max(min(paid[stage], allowed), int(share * allowed))
    return used


@given(st.integers(1, 500), st.integers(0, 300), st.booleans(), USAGE, USAGE)
def test_a_raised_budget_keeps_every_run_and_costs_no_more_than_announced(
    total, more, discovery, before, after
):
    paid = spend(study(total, discovery), dict.fromkeys(budget.SPENDING, 0), before)
    raised = study(total + more, discovery)
    used = spend(raised, paid, after)
    assert sum(paid.values()) <= total
    assert sum(used.values()) <= total + more
    assert all(used[stage] >= paid[stage] for stage in paid)
    cost = sum(used.values()) - sum(paid.values())
    assert cost <= budget.most_new_runs(raised, set(budget.SPENDING), paid)


@given(
    st.integers(40, 500), st.sampled_from(["design", "search"]), st.integers(1, 40), USAGE, USAGE
)
def test_a_changed_share_costs_no_more_than_announced(total, stage, count, before, after):
    paid = spend(study(total, True), dict.fromkeys(budget.SPENDING, 0), before)
    given = study(total, True).model_dump() | {
        stage: {"size" if stage == "design" else "budget": count}
    }
    used = spend(changed := Study.model_validate(given), paid, after)
    cost = sum(max(used[stage] - paid[stage], 0) for stage in paid)
    assert cost <= budget.most_new_runs(changed, set(budget.SPENDING), paid)


def test_the_stages_share_the_budget_by_need():
    def shares(count, **each):
        parameters = {f"p{i}": {"low": 0, "high": 9} | each for i in range(count)}
        return budget.shares(Study(budget=200, parameters=parameters, objective={"python": "m:f"}))

    assert shares(2, tolerance=0.1)["tolerance"] == 50
    assert shares(2, tolerance=0)["tolerance"] == shares(2, type="integer")["tolerance"] == 0
    assert shares(4)["search"] > 50
    assert shares(10)["design"] + shares(10)["search"] >= 100
    assert shares(80)["design"] <= 50


def test_ordered_is_suggested_for_choices_that_are_numbers(tmp_path):
    def notes(**more):
        parameters = {"pipe": {"choices": [4, 6, 10]} | more, "b": {"choices": ["x", "y", "z"]}}
        return " ".join(Workspace.read(write_study(tmp_path, parameters=parameters)).notes)

    assert "the choices of pipe are numbers" in notes()
    assert not notes(ordered=True)
    assert not notes(ordered=False)
