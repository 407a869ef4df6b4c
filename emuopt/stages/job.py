"""A job is a kind of study. It declares its stages, and how they share the budget.

A `study` here is the validated config. Its model is put together from the jobs' own sections, and
so cannot be named in them.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emuopt.execution.runs import Goal, Run
from emuopt.space.space import Inputs, Space
from emuopt.stages.context import Context


def _nothing(*_: Any) -> Sequence[Any]:
    return ()


@dataclass(frozen=True)
class Share:
    """A part of the budget. Its name is the `stage` of its runs in the ledger."""

    name: str
    # Which settings make its runs its own. Their digest is in users' ledgers, and must not change.
    lineage: Callable[[Context], Any]
    sources: Callable[[Any], Iterable[str | None]] = _nothing  # the user's functions that it calls
    data: Callable[[Context], str] | None = None  # a digest of its files, if it has its own
    # The shares whose lineages its own takes in. The first jobs' take in all that the registry has
    # before them, since that is in users' ledgers.
    follows: tuple[str, ...] | None = None
    takes_the_rest: bool = False  # whether it also gets what earlier shares leave
    sequential: bool = False  # whether most of its steps are one run
    strays: bool = False  # whether its runs may vary parameters that are fixed


@dataclass(frozen=True)
class Stage:
    """One Snakemake rule. It reruns when a setting that it or an earlier stage declares changes,
    and it can read no other setting.
    """

    name: str
    function: str  # as "module:name", so that planning a run imports no numerics
    doing: str
    follows: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()  # attributes of the study, such as "tolerance.risk"
    inputs: Callable[[Context], Any] = _nothing  # a digest of what it reads beside the config
    writes: tuple[str, ...] = ()  # its files in stages/, without .json
    results: tuple[str, ...] = ()  # its files in the output folder
    spends: tuple[str, ...] = ()  # the shares whose runs it may make; the last is its own
    batched: bool = False  # whether it runs planned points, split among several Snakemake jobs
    local: Callable[[Any], bool] | None = None  # for a study in which it makes no run


@dataclass(frozen=True)
class Job:
    name: str
    is_chosen: Callable[[Mapping[str, Any]], bool]  # by the config's keys, checked or not
    stages: Callable[[Any], Sequence[Stage]]  # in order, up to the results
    shares: tuple[Share, ...]
    fixed_shares: Callable[[Any], Mapping[str, int | None]]  # that the config sets
    usual_shares: Callable[[Any], Mapping[str, int]]  # in the order in which they are granted
    goal: Callable[[Any, Path, bool], Goal]  # from the study, its folder and whether to be lenient
    conclude: str  # as "module:name": from a context and a plain conclusion, to the job's own
    concludes_from: tuple[str, ...]  # files in stages/; the last with runs has all of them
    other_files: tuple[str, ...] = ()  # in stages/
    concluding_settings: tuple[str, ...] = ()
    results: tuple[str, ...] = ()  # its files in the output folder, beside every job's
    figures: tuple[str, ...] = ()  # their names, beside that of the progress
    # From the study and the space that its parameters declare, the one that runs are made in.
    space: Callable[[Any, Space], Space] = lambda study, declared: declared
    batch_size: Callable[[Any], int] = lambda study: study.batch_size  # of its adaptive stages
    # For `emuopt check` to run, if the job has no design.
    trial_points: Callable[[Context], Sequence[Inputs]] = _nothing
    measured_outputs: Callable[[Any], Sequence[str]] = _nothing  # beside the goal's own
    uses_every_run: bool = False  # whether runs of other settings or jobs serve it too
    # What its section names, in a config that is not yet checked: tables, and "file.py:function"s.
    declared_tables: Callable[[Mapping[str, Any]], Iterable[Any]] = _nothing
    declared_functions: Callable[[Mapping[str, Any]], Iterable[Any]] = _nothing
    # From summary.json, the table that ends a run in the terminal, if not that of the optima.
    closing_table: Callable[[Mapping[str, Any]], Sequence[dict[str, Any]]] = _nothing
    check: Callable[[Context], Any] = _nothing  # raises for a fault in its files
    check_runs: Callable[[Context], Any] = _nothing  # raises if it cannot use the stored runs
    changes: Callable[[Context], Iterable[str]] = _nothing  # to its files, since the last results
    describe: Callable[[Context], Iterable[str]] = _nothing  # its files, for `emuopt check`
    describe_run: Callable[[Context, Run], Iterable[str]] = _nothing


def section_of(parent: Any, key: str) -> Mapping[str, Any]:
    """In a config that is not yet checked, and so may lack it or have something else there."""
    found = parent.get(key) if isinstance(parent, Mapping) else None
    return found if isinstance(found, Mapping) else {}


def upstream(stages: Sequence[Stage], stage: Stage) -> list[Stage]:
    """All that a stage follows, directly or not, in order."""
    needed = set(stage.follows)
    for earlier in reversed(stages):
        if earlier.name in needed:
            needed.update(earlier.follows)
    return [earlier for earlier in stages if earlier.name in needed]


def output_goal(study: Any, folder: Path, lenient: bool) -> Goal:
    """Of a job that optimises one output."""
    return Goal(study.goal_output, study.objective.goal == "maximize", study.limits)
