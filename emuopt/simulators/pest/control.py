"""Control files, classic or with keywords and external tables (section 4). Names are lower case."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from emuopt.errors import InputError
from emuopt.simulators.pest.words import Line, locate, read_lines, read_number, split_words

MEGABYTES = 64

_PAIR = ("pest_file", "model_file")
_COLUMNS = {  # in their classic order; those after the count may be left out
    "parameter data": (
        (
            "parnme",
            "partrans",
            "parchglim",
            "parval1",
            "parlbnd",
            "parubnd",
            "pargp",
            "scale",
            "offset",
            "dercom",
        ),
        7,
    ),
    "observation groups": (("obgnme", "gtarg", "covfle"), 1),
    "observation data": (("obsnme", "obsval", "weight", "obgnme"), 4),
    "model input": (_PAIR, 2),
    "model output": (_PAIR, 2),
}
_KEYS = {name: columns[0] for name, (columns, _) in _COLUMNS.items()} | {
    "prior information": "pilbl"
}
_ALIASES = {
    "parameter data": {
        "name": "parnme",
        "transform": "partrans",
        "value": "parval1",
        "group": "pargp",
    }
    | {"lower_bound": "parlbnd", "upper_bound": "parubnd"},
    "observation data": {"name": "obsnme", "value": "obsval", "group": "obgnme"},
    "observation groups": {"name": "obgnme"},
    "prior information": {"name": "pilbl", "group": "obgnme"},
}
# These only steer PEST's own algorithms, or count only under a PESTMODE that says so.
_UNUSED = (
    "parameter groups",
    "group definitions and derivative data",  # its older heading
    "singular value decomposition",
    "lsqr",
    "automatic user intervention",
    "derivatives command line",
    "sensitivity reuse",
    "predictive analysis",
    "pareto",
)
_REGULARISATION = ("regularisation", "regularization")
_TABLE_OPTIONS = ("sep", "missing_values")


@dataclass(frozen=True)
class Record:
    cells: dict[str, str]
    place: str  # its file and line

    def text(self, column: str, default: str | None = None) -> str:
        if not (cell := self.cells.get(column, "").strip()) and default is None:
            raise InputError(f"{self.place}: it has no {column}; add it")
        return cell or default or ""

    def name(self, column: str, default: str | None = None) -> str:
        return self.text(column, default).lower()

    def number(self, column: str, default: str | None = None) -> float:
        if (value := read_number(text := self.text(column, default))) is None:
            raise InputError(f"{self.place}: {column} is {text[:40]!r}; give a number")
        return value

    def has(self, column: str) -> bool:
        """Whether an optional column is filled in. pandas writes nan where it is not."""
        return self.name(column, "") not in ("", "nan")


@dataclass
class ControlFile:
    """`tables` has the rows of each section that lists things, and `options` the keywords.

    Reading goes on past a faulty line or section, so that `faults` can name them all.
    """

    path: Path
    tables: dict[str, list[Record]] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    commands: list[str] = field(default_factory=list)
    external: list[str] = field(default_factory=list)  # the files of its tables
    counts: dict[str, int] = field(default_factory=dict)  # of rows, as classic control data state
    faults: list[str] = field(default_factory=list)
    damaged: set[str] = field(default_factory=set)  # the sections of which some rows are lost

    def __post_init__(self) -> None:
        for name, lines in self._sections():
            section = name.removesuffix(" external")
            with self._reading(section):
                if section == name:
                    self._section(name, lines)
                else:
                    self._external_section(section, lines)

    def rows(self, section: str) -> list[Record]:
        return self.tables.get(section, [])

    def option(self, *spellings: str) -> str:
        """Its value without quotes, or nothing if it is not given."""
        values = (self.options.get(key, "").strip("\"'") for key in spellings)
        return next(filter(None, values), "")

    def is_on(self, *spellings: str) -> bool:
        return self.option(*spellings).lower() not in ("", "false", "f", "0")

    @contextmanager
    def _reading(self, section: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))
            self.damaged.add(section)

    def _place(self, number: int) -> str:
        return f"{self.path.name}, line {number}"

    def _sections(self) -> Iterator[tuple[str, list[Line]]]:
        lines = [line for line in read_lines(self.path, MEGABYTES) if line[1][0] not in "#~"]
        if not lines or not lines[0][1].lower().startswith("pcf"):
            raise InputError(
                f"{self.path.name} does not begin with `pcf`; give a PEST control file"
            )
        name, body = "", list[Line]()
        for number, text in lines[1:]:
            text = _without_comment(text)
            if text.startswith("++"):
                self._add_options(number, text[2:].strip())
            elif text.startswith("*"):
                yield from [(name, body)] if name else []
                name, body = " ".join(text[1:].lower().split()), []
            elif text.startswith("&") and body:
                body[-1] = body[-1][0], f"{body[-1][1]} {text[1:]}"
            else:
                body.append((number, text))
        yield name, body

    def _add_options(self, number: int, text: str) -> None:
        if text.startswith("#"):
            return
        pair = re.compile(r"(\w+)\s*\(((?:\"[^\"]*\"|[^)\"])*)\)")
        self.options |= {key.lower(): value.strip() for key, value in pair.findall(text)}
        if rest := pair.sub("", text).strip("+, \t"):
            self.faults.append(
                f"{self._place(number)}: got {rest[:40]!r}; write an option as ++name(value)"
            )

    def _section(self, name: str, lines: list[Line]) -> None:
        if name == "control data":
            self._control_data([text.split() for _, text in lines])
        elif name == "control data keyword":
            pairs = ([*text.split(None, 1), ""][:2] for _, text in lines)
            self.options |= {key.lower(): value.strip() for key, value in pairs}
        elif name in _REGULARISATION:
            firsts = (text.split()[0] for _, text in lines)
            self.options |= dict(zip(("phimlim", "wfinit"), firsts, strict=False))
        elif name == "model command line":
            self.commands += [text for _, text in lines]
        elif name in ("model input/output", "model inputoutput"):
            by_suffix = sum(".tpl" in text.lower() for _, text in lines)
            count = self.counts.get("model input", by_suffix)
            self._section("model input", lines[:count])
            self._section("model output", lines[count:])
        elif name == "parameter data":
            self._parameter_data(lines)
        elif name not in _UNUSED:
            rows = self._table(name)
            for line in lines:
                with self._reading(name):
                    is_equation = name == "prior information"
                    rows.append(self._equation(*line) if is_equation else self._row(name, *line))

    def _control_data(self, words: list[list[str]]) -> None:
        if len(words) < 3 or min(map(len, words[:3])) < 2:
            stated = [""]
        else:
            stated = [*words[1][:2], *words[2][:2]]
        if not all(word.isdecimal() for word in stated):
            raise InputError(
                f"{self.path.name}: its control data are incomplete; see its first lines"
            )
        self.options["pestmode"] = words[0][1]
        sections = ("parameter data", "observation data", "model input", "model output")
        self.counts = dict(zip(sections, map(int, stated), strict=True))

    def _parameter_data(self, lines: list[Line]) -> None:
        """Lines of two words, which follow the others, say what each tied one is tied to."""
        rows, parents = self._table("parameter data"), {}
        for number, text in lines:
            if len(words := split_words(text)) == 2:
                parents[words[0].lower()] = words[1]
                continue
            with self._reading("parameter data"):
                rows.append(self._row("parameter data", number, text))
        for row in rows:
            if row.name("parnme", "") in parents:
                row.cells["partied"] = parents[row.name("parnme")]

    def _table(self, name: str) -> list[Record]:
        if name not in (*_COLUMNS, "prior information"):
            raise InputError(
                f"{self.path.name}: its section `* {name}` cannot be honoured; remove it"
            )
        return self.tables.setdefault(name, [])

    def _row(self, section: str, number: int, text: str) -> Record:
        (columns, least), words = _COLUMNS[section], split_words(text)
        place = self._place(number)
        if len(words) < least:
            raise InputError(
                f"{place}: it has {len(words)} entries; give {' '.join(columns[:least])}"
            )
        return Record(dict(zip(columns, words, strict=False)), place)

    def _equation(self, number: int, text: str) -> Record:
        left, _, right = text.partition("=")
        label, terms = [*left.split(None, 1), "", ""][:2]
        if len(words := right.split()) < 2:
            raise InputError(
                f"{self._place(number)}: it has no value or no weight; write the equation as "
                "label 1.0 * log(a) - 2.0 * b = 3.0 weight group"
            )
        cells = dict(zip(("weight", "obgnme"), words[1:], strict=False))
        cells |= {"pilbl": label, "equation": f"{terms}= {words[0]}"}
        return Record(cells, self._place(number))

    def _external_section(self, section: str, lines: list[Line]) -> None:
        self.external += [split_words(text)[0] for _, text in lines]
        if section in _UNUSED:
            return
        rows = self._table(section)
        for line in lines:
            with self._reading(section):
                rows += self._external(section, *line)

    def _external(self, section: str, number: int, text: str) -> Iterator[Record]:
        file, *more = split_words(text)
        options = _table_options(self._place(number), more)
        cells = _cells(locate(self.path.parent, file), options.get("sep", ","))
        header = [name.strip().lower() for _, row in cells[:1] for name in row]
        aliases = _ALIASES.get(section, {})
        header = [
            name if aliases.get(name) in header else aliases.get(name, name) for name in header
        ]
        if cells and (key := _KEYS[section]) not in header:
            raise InputError(
                f"{file}, line {cells[0][0]}: no column is headed {key}; begin with the header, "
                "and give `sep` in the control file if the separator is not a comma"
            )
        gap = options.get("missing_values", "").lower()
        for number, row in cells[1:]:
            if len(row) != len(header):
                raise InputError(
                    f"{file}, line {number}: it has {len(row)} entries, and the header "
                    f"{len(header)}; give each row a cell under each heading"
                )
            filled = ("" if cell.strip().lower() == gap else cell for cell in row)
            yield Record(dict(zip(header, filled, strict=True)), f"{file}, line {number}")


def _without_comment(text: str) -> str:
    """A comment starts at a # that follows a blank and is not in quotes."""
    marks = re.finditer(r"\"[^\"]*\"|'[^']*'|\s+#", text) if "#" in text else ()
    return next((text[: mark.start()] for mark in marks if mark[0].endswith("#")), text)


