"""What each Snakemake job runs in the output folder: `python -m emuopt.launch.rule_process`."""

import argparse
import logging
import os
import pkgutil
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from emuopt.errors import EmuoptError
from emuopt.execution.interrupts import raise_lost_interrupts
from emuopt.simulators.processes import THREAD_VARIABLES, when_orphaned
from emuopt.study.names import ERROR, FROZEN_STUDY, NOTICES

STOPPING_SECONDS = 20  # for a job to end its simulators, and to cancel its workers on a cluster


class _Stop(BaseException):
    """Not KeyboardInterrupt, which some libraries swallow."""


def main() -> None:
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    parser.add_argument("rule")
    parser.add_argument("batch", type=_batch, nargs="?", default=0)
    for number in ("--parent", "--workers", "--batch-workers"):
        parser.add_argument(number, type=int)
    arguments = vars(parser.parse_args())
    rule = arguments.pop("rule")
    _stop_with(arguments.pop("parent", os.getppid()))
    # Threads would make the last digits, and so the whole search, depend on the core count.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        _run(rule, arguments)
    except _Stop:
        sys.exit(f"{rule} was stopped")
    except (EmuoptError, OSError) as error:
        _fail(str(error))
    except Exception as error:
        traceback.print_exc()
        _fail(f"{rule} met an internal error, {error!r}. Its log in {Path.cwd()}/logs has more.")


def _batch(wildcard: str) -> int:
    """Snakemake writes it as batch=2."""
    return int(wildcard.removeprefix("batch="))


def _run(rule: str, arguments: dict[str, Any]) -> None:
    from emuopt.files import caches
    from emuopt.study import lock
    from emuopt.study.workspace import Workspace

    caches.redirect_if_read_only()
    for handler in (
        logging.StreamHandler(),
        logging.FileHandler(NOTICES, "a", "utf-8", delay=True),
    ):
        logging.getLogger("emuopt").addHandler(handler)
    workspace = Workspace.thaw(Path(FROZEN_STUDY))
    stage = next(stage for stage in workspace.stages if stage.name == rule)
    given = {"workers": arguments["workers"]} if stage.spends else {}
    if stage.batched:
        given = {"stage": stage.spends[-1], "batch": arguments["batch"]}
        given["workers"] = arguments["batch_workers"]
    # The stages that write the results print the whole study.
    context = workspace.context_of(stage) if stage.writes else workspace
    with lock.await_turn(Path(f"stages/.{rule}-{arguments['batch']}.lock"), stage.doing):
        start = time.monotonic()
        print(f"{stage.doing}; the ledger has {len(workspace.ledger.runs)} runs", flush=True)
        pkgutil.resolve_name(stage.function)(context, **given)
        print(f"done in {time.monotonic() - start:.1f} s; it has {len(workspace.ledger.runs)} runs")


def _stop_with(parent: int) -> None:
    signals = [s for s in (signal.SIGINT, signal.SIGHUP) if signal.getsignal(s) != signal.SIG_IGN]
    signals.append(signal.SIGTERM)

    def stop(*_: object) -> None:
        for number in signals:  # a second one must not cut the cleaning up short
            signal.signal(number, signal.SIG_IGN)
        raise _Stop

    def follow_parent() -> None:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(STOPPING_SECONDS)
        os._exit(1)

    raise_lost_interrupts(_Stop)
    for number in signals:
        signal.signal(number, stop)
    when_orphaned(parent, follow_parent)


def _fail(message: str) -> None:
    with suppress(OSError):  # the disk may be full
        Path(ERROR).write_text(message, encoding="utf-8")
        print(message, file=sys.stderr)
    sys.exit(1)


if __name__ == "__main__":
    main()
