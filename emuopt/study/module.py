"""The workflow as a module of someone else's Snakefile: one rule, which runs the whole study.

The study's own rules are shaped by the files that it reads, and in their workflow those may not
exist until their rules have run. So the rule lists the files as its input, and starts the study's
Snakemake inside its job. That still reruns only the stages that a change touches.
"""

import json
import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emuopt.errors import EmuoptError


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
    """`config` has a study's settings, whose paths are relative to the working directory."""

    command = f"{shlex.quote(sys.executable)} -m emuopt.study.module"

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.settings = json.dumps(config, default=str)
        self.inputs = list(dict.fromkeys(map(str, filter(None, _files(config)))))
        folder = config.get("output") or "results"
        self.outputs = [
            f"{folder}/{name}"
            for name in ("report.html", "optima.csv", "evaluations.csv", "summary.json")
        ]
        self.threads = config.get("workers") or config.get("batch_size") or 1


def _files(config: Mapping[str, Any]) -> Iterator[Any]:
    def section(parent: Any, key: str) -> Mapping[str, Any]:
        found = parent.get(key)
        return found if isinstance(found, Mapping) else {}

    objective = section(config, "objective")
    for key in ("files", "links"):
        yield from objective[key] if isinstance(objective.get(key), list) else ()
    yield from section(objective, "templates").values()
    yield from (
        section(outputs, name).get("instructions")
        for outputs in [section(objective, "outputs")]
        for name in outputs
    )
    if (source := str(objective.get("python")).rpartition(":")[0]).endswith(".py"):
        yield source
    for table in (
        config.get("data"),
        *section(section(config, "calibration"), "observed").values(),
    ):
        yield (
            (not table.get("package") and table.get("file"))
            if isinstance(table, Mapping)
            else table
        )


def main() -> int:
    from emuopt.study.config.reading import study_of
    from emuopt.study.launch import launch
    from emuopt.study.output_folder import claim
    from emuopt.study.workspace import Workspace

    settings, report, cores = sys.argv[1:]
    try:
        # Snakemake may have put a prefix before the output folder.
        study = study_of(
            json.loads(settings) | {"output": str(Path(report).parent)},
            Path(),
            "the module's config",
        )
        workspace = Workspace.of(study, Path.cwd())
        claim(workspace.output)
        return launch(workspace, cores)
    except (EmuoptError, OSError) as error:
        print(f"emuopt: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
