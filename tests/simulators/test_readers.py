import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt.files.numbers import parse_number
from emuopt.simulators.outcomes import RunFailed
from emuopt.simulators.readers import Output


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


PATTERNS = [r"drag\s*=\s*(\S+)", r"drag =\s*([-+.\dEe]+)", r"drag.*?(-?\d\.\d+E[-+]\d+)"]
PATTERNS += [r"^it \d+ drag = +([-+.\dE]+)", r"(?<=drag = )[-+.\dE]+", None]


@pytest.mark.parametrize("pattern", PATTERNS)
@given(
    st.lists(st.floats(-1e50, 1e50), min_size=1, max_size=4),
    st.sampled_from(["NaN", "-nan", "+Infinity", "inf", "*******", "", "N/A", "ERROR", "1.#INF"]),
    st.sampled_from(["", "finished\n", "*** normal end ***\n"]),
)
def test_a_log_gives_its_last_value_or_fails(tmp_path_factory, pattern, values, bad, footer):
    def read(text):
        (folder / "stdout.txt").write_text(text + footer)
        return Output(pattern=pattern).read(folder)

    folder = tmp_path_factory.getbasetemp()
    log = "".join(f"it {i} drag = {x:.6E}\n" for i, x in enumerate(values))
    assert read(log) == float(f"{values[-1]:.6E}")
    with pytest.raises(RunFailed):
        read(f"{log}it 9 drag = {bad}\n")


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("Total cost.......12.5\n", r"cost\.+(\S+)", 12.5),
        ("Total cost.......12.5\n", r"cost\s*([\d.]+)", 12.5),
        ("Total cost.......12\n", r"cost\.*?(\.?\d+)", 12),
        ("Total cost . . . .  0.5\n", r"cost[ .]*(\S+)", 0.5),
        ("Total cost.......12.5\n", None, 12.5),
        ("cost =\n  2.5\n", r"cost\s*=\s*(\S+)", 2.5),
        ("cost\n2.5 kg\n", r"cost\n(\S+)", 2.5),
        ("step cost\n10 2.5\n", r"cost\s+\d+\s+(\S+)", 2.5),
        ("x = 1.5,2.5\n", r"x = ([\d.]+)", 1.5),
        ("3,125.5\n", r"^\d+,([\d.]+)", 125.5),
        ("cost = 2\nthe cost was written\nlift = NaN\n", r"cost\s*=?\s*([\d.]+)", 2),
        ("cost = 2\nunit cost = \n", r"^cost = ([\d.]+)", 2),
        ("cost = 4\nDone minimising the cost\nSummary of cost:\n", r"cost\s*=\s*(\S+)", 4),
        ("step 7\n<cost>$1.5</cost>\n", None, 1.5),
        ("T = 300 K\nT = 27 C\n", r"T = ([\d.]+) K", 300),
        ("The cost is 12.5.\n", r"cost is (\S+)", 12.5),
    ],
)
def test_what_is_beyond_doubt_is_read(read, text, pattern, value):
    assert read(text, pattern=pattern) == value


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("cost = \r\n\r\n12 iterations\r\n", r"cost\s*=\s*(\S+)"),
        ("cost = \nused 12 iterations\n", r"cost\D*([\d.]+)"),
        ("cost = NaN (step 12)\n", r"cost.*?([\d.]+)"),
        ("CL = 1.0 CD = 0.1\nCL = NaN CD = NaN\n", r"CL = [\d.]+ CD = ([\d.]+)"),
        ("took 2.5 s\ntook **** s\n", r"([\d.]+) s$"),
        ("drag = 2 N\ndrag = ", r"drag = (\S+) N"),
        ("x = -1.5,2.5\n", r"x = .*?([\d.]+)"),
        ("x = 1.5e-3,2.5\n", r"x = ([\d.]+)"),
        ("x = \N{MINUS SIGN}1.5\n", r"x = .*?([\d.]+)"),
        ("x = 1.5e+03\n", r"(\d+)$"),
        ("x = 125\n", r"x.*(\d+)"),
        ("x = 1,234.5\n", r"([\d.]+)$"),
        ("cost = 5.0 J\ncost = 4.0e-05 J\n", r"cost = ([\d.]+) J"),
        ("cost 5.0\ncost -4.0\n", r"cost\s+([\d.]+)"),
        ("   1.0e+03 *\n\n    1.2345\n", None),
        ("x = .5\n", r"x\D*(\d+)"),
    ],
)
def test_a_match_that_is_not_the_value_is_a_failure(read, text, pattern):
    with pytest.raises(RunFailed):
        read(text, pattern=pattern)
