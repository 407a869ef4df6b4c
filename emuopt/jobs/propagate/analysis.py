"""From the runs to all that is said of them, for the library and the pipeline alike."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuopt.emulators.thinning import evenly
from emuopt.execution.evaluator import archive_of
from emuopt.execution.runs import Run
from emuopt.jobs.propagate import risk, sentences
from emuopt.jobs.propagate.chances import RiskAssessor
from emuopt.jobs.propagate.description import Describer, Evidence
from emuopt.jobs.propagate.estimates import OutputUncertainty
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.outputs import MOST_OUTPUTS, Described, as_table
from emuopt.jobs.propagate.result import Findings
from emuopt.jobs.propagate.sequence import Sampled
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.results.forecast import index_labels
from emuopt.space.domain import Array
from emuopt.surfaces.local import LocalSurfaces
from emuopt.threads import one_thread

_MOST_GAPS = 0.2  # of the runs, that may lack a value of a series before that value is left out


@dataclass(frozen=True)
class Analysis:
    space: UncertainSpace
    goal: Described
    sampled: Sampled
    groups: Mapping[str, Sequence[str]]
    noisy: bool
    rng: np.random.Generator

    def findings(self, unit: str | None = None) -> Findings:
        """`unit` is that of the chief output."""
        with one_thread():
            has_gaps = self.space.constrained or len(self._succeeded) < len(self.sampled.runs)
            surfaces = self._surfaces if has_gaps else None
            describe = Describer(self.space, self.groups, self.noisy, surfaces, self.rng)
            names = self.goal.names(self._succeeded[0])
            outputs = {name: self._described(name, describe) for name in names}
            assess = RiskAssessor(self.space, self.goal, self.sampled, self._surfaces, self.rng)
            stated = assess(outputs)
        whole, causes, doubts = stated.whole, stated.causes, stated.doubts
        said = list(sentences.findings(outputs, self.space.names, whole, causes, unit or ""))
        warnings = [*self._warnings(), *doubts]
        warnings += [text for one in outputs.values() for text in sentences.doubts(one, self.noisy)]
        return Findings(outputs, whole, causes, said, warnings)

    @cached_property
    def _succeeded(self) -> list[Run]:
        return [run for run in self.sampled.runs if not self.goal.fault(run)]

    @cached_property
    def _surfaces(self) -> LocalSurfaces:
        archive = archive_of(self.sampled.runs, self.space, self.goal)
        return risk.surfaces_of(archive, self.space, self.noisy)

    def _described(self, name: str, describe: Describer) -> OutputUncertainty:
        runs, draws = self._succeeded, Counter(self.sampled.plain)
        table = as_table([_vector(run, name) for run in runs])
        gaps = np.isnan(table[~np.isnan(table).all(axis=1)])
        columns = np.flatnonzero(gaps.sum(axis=0) <= _MOST_GAPS * len(gaps))
        columns = (
            columns[evenly(len(columns), TUNING.most_values)] if len(columns) else np.arange(1)
        )
        rows = np.flatnonzero(np.isfinite(table[:, columns]).all(axis=1))
        rows = rows[evenly(len(rows), TUNING.most_runs)]
        used = [runs[row] for row in rows]
        evidence = Evidence(
            points=self.space.encode([run.inputs for run in used]),
            table=table[np.ix_(rows, columns)],
            draws=np.array([draws[run.id] for run in used], dtype=int),
            is_fresh=np.array([run.id in self.sampled.checks for run in used], dtype=bool),
        )
        described = describe(name, evidence)
        if len(columns) == 1 or not used:
            return described
        return replace(described, index=_labels(used[0], name, columns))

    def _warnings(self) -> Iterator[str]:
        runs, failed = self.sampled.runs, len(self.sampled.runs) - len(self._succeeded)
        if self.space.correlations or self.space.constrained:
            cause = "correlations" if self.space.correlations else "constraints on the inputs"
            yield (
                f"no Sobol indices are given: they hold only for independent inputs, which the "
                f"{cause} rule out"
            )
        if failed:
            yield (
                f"{failed} of the {len(runs)} runs failed. The distribution is that of the runs "
                "that succeed, and the indices take the output to go on smoothly where runs fail"
            )
        if not self.sampled.checks and len(runs) < self.space.size:
            yield (
                "the budget had no room for fresh runs, so only runs that were left out in turn "
                "have tested the emulator; raise it to top up"
            )
        first = self._succeeded[0]
        if not self.goal.outputs and len(first.every_output()) > MOST_OUTPUTS:
            yield f"only the first {MOST_OUTPUTS} outputs are described; name those that you want"
        for name in self.goal.names(first):
            table = as_table([_vector(run, name) for run in self._succeeded])
            if lacking := int(np.isnan(table).any(axis=1).sum()):
                yield (
                    f"{lacking} runs lack some of {name}, or gave it another length; its figures "
                    "are from the rest, and a value that a fifth of them lack is left out"
                )


def _vector(run: Run, name: str) -> Array | None:
    value = run.every_output().get(name)
    if value is None:
        return None
    vector = np.array(value, dtype=float, ndmin=1)
    return np.where(np.isfinite(vector), vector, np.nan)


def _labels(run: Run, name: str, columns: Any) -> list[Any]:
    index = run.series[name].index
    return index_labels(index.for_users()[columns]) if index else columns.tolist()
