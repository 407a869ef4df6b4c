"""All that the Snakefile and its rules need to know, so that they can stay declarations."""

import math
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emuopt.errors import EmuoptError
from emuopt.files import read_json
from emuopt.launch import plan, rules
from emuopt.launch.module import snakefile
from emuopt.results.display import as_text
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.simulators.processes import when_orphaned
from emuopt.stages.job import Stage
from emuopt.study import output_folder
from emuopt.study.config.reading import read_yaml
from emuopt.study.names import ERROR, FROZEN_STUDY
from emuopt.study.workspace import Workspace

STUDY_VARIABLE = "EMUOPT_STUDY"  # the path of a frozen study, which then stands in for the config
LAUNCHER_VARIABLE = "EMUOPT_LAUNCHER"  # the process that Snakemake must not outlive

_JOB_MEGABYTES, _JOB_MINUTES = 2000, 120  # for a stage's own work
_MANY_PARAMETERS, _LARGE_JOB_MEGABYTES = 500, 3000  # the largest calibration takes just over 2 GB


class Pipeline:
    def __init__(self, workflow: Any, default: Path | None = None) -> None:
        self._workflow = workflow
        if launcher := os.environ.pop(LAUNCHER_VARIABLE, None):
            when_orphaned(int(launcher), lambda: os._exit(1))
        self._launched = bool(launcher)
        try:
            self.workspace = self._read(default or snakefile().parent / "config" / "config.yaml")
            self.workspace.ledger.refresh()
            if not workflow.remote_exec:
                if not self._launched:
                    self.workspace.job.check_runs(self.workspace)
                output_folder.require_ours(self.workspace.output)
                output_folder.discard_unreadable(self.workspace.output)
        except EmuoptError as error:
            _exit(error)
        self.study = self.workspace.study
        self.stages = {stage.name: stage for stage in self.workspace.stages}
        self._signatures = rules.signatures(self.workspace)

    def _read(self, default: Path) -> Workspace:
        if frozen := os.environ.get(STUDY_VARIABLE):
            return Workspace.thaw(Path(frozen))
        # Snakemake's `config` would not do: it has lost the path, and reads `on` as true.
        given = self._workflow.config_settings
        first, *others = given.configfiles or [default]
        return Workspace.read(Path(first), [*map(read_yaml, others), given.config or {}])

    def settings(self, rule: str) -> str:
        return self._signatures[rule]

    @property
    def generated(self) -> list[Stage]:
        """The stages whose rules all have one form: those between the design and the results."""
        return [stage for stage in self.stages.values() if stage.follows and stage.writes]

    @property
    def job(self) -> str:
        return f"exec {shlex.quote(sys.executable)} -m emuopt.launch.rule_process --parent $PPID"

    @property
    def options(self) -> str:
        """Not among a rule's `params`, since other workers must rerun nothing."""
        return f"--workers {self.workers} --batch-workers {self.batch_workers}"

    def inputs(self, rule: str) -> list[str]:
        """The files of the stages that it follows."""
        files = (file for name in self.stages[rule].follows for file in self._files(name))
        each = (file.format(batch=batch) for file in files for batch in range(self.study.jobs))
        return list(dict.fromkeys(each))

    def outputs(self, rule: str) -> list[str]:
        return [*self._files(rule), *self.stages[rule].results]

    def _files(self, rule: str) -> list[str]:
        return [f"stages/{name}.json" for name in self.stages[rule].writes]

    def is_local(self, stage: Stage) -> bool:
        return bool(stage.local and stage.local(self.study))

    @property
    def workers(self) -> int:
        """Simulator runs at once in an adaptive stage."""
        study = self.study
        if study.cluster or self._remote:
            return study.workers or study.batch_size
        return study.workers or max(self._cores // study.resources.cores, 1)

    @property
    def batch_workers(self) -> int:
        """And in one job of a fixed design. On a cluster, the jobs themselves run side by side."""
        if self._remote and not self.study.cluster:
            return 1
        return self.workers // self._batches_at_once

    def threads(self, stage: Stage) -> Callable[[Any], int]:
        """Worked out late, since Snakemake picks its executor after reading the rules."""

        def count(wildcards: Any) -> int:
            batch = stage.batched
            if self.study.cluster or not stage.spends or self.is_local(stage):
                return 1
            if self._remote:
                return self.study.resources.cores * (1 if batch else self.workers)
            return self._cores // (self._batches_at_once if batch else 1)

        return count

    def resources(self, stage: Stage) -> dict[str, Any]:
        """What a cluster is asked for."""
        study, batch = self.study, stage.batched
        own = _JOB_MEGABYTES if len(study.parameters) <= _MANY_PARAMETERS else _LARGE_JOB_MEGABYTES
        if not stage.spends:
            return {"mem_mb": own, "runtime": _JOB_MINUTES}
        simulators = 0 if study.cluster else 1 if batch else study.workers or study.batch_size
        at_once = study.jobs if batch and not study.cluster else study.workers or study.batch_size
        megabytes = own + simulators * study.resources.megabytes
        minutes = self.workspace.minutes(stage.spends[-1], at_once, fixed=batch)
        if study.resources.cores == 1 or not simulators:
            return {"mem_mb": megabytes, "runtime": minutes}
        # A task for each core, on one node, suits MPI and threads alike. Memory is asked by the
        # core, or the first run's `srun` would take it all.
        tasks = simulators * study.resources.cores
        return {
            "mpi": "srun",
            "nodes": 1,
            "tasks": tasks,
            "cpus_per_task": 1,
            "mem_mb_per_cpu": math.ceil(megabytes / tasks),
            "runtime": minutes,
        }

    @property
    def _remote(self) -> bool:
        return bool(self._workflow.remote_exec or self._workflow.non_local_exec)

    @property
    def _cores(self) -> int:
        return self._workflow.resource_settings.cores or 1

    @property
    def _batches_at_once(self) -> int:
        """As many as share the cores and the workers out evenly."""
        return math.gcd(self.study.jobs, self.workers, self._cores)

    def start(self) -> None:
        output = self.workspace.output
        try:
            self._lock = self.workspace.lock()
            if not self._launched:
                due = {job.rule.name for job in self._workflow.dag.needrun_jobs()}
                print(*plan.describe(self.workspace, due & self.stages.keys()), sep="\n")
            self.workspace.ledger.retry_if_all_failed()
        except EmuoptError as error:
            _exit(error)
        (output / ERROR).unlink(missing_ok=True)
        self.workspace.freeze(output / FROZEN_STUDY)
        os.environ[STUDY_VARIABLE] = str(output / FROZEN_STUDY)  # for jobs on other machines

    def succeed(self) -> None:
        self._lock.release()
        if not self._launched and (summary := self.workspace.output / "summary.json").exists():
            found = read_json(summary)
            many = len(found["parameters"]) > MOST_LISTED
            brief = self.workspace.job.closing_table(found) if many else None
            print(as_text(brief or found["optima"]))

    def fail(self) -> None:
        self._lock.release()
        if not self._launched and (error := self.workspace.output / ERROR).exists():
            print(f"emuopt: {error.read_text(encoding='utf-8')}", file=sys.stderr)


def _exit(error: EmuoptError) -> Any:
    # Snakemake would wrap any exception, SystemExit too, in a traceback.
    print(f"emuopt: {error}", file=sys.stderr, flush=True)
    os._exit(2)
