"""A study together with its output folder: where its files are, and how it makes runs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from emuopt.domain import Array
from emuopt.errors import InputError
from emuopt.evaluation.evaluator import Evaluator, arrays, local_processes, own_runs
from emuopt.evaluation.fingerprints import digest
from emuopt.evaluation.ledger import Ledger
from emuopt.evaluation.runs import Goal, Outcome, Run, Simulator
from emuopt.files import read_json, write_json
from emuopt.space import Space
from emuopt.study import budget, simulator
from emuopt.study.config import Study
from emuopt.study.reading import read_study


@dataclass(frozen=True)
class Workspace:
    study: Study
    folder: Path  # of the study's file
    fingerprint: str

    @classmethod
    def read(cls, path: Path, overrides: Sequence[Mapping[str, Any]] = ()) -> Self:
        path = path / "config.yaml" if path.is_dir() else path
        study, folder = read_study(path, overrides), path.parent.resolve()
        if (folder / study.output).is_file():
            raise InputError(f"output: {study.output!r} is a file; name a folder")
        return cls(study, folder, simulator.fingerprint(study, folder))

    def freeze(self, path: Path) -> None:
        """Save the study for its jobs, which an edit in mid-run then cannot reach."""
        study = self.study.model_dump(mode="json", exclude_none=True)
        write_json(path, [study, str(self.folder), self.ledger.fingerprint])

    @classmethod
    def thaw(cls, path: Path) -> Self:
        study, folder, fingerprint = read_json(path)
        return cls(Study.model_validate(study), Path(folder), fingerprint)

    @property
    def output(self) -> Path:
        return (self.folder / self.study.output).resolve()

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.output / "ledger", self.fingerprint)

    @cached_property
    def space(self) -> Space:
        return Space({name: p.kind() for name, p in self.study.parameters.items()})

    @property
    def goal(self) -> Goal:
        objective = self.study.objective
        output = objective.output or next(iter(objective.outputs), None)
        return Goal(output, objective.goal == "maximize")

    def simulator(self) -> Simulator:
        return simulator.build(self.study, self.folder, self.output / "runs")

    @contextmanager
    def evaluator(self, stage: str, workers: int) -> Iterator[Evaluator]:
        with local_processes(self.simulator(), workers, self.study.objective.timeout) as runner:
            runner = replace(runner, log=self._log)
            yield Evaluator(self.space, self.goal, self.ledger, runner, stage, self.lineage(stage))

    def lineage(self, stage: str) -> str:
        """Names the settings under which a stage's runs stay its own: all that shapes them, here
        and upstream, except budgets and bounds.
        """
        study = self.study
        chain = {
            "design": [study.seed, study.design.kind],
            "search": [
                study.search.method,
                study.search.options,
                study.batch_size,
                vars(self.goal),
            ],
            "discovery": study.discovery and study.discovery.method,
            "tolerance": {name: p.tolerance for name, p in study.parameters.items()},
        }
        return digest(*list(chain.values())[: budget.SPENDING.index(stage) + 1])

    def own_runs(self, stage: str) -> list[Run]:
        return own_runs(self.ledger, self.space, stage, self.lineage(stage))

    def paid(self) -> dict[str, int]:
        return {stage: len(self.own_runs(stage)) for stage in budget.SPENDING}

    def allowance(self, stage: str, used: int) -> int:
        return budget.allowance(self.study, stage, used, self.paid())

    def entropy(self, purpose: str) -> list[int]:
        return [self.study.seed, int(digest(purpose), 16)]

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.entropy(purpose))

    def arrays(self, runs: Sequence[Run]) -> tuple[Array, Array]:
        return arrays(runs, self.space, self.goal)

    def save(self, name: str, runs: Sequence[Run] = (), **content: Any) -> None:
        """Write a stage's file. `runs` are all that the study has used up to that stage."""
        write_json(self.stage_file(name), {**content, "runs": [vars(run) for run in runs]})

    def load(self, name: str) -> dict[str, Any]:
        content = read_json(self.stage_file(name))
        return {**content, "runs": [Run(**fields) for fields in content["runs"]]}

    def stage_file(self, name: str, suffix: str = ".json") -> Path:
        return self.output / "stages" / f"{name}{suffix}"

    def _log(self, run_id: str, outcome: Outcome) -> str | None:
        names = (f"runs/{run_id}", f"runs/{run_id}.log")
        return next((name for name in names if (self.output / name).exists()), None)
