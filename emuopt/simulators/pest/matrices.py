"""Covariance matrices in PEST's files (appendix B): text, binary, and uncertainty files.

Values are returned as they stand, so those of a log-transformed parameter are of its log10.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emuopt.errors import InputError
from emuopt.files.numbers import parse_number
from emuopt.files.text import read_bytes
from emuopt.simulators.pest.words import Line, locate, read_lines, split_words

PEST_SUFFIXES = (".cov", ".mat", ".unc", ".jcb", ".jco")
MEGABYTES = 256  # a full matrix of 2000 rows takes about 70 as text
MOST_ROWS = 8000  # a dense matrix of this size takes 512 MB

_BINARY = (".jcb", ".jco")
_DIAGONAL, _SHARED_NAMES, _OWN_NAMES = -1, 1, 2  # the values of ICODE (B.2)
_ASYMMETRY = 1e-4  # in correlation; PEST's programs print five digits or more
_HEADER_BYTES = 12  # three 32-bit integers
# What an entry holds, and the bytes of a column's name and of a row's (B.4 and B.5).
_JCO = np.dtype([("place", "<i4"), ("value", "<f8")]), 12, 20
_JCB = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")]), 200, 200
_MATRIX_KEYWORDS = (
    "file",
    "variance_multiplier",
    "parameter_list_file",
    "first_parameter",
    "last_parameter",
)


@dataclass(frozen=True)
class Block:
    """`values` is a square matrix, or only the variances if nothing is correlated."""

    names: list[str]
    values: np.ndarray
    is_by_position: bool = False  # whether its names come from the order of the parameters

    @property
    def variances(self) -> np.ndarray:
        return self.values if self.values.ndim == 1 else np.diag(self.values)

    @property
    def is_correlated(self) -> bool:
        return bool(np.count_nonzero(self.values) > np.count_nonzero(self.variances))

    def among(self, wanted: Container[str]) -> "Block":
        """The marginal of those of its names that are wanted."""
        kept = [place for place, name in enumerate(self.names) if name in wanted]
        values = self.values[kept] if self.values.ndim == 1 else self.values[np.ix_(kept, kept)]
        return Block([self.names[place] for place in kept], values)


def read_covariance(path: Path, order: Sequence[str] = ()) -> tuple[list[str], np.ndarray]:
    """The names, in lower case, and their dense covariance matrix.

    `order` has the names of all the parameters. Only a block with `first_parameter` needs it.
    """
    blocks = read_blocks(path, order)
    names = [name for block in blocks for name in block.names]
    _require_size(path, len(names))
    return names, dense(blocks)


def dense(blocks: Sequence[Block]) -> np.ndarray:
    size = sum(len(block.names) for block in blocks)
    matrix = np.zeros((size, size))
    start = 0
    for block in blocks:
        end = start + len(block.names)
        is_diagonal = block.values.ndim == 1
        matrix[start:end, start:end] = np.diag(block.values) if is_diagonal else block.values
        start = end
    return matrix


def as_text(names: Sequence[str], matrix: np.ndarray) -> str:
    """A .cov file."""
    rows = (" ".join(map(repr, row)) for row in matrix.tolist())
    header = f"{len(names)} {len(names)} {_SHARED_NAMES}"
    return "\n".join([header, *rows, "* row and column names", *names, ""])


def read_square(path: Path, size: int) -> np.ndarray:
    """The covariance file of an observation group, whose rows go by position.

    PEST takes a matrix file, or else the numbers alone.
    """
    lines = read_lines(path, MEGABYTES)
    has_names = any(text.startswith("*") for _, text in lines)
    if not has_names and sum(len(text.replace(",", " ").split()) for _, text in lines) == size**2:
        values = np.concatenate([_numbers(path, *line) for line in lines])
        return _symmetric(path, values.reshape(size, size))
    values = _matrix(path).values
    if len(values) != size:
        raise InputError(f"{path.name} has {len(values)} rows; give {size}, as its group has")
    return np.diag(values) if values.ndim == 1 else values


def read_blocks(path: Path, order: Sequence[str] = ()) -> list[Block]:
    """The parts of the matrix that the file gives apart. They are independent of one another."""
    if path.suffix.lower() == ".unc":
        blocks = [_block(path, *section, order) for section in _sections(path)]
    else:
        blocks = [_matrix(path)]
        if not blocks[0].names:
            raise InputError(
                f"{path.name} names no rows; end it with `* row and column names` and the names"
            )
    seen = set()
    for block in blocks:
        for name, variance in zip(block.names, block.variances, strict=True):
            if name in seen:
                raise InputError(f"{path.name}: {name} is there twice; keep one")
            if variance < 0:
                raise InputError(
                    f"{path.name}: the variance of {name} is {variance:g}; give a positive one"
                )
            seen.add(name)
    if not seen:
        raise InputError(f"{path.name} is empty; give a block such as START STANDARD_DEVIATION")
    return blocks


def files_read(path: Path) -> list[Path]:
    """The file itself, and those that an uncertainty file names."""
    files = [path]
    for kind, lines in _sections(path) if path.suffix.lower() == ".unc" else ():
        if kind == "covariance_matrix":
            keywords = _keywords(path, lines)
            named = (keywords[key] for key in ("file", "parameter_list_file") if key in keywords)
            files += [locate(path.parent, name) for name in named]
    return list(dict.fromkeys(files))


def _sections(path: Path) -> Iterator[tuple[str, list[Line]]]:
    """The kind of each block of an uncertainty file, and its lines, from START on."""
    kind, body = "", list[Line]()
    for number, text in read_lines(path, MEGABYTES):
        first, *rest = text.lower().split()
        if first.startswith("#"):
            continue
        if not kind:
            if first != "start" or rest[:1] not in (["standard_deviation"], ["covariance_matrix"]):
                raise InputError(
                    f"{path.name}, line {number}: got {text[:40]!r}; begin a block with START "
                    "STANDARD_DEVIATION or START COVARIANCE_MATRIX"
                )
            kind, body = rest[0], [(number, text)]
        elif first == "end" and rest[:1] == [kind]:
            yield kind, body
            kind = ""
        else:
            body.append((number, text))
    if kind:
        raise InputError(
            f"{path.name}, line {body[0][0]}: this block does not end; add END {kind.upper()}"
        )


def _block(path: Path, kind: str, lines: list[Line], order: Sequence[str]) -> Block:
    if kind == "standard_deviation":
        return _deviations(path, lines)
    keywords = _keywords(path, lines)
    place = f"{path.name}, line {lines[0][0]}"
    multiplier = _positive(place, "variance_multiplier", keywords.get("variance_multiplier", "1"))
    block = _matrix(locate(path.parent, keywords["file"]))
    names = block.names
    if "parameter_list_file" in keywords:
        listed = read_lines(locate(path.parent, keywords["parameter_list_file"]), MEGABYTES)
        names = [text.split()[0].lower() for _, text in listed]
    elif keywords.keys() & {"first_parameter", "last_parameter"}:
        names = _names_between(place, keywords, [name.lower() for name in order])
    if len(names) != len(block.values):
        raise InputError(
            f"{place}: {keywords['file']} has {len(block.values)} rows, and there are "
            f"{len(names)} names for them; give a parameter_list_file with one name a row"
        )
    return Block(names, multiplier * block.values, "first_parameter" in keywords)


def _deviations(path: Path, lines: list[Line]) -> Block:
    multiplier, names, deviations = 1.0, [], []
    for number, text in lines[1:]:
        name, value, *_ = [*text.lower().split(), ""]
        deviation = _positive(f"{path.name}, line {number}", name, value)
        if name == "std_multiplier":
            multiplier = deviation
        else:
            names.append(name)
            deviations.append(deviation)
    return Block(names, (multiplier * np.array(deviations)) ** 2)


def _keywords(path: Path, lines: list[Line]) -> dict[str, str]:
    keywords = {}
    for number, text in lines[1:]:
        key, *values = split_words(text)
        if key.lower() not in _MATRIX_KEYWORDS or not values:
            raise InputError(
                f"{path.name}, line {number}: got {text[:40]!r}; give a value for one of "
                f"{', '.join(_MATRIX_KEYWORDS)}"
            )
        keywords[key.lower()] = values[0]
    if "file" not in keywords:
        raise InputError(f"{path.name}, line {lines[0][0]}: this block has no `file`; add it")
    return keywords


def _names_between(place: str, keywords: dict[str, str], order: list[str]) -> list[str]:
    ends = []
    for key in ("first_parameter", "last_parameter"):
        if (name := keywords.get(key, "").lower()) not in order:
            raise InputError(
                f"{place}: {key} is {name!r}, whose place among the parameters is not known; give "
                "a parameter's name, or use parameter_list_file"
            )
        ends.append(order.index(name))
    return order[ends[0] : ends[1] + 1]


def _positive(place: str, name: str, text: str) -> float:
    if (value := parse_number(text)) is None or value <= 0:
        raise InputError(f"{place}: {name} has {text[:40]!r}; give a number above 0")
    return value


def _matrix(path: Path) -> Block:
    """It has no names if the file has none, as PLPROC writes it."""
    rows, columns, values = _binary(path) if path.suffix.lower() in _BINARY else _text(path)
    if sorted(rows) != sorted(columns):
        raise InputError(
            f"{path.name}: its rows and its columns have different names; give a covariance matrix"
        )
    if values.ndim == 1:
        return Block(rows, values)
    if rows != columns:
        places = {name: place for place, name in enumerate(columns)}
        values = values[:, [places[name] for name in rows]]
    return Block(rows, _symmetric(path, values))


def _symmetric(path: Path, values: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.abs(np.diag(values)))
    uneven = np.abs(values - values.T) > _ASYMMETRY * np.outer(deviations, deviations)
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise InputError(
            f"{path.name}: row {row + 1} has {values[row, column]:g} in column {column + 1}, and "
            f"row {column + 1} has {values[column, row]:g} in column {row + 1}; make them equal"
        )
    return (values + values.T) / 2


def _text(path: Path) -> tuple[list[str], list[str], np.ndarray]:
    lines = [line for line in read_lines(path, MEGABYTES) if not line[1].startswith("#")]
    number, header = lines[0] if lines else (1, "")
    codes = [parse_number(word) for word in header.replace(",", " ").split()[:3]]
    is_square = len(codes) == 3 and codes[0] == codes[1] and (codes[0] or 0) >= 1
    if not is_square or codes[2] not in (_DIAGONAL, _SHARED_NAMES, _OWN_NAMES):
        raise InputError(
            f"{path.name}, line {number}: got {header[:40]!r}; begin with the number of rows, the "
            "same number of columns, and 1, 2 or -1"
        )
    size = int(codes[0] or 0)
    shape = (size,) if codes[2] == _DIAGONAL else (size, size)
    end = next((n for n, (_, text) in enumerate(lines) if text.startswith("*")), len(lines))
    values = np.concatenate([[], *(_numbers(path, *line) for line in lines[1:end])])
    if len(values) != np.prod(shape):
        raise InputError(
            f"{path.name}: it has {len(values)} numbers, and line {number} promises "
            f"{np.prod(shape)}; correct one or the other"
        )
    lists = _name_lists(path, lines[end:], size)
    return lists[0], lists[-1], values.reshape(shape)


def _numbers(path: Path, number: int, text: str) -> np.ndarray:
    words = text.replace(",", " ").split()
    try:
        values = np.array(words, dtype=float)
    except ValueError:  # Fortran's exponents take the slow way
        values = np.array([parse_number(word) for word in words], dtype=float)
    if not np.isfinite(values).all():
        word = words[np.argmin(np.isfinite(values))]
        raise InputError(f"{path.name}, line {number}: got {word[:40]!r}; give a number")
    return values


def _name_lists(path: Path, lines: list[Line], size: int) -> list[list[str]]:
    """The names under each heading that follows the numbers."""
    lists: dict[int, list[str]] = {}
    for number, text in lines:
        if text.startswith("*"):
            names = lists[number] = []
        else:
            names.append(text.lower())
    for number, names in lists.items():
        if len(names) != size:
            raise InputError(
                f"{path.name}, line {number}: {len(names)} names follow; give {size}, one a line"
            )
    return list(lists.values()) or [[]]


def _binary(path: Path) -> tuple[list[str], list[str], np.ndarray]:
    data = read_bytes(path, MEGABYTES)
    header = np.frombuffer(data[:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\0"), "<i4")
    width, height, count = header.tolist()
    # The suffix does not tell the two forms apart: the sign of the first number does.
    entry, column_bytes, row_bytes = _JCO if width < 0 else _JCB
    width, height = abs(width), abs(height)
    columns_at = _HEADER_BYTES + count * entry.itemsize
    rows_at = columns_at + width * column_bytes
    damaged = f"{path.name} is cut short, or is not a binary matrix of PEST's; write it again"
    if not width or count < 0 or len(data) != rows_at + height * row_bytes:
        raise InputError(damaged)
    if width != height:
        raise InputError(
            f"{path.name} has {height} rows and {width} columns; give a covariance matrix"
        )
    _require_size(path, width)
    entries = np.frombuffer(data, entry, count, _HEADER_BYTES)
    if entry is _JCO[0]:
        column, row = np.divmod(entries["place"] - 1, height)
    else:
        column, row = entries["column"], entries["row"]
    inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
    if not inside.all() or not np.isfinite(entries["value"]).all():
        raise InputError(damaged)
    values = np.zeros((height, width))
    values[row, column] = entries["value"]
    rows = _padded_names(data[rows_at:], row_bytes)
    columns = _padded_names(data[columns_at:rows_at], column_bytes)
    # The older form has less room for a column's name than for a row's.
    if columns == [name[:column_bytes] for name in rows]:
        columns = rows
    return rows, columns, values


def _padded_names(data: bytes, length: int) -> list[str]:
    names = (data[start : start + length] for start in range(0, len(data), length))
    return [name.strip(b" \0").decode(errors="replace").lower() for name in names]


def _require_size(path: Path, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{path.name} has {rows} rows, and the limit is {MOST_ROWS}; keep only those of the "
            "free parameters"
        )
