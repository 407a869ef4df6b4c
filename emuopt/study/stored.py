"""Opening a study from its output folder alone."""

import os
from pathlib import Path

from emuopt.errors import InputError
from emuopt.files import read_json
from emuopt.study.config.reading import read_yaml
from emuopt.study.config.study import Study
from emuopt.study.names import FROZEN_STUDY
from emuopt.study.workspace import Workspace


def as_last_run(output: Path) -> Workspace:
    """The folder may have been moved since, with its study or without."""
    output = output.resolve()
    try:
        if (output / FROZEN_STUDY).exists():
            settings, folder, fingerprint = read_json(output / FROZEN_STUDY)
        else:
            settings, folder = read_yaml(output / "resolved-config.yaml")["study"], output.parent
            fingerprint = read_json(output / "summary.json")["fingerprint"]
        study = Study.model_validate(settings | {"output": str(output)})
    except (OSError, LookupError, ValueError) as error:
        raise InputError(
            f"{output} holds no study that has been run ({error}); give its output folder"
        ) from None
    inside = Path(os.path.normpath(settings["output"])).parts
    moved = Path(*output.parts[: -len(inside)]) if output.parts[-len(inside) :] == inside else None
    return Workspace(study, moved or Path(folder), fingerprint, frozen=True, lenient=True)


def is_format_1(workspace: Workspace) -> bool:
    """Whether its results are still those of release 0.1, with less in its stages' files."""
    return "stages" not in read_json(workspace.output / "summary.json")
