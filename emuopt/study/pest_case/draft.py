"""What an import gathers as it goes: the files to write, what to tell the user, and faults."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from emuopt.errors import InputError
from emuopt.simulators.pest.control import ControlFile, Record

_MOST_NAMED = 3  # of names in a sentence, or of faults with one remedy; the others are counted


@dataclass
class Draft:
    control: ControlFile
    files: dict[str, str] = field(default_factory=dict)  # the text of each, by its path
    measured: set[str] = field(default_factory=set)  # the observations in those files
    notes: list[str] = field(default_factory=list)  # whole sentences
    faults: list[str] = field(default_factory=list)  # each ends in "; " and its remedy

    @property
    def folder(self) -> Path:
        return self.control.path.parent

    @property
    def own_folder(self) -> str:
        """For the tables that the import writes."""
        return f"{self.control.path.stem}-observed"

    def add_file(self, name: str, text: str) -> str:
        """Its path from the study, which differs from any other file's."""
        stem, _, suffix = name.rpartition(".")
        taken = [Path(path).stem for path in self.files]
        path = f"{self.own_folder}/{unused(stem, taken)}.{suffix}"
        self.files[path] = text
        return path

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """Keeps a fault for later, so that the others can be found too."""
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))

    def by_name(self, section: str, column: str) -> dict[str, Record]:
        named: dict[str, Record] = {}
        for row in self.control.rows(section):
            with self.going_on():
                if named.setdefault(row.name(column), row) is not row:
                    raise InputError(f"{row.place}: {row.name(column)} is there twice; keep one")
        return named

    def require_no_faults(self) -> None:
        alike = defaultdict(list)
        for fault in dict.fromkeys([*self.control.faults, *self.faults]):
            alike[fault.rpartition("; ")[2]].append(fault)
        lines = []
        for faults in alike.values():
            lines += faults[:_MOST_NAMED]
            if len(faults) > _MOST_NAMED:
                lines[-1] += f" (and {len(faults) - _MOST_NAMED} more like it)"
        if lines:
            raise InputError("\n  ".join([f"{self.control.path.name} cannot be imported:", *lines]))


def some_of(names: Iterable[str]) -> str:
    """The first few, and a count of the others."""
    names = list(names)
    others = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + others


def unused(name: str, taken: Iterable[str]) -> str:
    """The name, with a number after it if it is taken."""
    taken = {one.lower() for one in taken}  # some file systems ignore case
    candidates = (name, *(f"{name}-{number}" for number in range(2, len(taken) + 3)))
    return next(one for one in candidates if one.lower() not in taken)


def weight_of(row: Record) -> float:
    if (weight := row.number("weight")) < 0:
        raise InputError(f"{row.place}: the weight is {weight:g}; give 0 or more")
    return weight


def deviation_of(row: Record) -> float | None:
    """From the optional column of an external table (PEST++ manual, 4.18.2)."""
    if not row.has("standard_deviation"):
        return None
    if (deviation := row.number("standard_deviation")) <= 0:
        raise InputError(
            f"{row.place}: standard_deviation is {deviation:g}; give a number above 0, or none"
        )
    return deviation
