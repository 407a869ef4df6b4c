"""The `emuopt` command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from emuopt.cli.init import KINDS
from emuopt.errors import EmuoptError, InputError
from emuopt.execution.interrupts import raise_lost_interrupts


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    if rest and arguments.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    raise_lost_interrupts(KeyboardInterrupt)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        return _dispatch(arguments, [word for word in rest if word != "--"])
    except (EmuoptError, OSError) as error:
        print(f"emuopt: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        with suppress(OSError):  # after SIGHUP there is no terminal
            print("\nStopped. Finished runs are saved; the same command resumes.", file=sys.stderr)
        return 130


def _dispatch(arguments: argparse.Namespace, rest: list[str]) -> int:
    # Imported here so that --help answers at once.
    from emuopt.cli import check, init, predict, status, verify
    from emuopt.files import caches
    from emuopt.launch.launcher import launch
    from emuopt.study import pest_import
    from emuopt.study.config.reading import parse_override
    from emuopt.study.stored import as_last_run
    from emuopt.study.workspace import Workspace

    caches.redirect_if_read_only()
    if arguments.command == "init":
        return init.init(arguments.folder, arguments.kind)
    if arguments.command == "import":
        study = pest_import.import_case(arguments.case, arguments.model_command, print)
        print(f"Wrote {study}. Try it with `emuopt check {study}`, and then `emuopt run {study}`.")
        return 0
    if arguments.command == "predict":
        return predict.predict(arguments.study, arguments.points, arguments.output)
    if arguments.command == "report" and (arguments.study / "stages").is_dir():
        return status.report(as_last_run(arguments.study))
    workspace = Workspace.read(arguments.study, [parse_override(text) for text in arguments.set])
    if arguments.command == "run":
        flags = arguments.dry_run, arguments.keep_runs, arguments.retry_failed
        return launch(workspace, arguments.cores, *flags, rest)
    if arguments.command == "verify":
        return verify.verify(workspace, arguments.runs, arguments.optimum, arguments.cores)
    commands = {"check": check.check, "status": status.status, "report": status.report}
    return commands[arguments.command](workspace)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="emuopt",
        description="Find the good optima of an expensive simulator, and the one that holds up.",
    )
    parser.add_argument(
        "--version", action="version", version=f"emuopt {metadata.version('emuopt')}"
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name not in ("init", "import", "predict"):
            sub.add_argument("study", type=Path, metavar="STUDY.yaml")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a setting, such as search.budget=80; may be repeated",
            )
        return sub

    init = command("init", "write a working study to edit")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="FOLDER")
    init.add_argument(
        "--kind", choices=KINDS, default=KINDS[0], help="of study; a field has many parameters"
    )
    command("check", "validate a study and try one simulator run")
    run = command("run", "run or resume a study; other options go to Snakemake")
    run.add_argument(
        "--cores", "-c", metavar="N", help='a number or "all"; by default, workers or 1'
    )
    run.add_argument(
        "--dry-run",
        "-n",
        action="store_true",
        help="say what would run, and the most it could cost",
    )
    run.add_argument(
        "--keep-runs", action="store_true", help="declare the last edit of the objective harmless"
    )
    run.add_argument(
        "--retry-failed", action="store_true", help="forget the failed runs, after fixing a cause"
    )
    command("status", "show the runs done, failed and left, and the best so far")
    command("report", "write report.html as the study stands, with no simulator run")
    verify = command("verify", "check a design by plain runs, with its inputs off at random")
    verify.add_argument(
        "--runs", type=int, required=True, metavar="N", help="how many; they cost no budget"
    )
    verify.add_argument("--optimum", type=int, default=1, metavar="RANK", help="by default, 1")
    verify.add_argument("--cores", "-c", type=int, metavar="N", help="by default, workers or 1")
    predict = command("predict", "predict every output at a table of points, with no simulator run")
    predict.add_argument("study", type=Path, metavar="STUDY.yaml", help="or its output folder")
    predict.add_argument("points", type=Path, metavar="POINTS.csv", help="a column a parameter")
    predict.add_argument("--output", "-o", type=Path, metavar="FILE", help="by default, stdout")
    case = command("import", "write a study that runs a PEST case")
    case.add_argument("case", type=Path, metavar="CASE.pst")
    case.add_argument(
        "--command",
        dest="model_command",
        metavar="COMMAND",
        help="what runs the model, in place of the case's own command",
    )
    return parser
