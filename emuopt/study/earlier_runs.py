"""Taking over the runs of this same simulator that are stored under another fingerprint.

They are there if format 1 stored them, or if the study had other output readers when it made them.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import Run
from emuopt.simulators.command import Command
from emuopt.simulators.fingerprints import Fingerprint
from emuopt.simulators.outcomes import SOLE_OUTPUT, RunFailed
from emuopt.simulators.series import Series
from emuopt.study import simulator
from emuopt.study.config.study import Study


def recognise_format_1(ledger: Ledger, study: Study, folder: Path, fingerprint: str) -> None:
    now = Fingerprint.parse(fingerprint)
    old = [run for run in ledger.foreign if not ledger.versions(run.fingerprint)]
    if not now or not old:
        return
    # Format 1's fingerprint took in the readers, and some may have been added since.
    present, digests = set(study.objective.outputs), simulator.reader_digests(study, folder)
    for names in dict.fromkeys([frozenset(present), *(frozenset(run.outputs) for run in old)]):
        if names <= present or names == {SOLE_OUTPUT}:
            readers = sorted(digests[name] for name in names & digests.keys())
            then = Fingerprint(now.simulator, tuple(readers))
            former = simulator.format_1_fingerprint(study, folder, names & present)
            ledger.recognise(former, fingerprint if names == present else str(then))


def read_again(ledger: Ledger, study: Study, folder: Path, needed: Collection[str]) -> None:
    """Enter runs that had other readers, with each new output read from the run's folder."""
    versions = ledger.versions(ledger.fingerprint)
    if not study.objective.command or not (foreign := ledger.foreign):
        return
    output, digests = (folder / study.output).resolve(), simulator.reader_digests(study, folder)
    command = simulator.build(study, folder, output / "runs")
    assert isinstance(command, Command)
    ours, left = {version.simulator for version in versions}, {run.id for run in ledger.others}
    earlier = {
        name: [version for version in ledger.versions(name) if version.simulator in ours]
        for name in {run.fingerprint for run in foreign}
    }
    for run in reversed(foreign):
        if run.id in left and (then := earlier[run.fingerprint]) and not ledger.find(run.request):
            left.remove(run.id)
            same = [name for name, digest in digests.items() if digest in then[-1].readers]
            place = output / run.log if run.log else None
            ledger.append(
                replace(reread(run, command, place, same, needed), fingerprint=ledger.fingerprint)
            )


def reread(
    run: Run, command: Command, place: Path | None, same: Collection[str], needed: Collection[str]
) -> Run:
    """An output whose file was not kept is left out."""
    if not (run.outputs or run.series):  # the command itself failed
        return run
    outputs: dict[str, Any] = {}
    error = None
    for name in command.outputs:
        value = run.series.get(name, run.outputs.get(name)) if name in same else None
        try:
            if value is None and place:
                value = command.reread(name, run.request, place)
        except RunFailed as failure:
            outputs[name] = value
            error = error or (str(failure) if name in needed or name in same else None)
        except OSError:
            continue
        if value is not None:
            outputs[name] = value
        elif name in same and name in run.outputs:  # it failed then, and no reader has changed
            outputs[name], error = None, error or run.error
    series = {name: outputs.pop(name) for name, x in list(outputs.items()) if isinstance(x, Series)}
    return replace(
        run, outputs=outputs, series=series, error=error, status="failed" if error else "ok"
    )
