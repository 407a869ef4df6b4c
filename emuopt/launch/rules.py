"""What makes Snakemake rerun a stage."""

import json
from typing import Any

from emuopt.simulators.fingerprints import digest
from emuopt.stages.context import values_of
from emuopt.stages.job import Stage, upstream
from emuopt.study import budget
from emuopt.study.workspace import Workspace


def signatures(workspace: Workspace) -> dict[str, str]:
    """Of each stage, as its rule's `params`.

    An earlier rule may rerun and write the same file, which Snakemake takes for no change. After an
    interruption only its signature would show that a later rule is out of date, so that is in too.
    """
    stages = workspace.stages
    own = {stage.name: _declared(workspace, stage) for stage in stages}
    earlier = {stage.name: [own[one.name] for one in upstream(stages, stage)] for stage in stages}
    return {name: json.dumps([own[name], digest(earlier[name])]) for name in own}


def _declared(workspace: Workspace, stage: Stage) -> list[Any]:
    shares = budget.shares(workspace.study)
    granted = [shares[name] for name in stage.writes if name in shares]
    settings = values_of(workspace.study, stage.settings)
    return [stage.function, settings, granted, stage.inputs(workspace)]
