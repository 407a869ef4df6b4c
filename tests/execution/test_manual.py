import csv

import pytest

from emuopt import EmuoptError, InputError
from emuopt.engines import engine_for
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.ledger import Ledger
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.manual import TABLE, ManualRuns
from emuopt.execution.runners import Runner
from emuopt.execution.runs import Goal
from emuopt.space.space import Space

SPACE = Space.from_bounds({"a": (0, 10), "alloy": {"choices": ["steel", "-brass"]}})
ASKED = [{"a": 1.234, "alloy": "steel"}, {"a": 5.0, "alloy": "-brass"}]


@pytest.fixture
def filled(tmp_path):
    """The ledger, once a table has been taken in. {0} and {1} in its text are the runs' names."""
    manual = ManualRuns(tmp_path, ["drag"], SPACE)
    with pytest.raises(EmuoptError, match="Waiting for 2 runs"):
        manual.ask(ASKED, "design", "")
    names = [line.split(",")[0] for line in (tmp_path / TABLE).read_text().splitlines()[1:]]

    def filled(text):
        (tmp_path / TABLE).write_text(text.format(*names, header="run name,a,alloy,drag"))
        manual.take_in(Ledger(tmp_path / "ledger", ""))
        return Ledger(tmp_path / "ledger", "")

    return filled


def test_rows_are_found_wherever_they_stand_and_recorded_as_they_were_run(filled):
    ledger = filled("{1},5,'-brass,FAILED\n{header}\n\nTuesday\n{0},4,-brass,7\nMean,,,7\n")
    first, second = map(ledger.find, ASKED)
    assert (first.inputs, first.outputs) == ({"a": 4, "alloy": "-brass"}, {"drag": 7})
    assert (second.inputs, second.status, second.asked) == (ASKED[1], "failed", None)


def test_two_rows_that_were_run_at_one_point_are_two_runs(filled):
    ledger = filled("{header}\n{0},2,steel,7\n{1},2,steel,8")
    assert [ledger.find(inputs).outputs["drag"] for inputs in ASKED] == [7, 8]
    assert [run.inputs["a"] for run in ledger.runs] == [2, 2]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("{0},1,steel,NA", "line 2: drag is 'NA'; give a number, or `failed`"),
        ("{0},1,steel,-999", "looks like a code"),
        ("{0},11,steel,7", "a is 11.0; give a number within the bounds"),
        ("{0},1,tin,7", "alloy is 'tin'"),
        ("{0},1,steel,7\n{0},1,steel,8", "line 2 and line 3 give run-"),
        ("{0},1,steel,7,5", "more cells than the header"),
        (",1,steel,7", "no run named ''"),
    ],
)
def test_a_row_in_doubt_is_named(filled, rows, words):
    with pytest.raises(InputError, match=words):
        filled("{header}\n" + rows)


@pytest.mark.parametrize("method", ["auto", "dycors", "ego", "pattern"])
def test_a_search_learns_from_what_was_run_and_asks_for_nothing_twice(tmp_path, method):
    space, ledger, asked = Space.from_bounds({"a": (0, 10)}), Ledger(None, ""), []
    manual = ManualRuns(tmp_path, ["drag"], space)
    evaluator = Evaluator(
        space, Goal(), ledger, Runner(manual.refuse), "search", by_hand=manual.ask
    )
    for _ in range(20):
        try:
            finished = drive(engine_for(method, {}, False), evaluator, Schedule(10, [1], 2))
            break
        except EmuoptError:
            header, *rows = csv.reader((tmp_path / TABLE).read_text().splitlines())
        asked += [name for name, *_ in rows]
        made = [(name, round(float(a))) for name, a, _ in rows]
        lines = [",".join(header), *(f"{name},{a},{(a - 3) ** 2}" for name, a in made)]
        (tmp_path / TABLE).write_text("\n".join(lines))
        manual.take_in(ledger)
    assert len(asked) == len(set(asked)) <= 10
    points, values = finished.engine.archive.successes()
    assert values == pytest.approx((10 * points[:, 0] - 3) ** 2, abs=0.02)
