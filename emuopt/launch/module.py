"""The workflow as a module of someone else's Snakefile: one rule, which runs the whole study.

The study's own rules are shaped by the files that it reads, and in their workflow those may not
exist until their rules have run. So the rule lists the files as its input, and starts the study's
Snakemake inside its job. That still reruns only the stages that a change touches.
"""

import json
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_RESULTS = ("report.html", "optima.csv", "evaluations.csv", "summary.json", "resolved-config.yaml")


def snakefile() -> Path:
    """The workflow, for a `module` of your own Snakefile.

    Returns
    -------
    pathlib.Path
        In a wheel it is inside the package; in a clone, beside it.
    """
    package = Path(__file__).parents[1]
    packaged = package / "pipeline" / "Snakefile"
    return packaged if packaged.exists() else package.parent / "Snakefile"


def is_module(workflow: Any) -> bool:
    return Path(workflow.main_snakefile).resolve() != snakefile().resolve()


class Module:
    """`config` has a study's settings. Their paths are relative to the working directory, or to the
    module's `prefix`, which Snakemake puts before each input and output of the rule.
    """

    command = f"{shlex.quote(sys.executable)} -m emuopt.launch.module_process"

    def __init__(self, config: Mapping[str, Any], workflow: Any = None) -> None:
        from emuopt.jobs.registry import job_of
        from emuopt.study.declared_files import files_read

        paths = workflow and workflow.modifier.path_modifier
        self.folder = Path(getattr(paths, "prefix", None) or "")
        self.settings = json.dumps(config, default=str)
        self.inputs = files_read(config, self.folder)
        output = config.get("output") or "results"
        self.outputs = [f"{output}/{name}" for name in _RESULTS]
        # Deleting these beforehand would rerun a sampler, or hide what has changed.
        self.updated = [f"{output}/{name}" for name in job_of(config).results]
        self.threads = config.get("workers") or config.get("batch_size") or 1
