"""Verifying one of a finished study's designs, and adding that to its results."""

from dataclasses import replace

from emuopt.errors import InputError, require_count
from emuopt.jobs.robust import verification
from emuopt.results.progress import FINISHED
from emuopt.results.ranking import Ranking
from emuopt.results.verification import Verification
from emuopt.study import closing, progress, stored
from emuopt.study.outcome import conclude
from emuopt.study.workspace import Workspace

_HARMLESS = {"output", "workers", "resources", "cluster"}  # settings that shape no result


def verify(workspace: Workspace, runs: int, optimum: int = 1, workers: int = 1) -> Verification:
    """Its runs go to the ledger, and do not count against the budget."""
    require_count("runs", runs)
    require_count("optimum", optimum)
    ranking = _ranking(workspace)
    if optimum > len(ranking.optima):
        raise InputError(f"optimum: got {optimum}; give a rank from 1 to {len(ranking.optima)}")
    chosen = ranking.optima[optimum - 1]
    tolerances = workspace.tolerances(chosen.correlation_length or 0)
    entropy = workspace.entropy(verification.STAGE)
    drawn = verification.drawn_inputs(tolerances, chosen.inputs, runs, entropy)
    with workspace.lock():
        with workspace.evaluator("tolerance", workers) as evaluator:
            evaluator = replace(evaluator, stage=verification.STAGE, lineage="")
            stated = chosen.intervals["risk"]
            found = verification.verify(evaluator, tolerances, chosen.inputs, drawn, stated)
        verification.store(workspace, found)
        closing.select(workspace)
        closing.report(workspace)
    return found


def _ranking(workspace: Workspace) -> Ranking:
    if not workspace.study.objective.simulated:
        raise InputError("the study has no simulator to verify a design with; give it one")
    if progress.state_of(workspace) != FINISHED or stored.is_format_1(workspace):
        raise InputError("the study has no present results to verify; use `emuopt run` first")
    last = stored.as_last_run(workspace.output)
    now, then = (one.study.model_dump(exclude=_HARMLESS) for one in (workspace, last))
    changed = [key for key in now if now[key] != then[key]]
    if not workspace.ledger.is_of(last.fingerprint):
        changed.append("the simulator")
    if changed:
        raise InputError(
            f"{changed[0]} has changed since the study was run; use `emuopt run` first, or give "
            "the same --set as then"
        )
    ranking = conclude(workspace).details
    if not isinstance(ranking, Ranking):
        raise InputError("only a robust design has tolerances to verify, and this study is not one")
    return ranking
