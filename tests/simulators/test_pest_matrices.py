import struct

import numpy as np
import pytest

from emuopt import InputError
from emuopt.simulators.pest.matrices import files_read, read_covariance, read_square

MATRIX = [[4.0, 0.5, 0.0], [0.5, 9.0, -1.5], [0.0, -1.5, 1.0]]
NUMBERS = "4.0 0.5\n 0\n.5 9.0D0 -1.5\n0,-15E-1,1\n"  # rows may be wrapped
NAMED = f"3 3 1\n{NUMBERS}* row and column names\nKa\nkb\nkc\n"
LONG = ["conductivity_of_a", "kb", "kc"]


def jco(matrix=MATRIX, names=LONG):
    """Entries are numbered from 1, down each column in turn."""
    entries = [(n, x) for n, x in enumerate(np.ravel(matrix, order="F"), 1) if x]
    data = struct.pack("<3i", -3, -3, len(entries))
    data += b"".join(struct.pack("<id", *entry) for entry in entries)
    padded = [f"{name:12.12}" for name in names] + [f"{name:20}" for name in names]
    return data + "".join(padded).upper().encode()


def jcb(shift=0):
    entries = [(i + shift, j, x) for (i, j), x in np.ndenumerate(MATRIX) if x]
    data = struct.pack("<3i", 3, 3, len(entries))
    data += b"".join(struct.pack("<iid", *entry) for entry in entries)
    return data + "".join(f"{name:200}" for name in LONG * 2).encode()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / next(iter(files))


def matrix_block(*lines):
    return "\n".join(["START COVARIANCE_MATRIX", *lines, "END COVARIANCE_MATRIX", ""])


@pytest.mark.parametrize(
    ("files", "names"),
    [
        ({"a.cov": NAMED}, ["ka", "kb", "kc"]),
        ({"a.MAT": NAMED.replace("\n", "\r\n") + "\x1a"}, ["ka", "kb", "kc"]),
        (
            {"a.cov": "3 3 2\n0 4 .5\n-1.5 .5 9\n1 0 -1.5\n* row names\na\nb\nc\n* c\nc\na\nb"},
            ["a", "b", "c"],
        ),
        ({"a.jco": jco()}, LONG),
        ({"a.jcb": jco()}, LONG),
        ({"a.jcb": jcb()}, LONG),
        (
            {
                "a.unc": matrix_block("file m.dat", "parameter_list_file list.dat"),
                "m.dat": f"3 3 1\n{NUMBERS}",
                "list.dat": "X\ny\nz\n",
            },
            ["x", "y", "z"],
        ),
        (
            {
                "a.unc": matrix_block("file m.dat", "first_parameter P2", "last_parameter p4"),
                "m.dat": f"3 3 1\n{NUMBERS}",
            },
            ["p2", "p3", "p4"],
        ),
    ],
)
def test_each_form_gives_the_same_matrix(tmp_path, files, names):
    found, matrix = read_covariance(write(tmp_path, files), ["p1", "p2", "P3", "p4", "p5"])
    assert (found, matrix.tolist()) == (names, MATRIX)


def test_an_uncertainty_file_joins_its_blocks(tmp_path):
    deviations = "start standard_deviation\nstd_multiplier 3\n# c 1\nA 2\nend standard_deviation\n"
    block = matrix_block("VARIANCE_MULTIPLIER 0.5", 'file "Sub\\the d.COV"')
    diagonal = "2 2 -1\n8\n6\n* row and column names\nb\nc\n"
    path = write(tmp_path, {"a.unc": deviations + block, "sub/the d.cov": diagonal})
    names, matrix = read_covariance(path)
    assert (names, matrix.tolist()) == (["a", "b", "c"], [[36, 0, 0], [0, 4, 0], [0, 0, 3]])
    assert files_read(path) == [path, tmp_path / "sub/the d.cov"]
    assert files_read(tmp_path / "sub/the d.cov") == [tmp_path / "sub/the d.cov"]


@pytest.mark.parametrize("text", [NUMBERS, NAMED, f"3 3 1\n{NUMBERS}"])
def test_a_groups_matrix_needs_no_header(tmp_path, text):
    assert read_square(write(tmp_path, {"a.dat": text}), 3).tolist() == MATRIX


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("a.cov", "", "line 1: got ''; begin with the number of rows"),
        ("a.cov", NAMED.replace("3 3 1", "3 2 1"), "line 1: got '3 2 1'"),
        ("a.cov", NAMED.replace("9.0D0", "nan"), "line 4: got 'nan'"),
        ("a.cov", NAMED.replace("9.0D0", "-9"), "variance of kb is -9"),
        ("a.cov", NAMED.replace(" 0\n", ""), "8 numbers, and line 1 promises 9"),
        ("a.cov", NAMED.replace("4.0 0.5", "4.0 0.6"), "row 1 has 0.6 in column 2"),
        ("a.cov", NAMED.replace("kc\n", ""), "line 6: 2 names follow"),
        ("a.cov", NAMED.replace("kc", "KB"), "kb is there twice"),
        ("a.cov", f"3 3 1\n{NUMBERS}", "names no rows"),
        ("a.cov", "1 1 2\n1\n* row names\na\n* column names\nb", "different names"),
        ("a.jco", jco()[:-1], "cut short"),
        ("a.jcb", jcb(shift=1), "not a binary matrix"),
        ("a.jcb", b"", "not a binary matrix"),
        ("a.unc", "", "is empty"),
        ("a.unc", "START PEST_CONTROL_FILE", "line 1: got 'START PEST_CONTROL_FILE'"),
        ("a.unc", "\nSTART STANDARD_DEVIATION\na 1", "line 2: this block does not end"),
        ("a.unc", "START STANDARD_DEVIATION\na 0\nEND STANDARD_DEVIATION", "line 2: a has '0'"),
        ("a.unc", matrix_block("variance_multiplier 2"), "no `file`"),
        ("a.unc", matrix_block("file m.dat", "multiplier 2"), "line 3: got 'multiplier 2'"),
        ("a.unc", matrix_block("file gone.dat"), "cannot read"),
        ("a.unc", matrix_block("file m.dat"), "3 rows, and there are 0 names"),
        ("a.unc", matrix_block("file m.dat", "first_parameter a"), "first_parameter is 'a'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_matrix_is_refused_with_its_place(tmp_path, file, content, words):
    with pytest.raises(InputError, match=words):
        read_covariance(write(tmp_path, {file: content, "m.dat": f"3 3 1\n{NUMBERS}"}))
