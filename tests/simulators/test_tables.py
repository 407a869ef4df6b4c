"""Tables written in many layouts are read back, by an output reader and as `data`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuopt.execution.runs import Goal
from emuopt.simulators.outcomes import RunFailed
from emuopt.simulators.readers import Output
from emuopt.space.space import Space
from emuopt.study.config.data import Data, import_runs

FORMATS = ["{!r}", "{:.6f}", "{:.8E}", "{:+.5e}", "{:.9g}"]
TITLES = ["", "Solver 4.2\n\n", "Computing the cost now\n", "# cost of each case\n", 'say "hi\n']
FOOTERS = [
    "",
    "\nTotal wall time: 0:00:01\n",
    "Loop time of 0.5 on 1 procs\n",
    "12 iterations\n",
    "(3 rows)\n",
    "-----\nTotal{d}9{d}9\n",
    "Mean{d}9{d}9\n",
    "\nstep{d}x{d}mass\n7{d}8{d}9\n",
    "step{d}x{d}mass\n7{d}8{d}9\n",
    "\n# step{d}x{d}mass\n7{d}8{d}9\n",
    "\nResiduals of the last solve\n0{d}8{d}9\n",
]


@st.composite
def layouts(draw):
    """A table's text, and the x and cost that it holds."""
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "    ", " | "]))
    form, comma = draw(st.sampled_from(FORMATS)), delimiter == ";" and draw(st.booleans())
    pairs = st.tuples(st.floats(0, 0.99), st.floats(-1e6, 1e6))
    rows = draw(st.lists(pairs, min_size=1, max_size=5, unique_by=lambda row: round(row[0], 4)))
    cells = [[form.format(x) for x in row] for row in rows]
    cells = [[f"{float(x):.4f}" if delimiter == ";" else x for x in row] for row in cells]
    lines = [delimiter.join([str(i + 1), *row]) for i, row in enumerate(cells)]
    lines = [line.replace(".", ",") if comma else line for line in lines]
    if draw(st.booleans()):
        lines.insert(len(lines) // 2, "WARNING: step size reduced")
    headings = draw(st.sampled_from([("x", "cost"), ("X", "COST"), ("x (m)", "cost [EUR]")]))
    header = draw(st.sampled_from(["", "# ", "#", "% "])) + delimiter.join(["step", *headings])
    under = draw(
        st.sampled_from(["", "-----\n", "== == ==\n", "-{d}m{d}EUR\n", "[-]{d}[m]{d}[$]\n"])
    )
    title, footer = draw(st.sampled_from(TITLES)), draw(st.sampled_from(FOOTERS))
    text = f"{title}{header}\n{under}" + "\n".join(lines) + f"\n{footer}"
    text = text.replace("{d}", delimiter).replace("\n", draw(st.sampled_from(["\n", "\r\n"])))
    return text, [tuple(map(float, row)) for row in cells]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")

    def read(text, column="cost", row=-1):
        (folder / "stdout.txt").write_bytes(text.encode())
        return Output(column=column, row=row).read(folder)

    read.folder = folder
    return read


@settings(max_examples=300)
@given(layouts())
def test_a_table_in_any_layout_is_read_back(read, layout):
    text, rows = layout
    assert [read(text, row=i) for i in range(len(rows))] == [cost for _, cost in rows]
    assert read(text) == rows[-1][1]
    with pytest.raises(RunFailed):
        read(text, row=len(rows))
    space = Space.from_bounds({"x": (0, 1)})
    runs = import_runs(
        Data(file="stdout.txt", missing=[]), read.folder, space, Goal("cost"), False
    ).runs
    assert [(run.inputs["x"], run.outputs["cost"]) for run in runs] == rows


@pytest.mark.parametrize(
    ("text", "column", "first", "last"),
    [
        ("Index t v(a)\n---\n0 0 1\n1 1 2\n\nIndex t v(b)\n---\n0 0 5\n", "v(a)", 1, 2),
        ("Index t v(a)\n---\n0 0 1\n1 1 2\n\nIndex t v(b)\n---\n0 0 5\n", "v(b)", 5, 5),
        ("t cost\n0 1\n\f\nPage 2\nt cost\n1 2\n", "cost", 1, 2),
        ("t T\n1 300\n2 350\n", "T", 300, 350),
        ("i COST\n0 9\n\ni cost\n0 1\n", "cost", 1, 1),
        ("# x cost\n1 0.5 7\n2 0.6 8\n", "cost", 7, 8),
        (
            "+---+------+\n| t | cost |\n+---+------+\n| 0 | 1 |\n+---+---+\n| 1 | 2 |\n",
            "cost",
            1,
            2,
        ),
        ("Plane time   Total cost\n1  5\n2  6\n", "Total cost", 5, 6),
        ("case cost\nlow 1\nhigh 2\n\nElapsed: 12\n", "cost", 1, 2),
        ("cost\n1.5\n2.5\nDone\n", "cost", 1.5, 2.5),
        ("t cost\n0 1\n1 2\nrefining the mesh\n2 3\n", "cost", 1, 3),
        ("t cost\n0 1\n# restart here\n1 2\n", "cost", 1, 2),
        ("day,cost\n2024-01-01,1\n2024-01-02,2\n", "cost", 1, 2),
        ("iter cost\n1: 5\n2: 4\n", "cost", 5, 4),
        ("level,cost\nINFO,5\nINFO,4\n", "cost", 5, 4),
        ("step cost\n1 5\n2 4\n\nRefining mesh\n---\n3 3\n4 2\n", "cost", 5, 2),
        ("# t Cd Cl\n1 5 1\n\n# restart from checkpoint\n3 2 1\n", "Cd", 5, 2),
        ("Step T E\n0 1 -5\n9 1 -6\nSHAKE stats on step 18\n1 2 3 4\n18 1 -7\n", "E", -5, -7),
        ("case,cost\nA,5\nB,4\nTotal,9\n", "cost", 5, 4),
        ("t cost\n1 5\n\x1b[32m2 4\x1b[0m\n0.35 seconds\n", "cost", 5, 4),
        ("t;cost\n0;1.250\n1;2.500\n", "cost", 1.25, 2.5),
    ],
)
def test_real_programs_tables(read, text, column, first, last):
    assert (read(text, column, 0), read(text, column)) == (first, last)


@pytest.mark.parametrize(
    "last",
    [
        "2 NaN 1",
        "2 ****** 1",
        "NaN NaN NaN",
        "***** ***** *****",
        "***************",
        "2 3.0",
        "2",
        "2 1.0-2.0",
        "2 diverged",
        "H 2 3 1",
        "t step reduced\n2 3 1",
        "t cost u",
        "something\n0 9 9",
        "\nt cost\n0 9",
    ],
)
def test_a_doubtful_end_is_a_failure_and_not_an_earlier_row(read, last):
    with pytest.raises(RunFailed):
        read(f"t cost u\n0 5 1\n1 4 1\n{last}\n")
