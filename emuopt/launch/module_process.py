"""What the rule of a module runs: the whole study, by a Snakemake of its own."""

import json
import sys
from pathlib import Path

from emuopt.errors import EmuoptError, InputError
from emuopt.launch.launcher import launch
from emuopt.study.config.reading import study_of
from emuopt.study.declared_files import files_read
from emuopt.study.output_folder import claim
from emuopt.study.workspace import Workspace


def main() -> int:
    text, prefix, report, cores, *inputs = sys.argv[1:]
    settings, folder = json.loads(text), Path(prefix)
    try:
        read = {(folder / name).resolve() for name in files_read(settings, folder)}
        if unread := [name for name in inputs if Path(name).resolve() not in read]:
            raise InputError(
                f"the rule waits for {unread[0]}, which the study does not read; give the module a "
                "`prefix` in place of `replace_prefix`, or change the path in its config"
            )
        output = Path(report).parent
        settings["output"] = str(
            output.relative_to(folder) if output.is_relative_to(folder) else output.resolve()
        )
        workspace = Workspace.of(
            study_of(settings, folder, "the module's config"), folder.resolve()
        )
        claim(workspace.output)
        return launch(workspace, cores)
    except (EmuoptError, OSError) as error:
        print(f"emuopt: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