def _table_options(place: str, words: list[str]) -> dict[str, str]:
    """PEST++ has them as `sep w`, and pyEMU as `sep=w`."""
    words = [part for word in words for part in word.split("=", 1) if part]
    options = {key.lower(): value for key, value in zip(words[::2], words[1::2], strict=False)}
    if "missing_value" in options:  # as PEST++'s own examples spell it
        options["missing_values"] = options.pop("missing_value")
    unknown = [key for key in options if key not in _TABLE_OPTIONS]
    if unknown or len(words) % 2:
        raise InputError(
            f"{place}: {(unknown or words)[-1]} cannot be honoured; give only sep and "
            "missing_values, each with its value"
        )
    return options


def _cells(path: Path, separator: str) -> list[tuple[int, list[str]]]:
    """The rows of an external table, each with its line."""
    lines = [line for line in read_lines(path, MEGABYTES) if not line[1].startswith("#")]
    if separator.lower() == "w":
        return [(number, split_words(text)) for number, text in lines]
    try:
        reader = csv.reader((text for _, text in lines), delimiter=separator)
        rows = [(lines[reader.line_num - 1][0], row) for row in reader]
    except (csv.Error, TypeError, ValueError) as error:
        raise InputError(
            f"{path.name} is not a table with the separator {separator!r} ({error}); give `sep` "
            "as one character, or w for blanks"
        ) from None
    return [(number, row) for number, row in rows if any(row)]
