"""The case's parameters: which are free, fixed or tied, and what the templates are given."""

import math
from dataclasses import dataclass, field
from typing import Any

from emuopt.errors import InputError
from emuopt.jobs.calibrate.problem import MOST_AXES
from emuopt.simulators.pest.control import Record
from emuopt.study.config.parameters import RESERVED
from emuopt.study.pest_case.draft import Draft, some_of
from emuopt.study.pest_case.options import TIE_BY_GROUP

_ADJUSTABLE = ("none", "log")


@dataclass
class Free:
    """An adjustable parameter."""

    name: str  # in the study
    row: Record
    low: float
    high: float
    start: float
    log: bool

    def scaled(self, value: float) -> float:
        """As PEST adjusts it."""
        return math.log10(value) if self.log else value


@dataclass
class Parameters:
    """Each mapping is by the name in the case."""

    rows: dict[str, Record]
    free: dict[str, Free] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    fields: dict[str, dict[str, Any]] = field(default_factory=dict)  # as `objective.fields`

    def renamed(self, name: str) -> str:
        """Its name in the study, where the results have columns of some names already."""
        if name not in RESERVED:
            return name
        name += "_"
        while name in self.rows:
            name += "_"
        return name

    def is_faulty(self, name: str) -> bool:
        """Whether its own row has been refused, so that no other fault need name it."""
        is_read = name in self.free or name in self.fixed or name in self.fields
        return name in self.rows and not is_read


def read_parameters(draft: Draft) -> Parameters:
    parameters = Parameters(draft.by_name("parameter data", "parnme"))
    parents = _parents(draft, parameters.rows)
    for name, row in parameters.rows.items():
        if name not in parents:
            with draft.going_on():
                _add_untied(parameters, name, row)
    for name, parent in parents.items():
        with draft.going_on():
            _add_tied(parameters, name, parent, draft.control.is_on("enforce_tied_bounds"))
    _review(draft, parameters)
    return parameters


def _parents(draft: Draft, rows: dict[str, Record]) -> dict[str, str]:
    """What each tied parameter follows."""
    transforms = {name: row.name("partrans", "") for name, row in rows.items()}
    parents = {n: row.name("partied", "") for n, row in rows.items() if transforms[n] == "tied"}
    if not draft.control.is_on(*TIE_BY_GROUP):
        return parents
    # One that has others tied to it already stays free (PEST++ manual, 4.9.3).
    exempt = set(parents.values())
    firsts: dict[str, str] = {}
    followers = []
    for name, row in rows.items():
        if transforms[name] in _ADJUSTABLE and name not in exempt:
            first = firsts.setdefault(row.name("pargp", ""), name)
            if first != name:
                parents[name] = first
                followers.append(name)
    if followers:
        draft.notes.append(
            "tie_by_group: the first adjustable parameter of each group is free, and the others "
            f"keep their ratios to it ({some_of(followers)})."
        )
    return parents


def _add_untied(parameters: Parameters, name: str, row: Record) -> None:
    transform, start = row.name("partrans"), row.number("parval1")
    if transform not in (*_ADJUSTABLE, "fixed"):
        raise InputError(f"{row.place}: partrans is {transform!r}; give none, log, fixed or tied")
    if transform == "fixed":
        low = high = start
    else:
        low, high = row.number("parlbnd"), row.number("parubnd")
    if not low <= start <= high:
        raise InputError(
            f"{row.place}: {name} starts at {start:g}, and its bounds are {low:g} and {high:g}; "
            "start it between a lower and an upper bound"
        )
    if transform == "log" and low <= 0:
        raise InputError(
            f"{row.place}: {name} is log-transformed, and its lower bound is {low:g}; give one "
            "above 0"
        )
    _add_field(parameters, name, name, 1)
    if low == high:
        parameters.fixed[name] = start
    else:
        is_log = transform == "log"
        parameters.free[name] = Free(parameters.renamed(name), row, low, high, start, is_log)


def _add_tied(parameters: Parameters, name: str, parent: str, is_bounded: bool) -> None:
    row, leader = parameters.rows[name], parameters.free.get(parent)
    if parameters.is_faulty(parent) and parameters.rows[parent].name("partrans", "") != "tied":
        return
    if not leader or not leader.start:
        raise InputError(
            f"{row.place}: {name} is tied to {parent or 'nothing'}; tie it to an adjustable "
            "parameter that does not start at 0"
        )
    ratio = row.number("parval1") / leader.start
    _add_field(parameters, name, parent, ratio)
    if is_bounded and ratio:
        low, high = sorted([row.number("parlbnd") / ratio, row.number("parubnd") / ratio])
        if not row.number("parlbnd") <= row.number("parval1") <= row.number("parubnd"):
            raise InputError(
                f"{row.place}: {name} starts outside its bounds; start it between a lower and an "
                "upper bound"
            )
        # The start is among the limits only in case rounding has moved a bound past it.
        leader.low = min(max(leader.low, low), leader.start)
        leader.high = max(min(leader.high, high), leader.start)


def _add_field(parameters: Parameters, name: str, source: str, ratio: float) -> None:
    row, source = parameters.rows[name], parameters.renamed(source)
    scale, offset = ratio * row.number("scale", "1"), row.number("offset", "0")
    if (source, scale, offset) != (name, 1, 0):
        parameters.fields[name] = {"parameter": source, "scale": scale, "offset": offset}


def _review(draft: Draft, parameters: Parameters) -> None:
    rows, count = parameters.rows, len(parameters.free)
    is_all_read = "parameter data" not in draft.control.damaged
    is_all_read &= not any(map(parameters.is_faulty, rows))
    if count > MOST_AXES:
        draft.faults.append(
            f"it has {count} adjustable parameters; fix or tie them down to {MOST_AXES}"
        )
    if not count and is_all_read:
        draft.faults.append("it has no adjustable parameter; make one `none` or `log`")
    if pinned := [name for name in parameters.fixed if rows[name].name("partrans") != "fixed"]:
        draft.notes.append(f"Parameters with two equal bounds are fixed: {some_of(pinned)}.")
    if renamed := [f"{n} is {parameters.renamed(n)}" for n in rows if n in RESERVED]:
        draft.notes.append(f"The results use some names already, so {', '.join(renamed)}.")
    narrowed = [
        name
        for name, one in parameters.free.items()
        if (one.low, one.high) != (one.row.number("parlbnd"), one.row.number("parubnd"))
    ]
    if narrowed:
        draft.notes.append(
            "enforce_tied_bounds: to keep tied parameters within their bounds, those of "
            f"{some_of(narrowed)} are narrowed."
        )
