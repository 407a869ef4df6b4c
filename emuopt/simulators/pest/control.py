"""Control files, classic or with keywords and external tables (section 4). Names are lower case."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from emuopt.errors import InputError
from emuopt.files.numbers import parse_number
from emuopt.files.text import read_text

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
    "observation groups": (("obgnme", "covfle"), 1),
    "observation data": (("obsnme", "obsval", "weight", "obgnme"), 4),
    "model input": (_PAIR, 2),
    "model output": (_PAIR, 2),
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
    "prior information": {"name": "pilbl", "group": "obgnme"},
}
# These only steer PEST's own algorithms.
_UNUSED = (
    "parameter groups",
    "singular value decomposition",
    "lsqr",
    "automatic user intervention",
)
_UNUSED_UNLESS_MODE = (
    "regularisation",
    "regularization",
    "predictive analysis",
    "pareto",
    "sensitivity reuse",
)

Line = tuple[int, str]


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
        if (value := parse_number(text := self.text(column, default))) is None:
            raise InputError(f"{self.place}: {column} is {text[:40]!r}; give a number")
        return value


@dataclass
class ControlFile:
    """`tables` has the rows of each section that lists things, and `options` the keywords."""

    path: Path
    tables: dict[str, list[Record]] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    commands: list[str] = field(default_factory=list)
    external: list[str] = field(default_factory=list)  # the files of its tables

    def __post_init__(self) -> None:
        self._counts: list[int] = []  # of templates and instruction files, in a classic file
        for name, lines in self._sections():
            if name.endswith(" external"):
                name = name.removesuffix(" external")
                if name not in _UNUSED:
                    self._add(name, [row for line in lines for row in self._external(name, line)])
                self.external += [_words(text)[0] for _, text in lines]
            else:
                self._section(name, lines)

    def rows(self, section: str) -> list[Record]:
        return self.tables.get(section, [])

    def _sections(self) -> Iterator[tuple[str, list[Line]]]:
        lines = [
            (n, text.strip())
            for n, text in enumerate(read_text(self.path, MEGABYTES).splitlines(), 1)
        ]
        lines = [(number, text) for number, text in lines if text and text[0] not in "#~"]
        if not lines or not lines[0][1].lower().startswith("pcf"):
            raise InputError(
                f"{self.path.name} does not begin with `pcf`; give a PEST control file"
            )
        name, body = "", list[Line]()
        for number, text in lines[1:]:
            text = re.sub(r"\s+#.*", "", text)
            if text.startswith("++"):
                pairs = re.findall(r"(\w+)\s*\(([^)]*)\)", text)
                self.options |= {key.lower(): value.strip() for key, value in pairs}
            elif text.startswith("*"):
                yield from [(name, body)] if name else []
                name, body = " ".join(text[1:].lower().split()), []
            elif text.startswith("&") and body:
                body[-1] = body[-1][0], f"{body[-1][1]} {text[1:]}"
            else:
                body.append((number, text))
        yield name, body

    def _section(self, name: str, lines: list[Line]) -> None:
        if name == "control data":
            words = [text.split() for _, text in lines]
            if len(words) < 3 or len(words[0]) < 2 or not "".join(words[2][:2]).isdecimal():
                raise InputError(
                    f"{self.path.name}: its control data are incomplete; see its first lines"
                )
            self.options["pestmode"], self._counts = words[0][1], list(map(int, words[2][:2]))
        elif name == "control data keyword":
            pairs = ([*text.split(None, 1), ""][:2] for _, text in lines)
            self.options |= {key.lower(): value.strip() for key, value in pairs}
        elif name == "model command line":
            self.commands += [text for _, text in lines]
        elif name in ("model input/output", "model inputoutput"):
            count = (
                self._counts[0]
                if self._counts
                else sum(".tpl" in text.lower() for _, text in lines)
            )
            self._section("model input", lines[:count])
            self._section("model output", lines[count:])
        elif name == "prior information":
            self._add(name, [self._equation(*line) for line in lines])
        elif name in _COLUMNS:
            ties = [(n, t) for n, t in lines if name == "parameter data" and len(_words(t)) == 2]
            self._add(name, [self._row(name, *line) for line in lines if line not in ties])
            parents = {
                child.lower(): parent for child, parent in (_words(text) for _, text in ties)
            }
            for row in self.rows(name) if ties else ():
                row.cells["partied"] = parents.get(row.name("parnme"), "")
        elif name not in (*_UNUSED, *_UNUSED_UNLESS_MODE):
            self._add(name, [])

    def _add(self, name: str, rows: list[Record]) -> None:
        if name not in (*_COLUMNS, "prior information"):
            raise InputError(
                f"{self.path.name}: its section `* {name}` cannot be honoured; remove it"
            )
        self.tables[name] = self.rows(name) + rows

    def _row(self, section: str, number: int, text: str) -> Record:
        (columns, least), words = _COLUMNS[section], _words(text)
        place = f"{self.path.name}, line {number}"
        if len(words) < least:
            raise InputError(
                f"{place}: it has {len(words)} entries; give {' '.join(columns[:least])}"
            )
        return Record(dict(zip(columns, words, strict=False)), place)

    def _equation(self, number: int, text: str) -> Record:
        label, *terms, weight, group = [*(words := text.split()), *[""] * (3 - len(words))]
        cells = {"pilbl": label, "equation": " ".join(terms), "weight": weight, "obgnme": group}
        return Record(cells, f"{self.path.name}, line {number}")

    def _external(self, section: str, line: Line) -> Iterator[Record]:
        file, *more = _words(line[1])
        options = dict(re.findall(r"(\w+)\s*=\s*(\S+)", " ".join(more)))
        if unknown := options.keys() - {"sep", "missing_values"}:
            raise InputError(f"{self.path.name}, line {line[0]}: {min(unknown)} cannot be honoured")
        texts = read_text(self.path.parent / file.replace("\\", "/"), MEGABYTES).splitlines()
        separator, gap = options.get("sep", ","), options.get("missing_values")
        try:
            rows = list(
                map(_words, texts) if separator == "w" else csv.reader(texts, delimiter=separator)
            )
        except (csv.Error, TypeError) as error:
            raise InputError(
                f"{file} is not a table with the separator {separator!r}: {error}"
            ) from None
        numbered = [
            (n, row) for n, row in enumerate(rows, 1) if any(row) and not row[0].startswith("#")
        ]
        header = [name.strip().lower() for _, row in numbered[:1] for name in row]
        aliases = _ALIASES.get(section, {})
        header = [
            name if aliases.get(name) in header else aliases.get(name, name) for name in header
        ]
        for number, row in numbered[1:]:
            if len(row) != len(header):
                raise InputError(
                    f"{file}, line {number}: it has {len(row)} entries, and the header "
                    f"{len(header)}"
                )
            cells = ("" if cell == gap else cell for cell in row)
            yield Record(dict(zip(header, cells, strict=True)), f"{file}, line {number}")


def _words(text: str) -> list[str]:
    """A name with spaces is in quotes."""
    return ["".join(parts) for parts in re.findall(r"\"([^\"]*)\"|'([^']*)'|(\S+)", text)]
