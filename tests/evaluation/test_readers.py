import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt.evaluation.readers import Output, parse_number
from emuopt.evaluation.runs import RunFailed


@pytest.fixture
def read(tmp_path):
    def read(text, **where):
        (tmp_path / "stdout.txt").write_text(text)
        return Output(**where).read(tmp_path)

    return read


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_double_is_read_back_exactly(x):
    assert {parse_number(t) for t in (repr(x), x.hex(), f"{x:.17E}".replace("E", "D"))} == {x}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("step 1\ncost = -1.5e-3\n", -1.5e-3),
        ("0.1234-105", 0.1234e-105),
        (" 0.25D+02\r\n", 25),
        ("The cost is 12.5.\nDone\n", 12.5),
        ("result: [3.5]\n*** finished ***\n", 3.5),
        ("4.5 for x1", 4.5),
    ],
)
def test_the_last_number_is_the_default(read, text, value):
    assert read(text) == value


@pytest.mark.parametrize(
    "last",
    [
        "nan",
        "-nan(ind)",
        "Infinity",
        "********",
        "cost = ",
        "1,5",
        "1.#INF",
        "1e999",
        "1.5E",
        "4.7k",
    ],
)
def test_a_doubtful_result_is_a_failure_and_not_an_earlier_number(read, last):
    with pytest.raises(RunFailed):
        read(f"iteration 7\n{last}\n")


def test_the_last_match_of_a_pattern_counts(read):
    assert read("cost = 9\ncost = 2.5, time = 3\n", pattern=r"cost = (\S+)") == 2.5


@pytest.mark.parametrize("text", ["cost 1.5D+03", "cost -1.5", "cost 1,5", "cost 0.12-105", "none"])
def test_a_pattern_that_takes_part_of_a_number_is_a_failure(read, text):
    with pytest.raises(RunFailed):
        read(text, pattern=r"cost.*?([\d.]+)")


def test_json_keys_reach_into_lists(read):
    assert read('{"cases": [{"cost": 1}, {"cost": 2.5}]}', key="cases.1.cost") == 2.5
    with pytest.raises(RunFailed, match="did you mean 'cases'"):
        read('{"cases": 1}', key="case")


@pytest.mark.parametrize(
    "text",
    ["t,cost\n0,9\n1,2.5\n", "Title\n\nt;Cost\n0;9\n1;2,5\n", "# t  cost\n0  9\n1  0.25D1\n\n"],
)
def test_a_table_gives_its_last_row_or_the_one_asked_for(read, text):
    assert (read(text, column="cost"), read(text, column="cost", row=0)) == (2.5, 9)


def test_a_row_with_a_cell_missing_is_a_failure(read):
    with pytest.raises(RunFailed, match="2 cells"):
        read("t cost time\n1 3.0\n", column="cost")
