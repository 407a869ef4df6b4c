"""A study together with its output folder: where its files are, and how it makes runs."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from emuopt.errors import EmuoptError, InputError
from emuopt.execution.cluster import dask_client
from emuopt.execution.evaluator import Evaluator, archive_of, own_runs
from emuopt.execution.ledger import Ledger
from emuopt.execution.loop import Schedule, Watch
from emuopt.execution.manual import ManualRuns
from emuopt.execution.recorder import EDITED
from emuopt.execution.runners import Runner, running
from emuopt.execution.runs import Goal, Run, spent
from emuopt.execution.stopping import Stop, Stopper
from emuopt.execution.under_way import UnderWay
from emuopt.files import read_json, write_json
from emuopt.files.text import assumed_encoding, read_bytes
from emuopt.jobs.registry import SHARES, job_of, shares_up_to
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.simulators.fingerprints import digest, of_path
from emuopt.simulators.functions import WithCores, load, source_of
from emuopt.simulators.outcomes import Simulator
from emuopt.simulators.seeds import REPEAT, Seeds
from emuopt.space.space import Inputs, Space
from emuopt.stages.context import Context, Imported, StageContext
from emuopt.stages.job import Job, Stage, upstream
from emuopt.stages.shared import closing_stages
from emuopt.study import budget, completed, earlier_runs, lock, output_folder, rereading, simulator
from emuopt.study.config.data import import_runs
from emuopt.study.config.reading import MEGABYTES, read_study
from emuopt.study.config.study import Study
from emuopt.surfaces.archive import Archive


@dataclass(frozen=True)
class Workspace:
    study: Study
    folder: Path  # of the study's file
    fingerprint: str
    notes: tuple[str, ...] = ()  # on how its file was read
    frozen: bool = field(default=False, compare=False)  # as in a job, whose ledger is in order
    lenient: bool = False  # whether a doubt about its files is only a warning, as for past results

    @classmethod
    def read(cls, path: Path, overrides: Sequence[Mapping[str, Any]] = ()) -> Self:
        path = path / "config.yaml" if path.is_dir() else path
        study, guess = read_study(path, overrides), assumed_encoding(read_bytes(path, MEGABYTES))
        notes = (f"{path.name} {guess}; if that is wrong, save it as UTF-8",) if guess else ()
        return cls.of(study, path.parent.resolve(), notes)

    @classmethod
    def of(cls, study: Study, folder: Path, notes: tuple[str, ...] = ()) -> Self:
        if (folder / study.output).is_file():
            raise InputError(f"output: {study.output!r} is a file; name a folder")
        if study.noisy and {study.search.method, getattr(study.discovery, "method", "auto")} != {
            "auto"
        }:
            notes += ("only the method 'auto' copes with noise; others may return a lucky run",)
        if sizes := [name for name, one in study.parameters.items() if one.could_be_ordered]:
            notes += (
                f"the choices of {', '.join(sizes)} are numbers; if near ones give like results, "
                "`ordered: true` saves many runs (`ordered: false` ends this note)",
            )
        workspace = cls(study, folder, simulator.fingerprint(study, folder), notes)
        if study.tolerance.robust is None:
            robust = study.objective.simulated and not workspace.ledger.is_format_1()
            section = study.tolerance.model_copy(update={"robust": robust})
            workspace = replace(workspace, study=study.model_copy(update={"tolerance": section}))
        _ = workspace.imported  # to find any fault now
        workspace.job.check(workspace)
        simulator.require_room_in_fields(study, folder)
        for index, start in enumerate(study.start):
            if not workspace.space.admits(start):
                raise InputError(
                    f"start.{index}: it breaks a constraint on the inputs; give another"
                )
        return workspace

    def freeze(self, path: Path) -> None:
        """Save the study for its jobs, which an edit in mid-run then cannot reach."""
        study = self.study.model_dump(mode="json", exclude_none=True)
        write_json(path, [study, str(self.folder), self.ledger.fingerprint])

    @classmethod
    def thaw(cls, path: Path) -> Self:
        study, folder, fingerprint = read_json(path)
        return cls(Study.model_validate(study), Path(folder), fingerprint, frozen=True)

    @property
    def job(self) -> Job:
        return job_of(self.study)

    @property
    def stages(self) -> list[Stage]:
        """The job's own, and then those that write the results."""
        own = list(self.job.stages(self.study))
        return [*own, *closing_stages(own, self.job)]

    def context_of(self, stage: Stage) -> Context:
        """With only the settings whose change would rerun the stage."""
        paths = {path for one in (*upstream(self.stages, stage), stage) for path in one.settings}
        return cast(Context, StageContext(self, paths))

    @property
    def name(self) -> str:
        """A folder named config says nothing of the study, so the one above it stands in."""
        folder = self.folder.parent if self.folder.name == "config" else self.folder
        return self.study.title or folder.name

    @property
    def output(self) -> Path:
        return (self.folder / self.study.output).resolve()

    @cached_property
    def ledger(self) -> Ledger:
        ledger = Ledger(self.output / "ledger", self.fingerprint, self._needed_outputs)
        if not self.frozen:
            with ledger.deferring():
                earlier_runs.recognise_format_1(ledger, self.study, self.folder, self.fingerprint)
                earlier_runs.read_again(ledger, self.study, self.folder, self._needed_outputs)
        return ledger

    def lock(self) -> lock.Lock:
        """Take the output folder for this process alone, which may then write to it."""
        output_folder.claim(self.output)
        held = lock.acquire(self.output)
        self.under_way.clear()
        self.ledger.save()
        completed.migrate_format_1(self)
        if corrected := rereading.correct(self.ledger, self.study, self.folder):
            self.stage_file("design").unlink(missing_ok=True)  # so every stage replays
            print(f"Note: {corrected}.", flush=True)
        if self.study.objective.manual:
            for note in self.manual_runs.take_in(self.ledger):
                print(f"Note: {note}.", flush=True)
        return held

    @property
    def under_way(self) -> UnderWay:
        return UnderWay(self.output)

    @property
    def manual_runs(self) -> ManualRuns:
        results = list(dict.fromkeys(self._outputs))
        return ManualRuns(self.output, results, self.tolerances().space)

    def keep_runs(self) -> None:
        """Declare the last edit of the objective harmless."""
        self.ledger.keep_runs()
        earlier_runs.read_again(self.ledger, self.study, self.folder, self._needed_outputs)

    @property
    def _needed_outputs(self) -> list[str]:
        """Of a command, whose runs may lack one that has been added since."""
        return self._outputs if self.study.objective.command else []

    @property
    def _outputs(self) -> list[str]:
        return [*self.goal.needs({}), *self.job.measured_outputs(self.study)]

    @cached_property
    def space(self) -> Space:
        constraints = [
            one.on_inputs(f"constraints.{index}", self.function(one.python) if one.python else None)
            for index, one in enumerate(self.study.constraints)
            if not one.output
        ]
        return self.job.space(self.study, Space(self.study.kinds, constraints))

    def tolerances(self, correlation_length: float = 0) -> Tolerances:
        given = [parameter.tolerance for parameter in self.study.parameters.values()]
        section = self.study.tolerance
        outside = section.outside_of(self.space.names)
        return Tolerances(self.space, given, correlation_length, section.correlations, outside)

    def space_of(self, stage: str) -> Space:
        """Tolerance runs may also vary parameters that are fixed."""
        return self.tolerances().space if SHARES[stage].strays else self.space

    def function(self, reference: str) -> Callable[[Inputs], Any]:
        """One of the user's that is cheap enough to call in this process."""

        def call(inputs: Inputs) -> Any:
            with chdir(self.folder):
                return load(reference, self.folder)(dict(inputs))

        return call

    @cached_property
    def imported(self) -> Imported:
        if (data := self.study.data) is None:
            return Imported()
        noisy = self.study.noisy
        return import_runs(data, self.folder, self.space, self.goal, noisy, self.lenient)

    @cached_property
    def goal(self) -> Goal:
        return self.job.goal(self.study, self.folder, self.lenient)

    def simulator(self) -> Simulator:
        return simulator.build(self.study, self.folder, self.output / "runs")

    @contextmanager
    def evaluator(self, stage: str, workers: int, local: bool = False) -> Iterator[Evaluator]:
        study, objective, executor = self.study, self.study.objective, None
        files = simulator.files(study, self.folder)
        if not self.ledger.is_of(files.original):
            raise EmuoptError(EDITED)
        where = stage, self.lineage(stage), study.stop, self.output, files, self.seeds
        if objective.manual:
            runner = Runner(self.manual_runs.refuse)
            yield Evaluator(
                self.space_of(stage), self.goal, self.ledger, runner, *where, self.manual_runs.ask
            )
            return
        with ExitStack() as stack:
            if study.cluster and not local:
                needs = study.resources, workers, self.minutes(stage, workers)
                places = self.folder, self.output / "logs" / "dask"
                executor = stack.enter_context(dask_client(study.cluster, *needs, *places))
            how = workers, executor, objective.timeout, objective.retries
            told = WithCores(self.simulator(), study.resources.cores)
            runner = stack.enter_context(running(told, *how, True))
            yield Evaluator(self.space_of(stage), self.goal, self.ledger, runner, *where)

    @property
    def seeds(self) -> Seeds | None:
        return Seeds(self.entropy("runs")) if self.study.noisy else None

    def first_run(self, inputs: Inputs) -> Run | None:
        seeded = self.ledger.find(self.seeds.at(inputs, 0)) if self.seeds else None
        return self.ledger.find(inputs) or seeded

    def minutes(self, stage: str, at_once: int, fixed: bool = False) -> int:
        """The longest that a stage's runs can take, and half an hour for its own work."""
        study, shares = self.study, budget.shares(self.study)
        each = study.resources.runtime or study.objective.timeout or 3600
        sequential = SHARES[stage].sequential
        runs = study.budget - shares["design"] if sequential else shares[stage]
        if not fixed and study.mode == "batch":
            at_once = min(at_once, self.job.batch_size(study))
        if sequential:
            at_once = 1
        return 30 + math.ceil(math.ceil(runs / at_once) * (1 + study.objective.retries) * each / 60)

    def lineage(self, stage: str) -> str:
        """Names the settings under which a stage's runs stay its own: all that shapes them, here
        and upstream, except budgets and bounds.
        """
        return digest(*(share.lineage(self) for share in shares_up_to(stage)))

    def own_runs(self, stage: str) -> list[Run]:
        return own_runs(self.ledger, self.space_of(stage), stage, self.lineage(stage))

    def repeats(self, before: str | None = None) -> list[Run]:
        """The runs that earlier stages have made again, to see whether the simulator is noisy."""
        own = [share.name for share in self.job.shares]
        lineages = set(map(self.lineage, own[: own.index(before)] if before in own else own))
        return [run for run in self.ledger.runs if run.seed == REPEAT and run.lineage in lineages]

    def paid(self) -> dict[str, int]:
        own = {share.name: len(self.own_runs(share.name)) for share in self.job.shares}
        return dict.fromkeys(budget.SPENDING, 0) | own

    def allowance(self, stage: str, earlier: Sequence[Run]) -> int:
        # A design is complete once it is planned, so that alone may still have points to run.
        if (found := completed.find(self, stage)) and not (stage == "design" and found.content):
            return len(self.own_runs(stage))
        used = spent(earlier) + len(self.repeats(before=stage))
        return budget.allowance(self.study, stage, used, self.paid())

    def has_room(self, runs: Sequence[Run]) -> bool:
        """For one more."""
        return spent(runs) < self.study.budget

    def schedule(self, stage: str, allowance: int, workers: int, watch: Watch) -> Schedule:
        study, asynchronous = self.study, self.study.mode == "async"
        batch_size = max(study.batch_size, workers) if asynchronous else study.batch_size
        return Schedule(allowance, self.entropy(stage), batch_size, asynchronous, watch)

    def stopper(self, stop: Stop) -> Stopper:
        """Its clock starts with the run, which is when the study was frozen for its jobs."""
        frozen = self.stage_file("study")
        return Stopper(stop, self.goal, frozen.stat().st_mtime if frozen.exists() else time.time())

    def input_digests(self, stage: str) -> list[Any]:
        """Of what shapes a stage from outside the config: imported runs, and Python files."""
        own = SHARES[stage].data
        imported = [[run.inputs, run.outputs] for run in self.imported.runs]
        return [own(self) if own else digest(imported), *self.source_digests(stage)]

    def source_digests(self, share: str) -> list[Any]:
        """Of the files that hold the user's functions for this share and those before it."""
        references = (x for one in shares_up_to(share) for x in one.sources(self.study))
        paths = (source_of(reference, self.folder) for reference in references if reference)
        return [of_path(path) for path in paths if path]

    def entropy(self, purpose: str) -> list[int]:
        return [self.study.seed, int(digest(purpose), 16)]

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.entropy(purpose))

    def archive(self, runs: Sequence[Run]) -> Archive:
        return archive_of(runs, self.space, self.goal)

    def save(self, name: str, runs: Sequence[Run] = (), **content: Any) -> None:
        """Write a stage's file. `runs` are all that the study has used up to that stage."""
        write_json(self.stage_file(name), {**content, "runs": [run.entry() for run in runs]})

    def complete(self, stage: str, runs: Sequence[Run], **content: Any) -> None:
        """As `save`, with a record from which the stage can be restored."""
        self.save(stage, runs, **content)
        self.record(stage, runs, **content)

    def record(self, stage: str, runs: Sequence[Run], **content: Any) -> None:
        completed.record(self, stage, {**content, "runs": [run.entry() for run in runs]})

    def recorded(self, stage: str) -> dict[str, Any] | None:
        """What was recorded, if the stage has been completed with these settings."""
        found = completed.find(self, stage)
        return found.content if found else None

    def restore(self, stage: str) -> bool:
        """Write a stage's file as it was, if the stage has been completed with these settings."""
        if content := self.recorded(stage):
            self.save(stage, **content)
        return bool(content)

    def load(self, name: str) -> dict[str, Any]:
        content = read_json(self.stage_file(name))
        return {
            **content,
            "runs": [Run.of_entry(fields, self.output / "ledger") for fields in content["runs"]],
        }

    def stages_digest(self) -> str:
        """Of the files that the results are drawn from. Unlike their times, it survives a copy."""
        names = self.job.concludes_from
        return digest([of_path(self.stage_file(name)) for name in ("design", *names)])

    def stage_file(self, name: str, suffix: str = ".json") -> Path:
        return self.output / "stages" / f"{name}{suffix}"
