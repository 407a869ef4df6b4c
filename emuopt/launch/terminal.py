"""What the terminal shows during a run and after it."""

import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from emuopt.errors import EmuoptError
from emuopt.execution import slurm
from emuopt.files import read_json
from emuopt.launch import plan
from emuopt.results.display import as_text, duration, show
from emuopt.stages.job import Stage
from emuopt.study import progress
from emuopt.study.names import NOTICES
from emuopt.study.workspace import Workspace

_QUIET_SECONDS = 30  # between lines of progress, when the output is a file or a pipe
_QUEUE_SECONDS = 10, 120  # between calls of squeue, at first and at most
_PAGE_SECONDS = 10, 20  # before report.html first shows the progress, and between its rewritings
_STARTING = Stage("", "", "starting")
_WIDE = 6  # with more parameters than this, they are listed below the table


class _Tracker:
    """Follows a run through its ledger and its logs."""

    def __init__(self, workspace: Workspace, due: Sequence[str]) -> None:
        self._workspace, self._due = workspace, due
        self._start = self._pace_since = time.time()
        self._before = 0 if workspace.ledger.all_failed else len(workspace.ledger.runs)
        self.most = plan.most_new_runs(workspace, due)
        self.done = 0

    def rule(self) -> Stage:
        """The one that began last."""
        logs = self._workspace.output.glob("logs/*.log")
        begun = set()
        with suppress(FileNotFoundError):  # Snakemake removes a log before its job starts
            begun = {log.stem.split("-")[0] for log in logs if log.stat().st_mtime >= self._start}
        stages = reversed(self._workspace.stages)
        return next((s for s in stages if s.name in begun and s.name in self._due), _STARTING)

    def figures(self, spending: bool) -> str:
        ledger, goal = self._workspace.ledger, self._workspace.goal
        ledger.refresh()
        runs = ledger.runs
        good = [run for run in runs if not goal.fault(run)]
        self.done = max(len(runs) - self._before, 0)
        parts = [f"{self.done}/{self.most} runs"] if self.most else []
        if len(good) < len(runs):
            parts.append(f"{len(runs) - len(good)} failed")
        feasible = [run for run in good if not goal.broken(run) and run.stage != "tolerance"]
        if feasible and goal.has_best:
            parts.append(f"best {show(goal.value(min(feasible, key=goal.cost)))}")
        if not self.done:  # starting up says nothing of the pace
            self._pace_since = time.time()
        if spending and 2 < self.done < self.most:
            left = (
                (time.time() - self._pace_since + runs[-1].seconds)
                / self.done
                * (self.most - self.done)
            )
            parts.append(f"up to {duration(left)} left")
        return ", ".join(parts)


class _Notices:
    """What the jobs say that they are waiting for, and why Slurm has started none."""

    def __init__(self, workspace: Workspace, log: slurm.Log | None) -> None:
        self._path, self._log, self._shown = workspace.output / NOTICES, log, 0
        self._interval: float = _QUEUE_SECONDS[0]
        self._due, self._wait = time.monotonic() + self._interval, ""

    def new(self) -> list[str]:
        lines = []
        with suppress(OSError):
            lines = self._path.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
        lines, self._shown = lines[self._shown :], max(len(lines), self._shown)
        if self._log and time.monotonic() > self._due:
            self._interval = min(1.5 * self._interval, _QUEUE_SECONDS[1])
            self._due, jobs = time.monotonic() + self._interval, slurm.submitted(self._log())
            wait = slurm.describe_wait(slurm.queue_states(jobs) or {}) if jobs else None
            lines += [wait] if wait and wait != self._wait else []
            self._wait = wait or ""
        return lines


def show_progress(
    workspace: Workspace,
    due: Sequence[str],
    process: subprocess.Popen[bytes],
    log: slurm.Log | None = None,
) -> None:
    """Returns when the process has ended. Snakemake's `log` is given if it submits its jobs."""
    tracker, notices, console = (
        _Tracker(workspace, due),
        _Notices(workspace, log),
        Console(force_jupyter=False),
    )
    columns = (
        SpinnerColumn(),
        "{task.description}",
        BarColumn(20),
        TextColumn("{task.fields[text]}"),
    )
    said, when, page_due = _STARTING.doing, time.monotonic(), time.monotonic() + _PAGE_SECONDS[0]
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(said, total=tracker.most or None, text="")
        while process.poll() is None:
            rule = tracker.rule()
            activity, figures = rule.doing, tracker.figures(bool(rule.spends))
            bar.update(task, description=activity, completed=tracker.done, text=figures)
            if bar.disable and (activity != said or time.monotonic() > when + _QUIET_SECONDS):
                print(f"{activity}: {figures}".rstrip(": "), flush=True)
                said, when = activity, time.monotonic()
            if rule.spends and (now := time.monotonic()) > page_due:
                with suppress(OSError, EmuoptError):  # the run itself will say what is wrong
                    progress.write_page(workspace)
                page_due = now + _PAGE_SECONDS[1] + 3 * (time.monotonic() - now)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.4)
            for notice in notices.new():
                console.print(notice, markup=False, highlight=False, emoji=False, soft_wrap=True)


def show_ranking(workspace: Workspace) -> None:
    if not (workspace.output / "summary.json").exists():  # Snakemake was given another target
        return
    summary = read_json(workspace.output / "summary.json")
    names, optima = summary["parameters"], summary["optima"]
    spans = workspace.space.spans
    spent = f"{summary['runs']} runs used of {summary['budget']}. " if summary["budget"] else ""
    print(
        "\n" + spent + (f"{summary['imported']} runs imported. " if summary["imported"] else ""),
        end="",
    )
    print(f"Report: {workspace.output / 'report.html'}")
    print(*summary["recommendation"], *summary.get("particulars", ()), sep="\n")
    if tolerances := summary.get("tolerances_in_words"):
        print(f"Tolerances: {', '.join(tolerances)}.")
    for warning in summary["warnings"]:
        print(f"Warning: {warning}")
    if rows := workspace.job.closing_table(summary):
        print("\n" + as_text(rows))
        return
    shown = ["rank", *names, "value", "mean", "worst", "utility", "probability_best"]
    shown += ["risk"] * any(row.get("risk") for row in optima)
    shown += ["design"] * ("design" not in names and len({row.get("design") for row in optima}) > 1)
    hidden = {key for key in shown if optima[0].get(key) is None}
    if len(names) > _WIDE:
        hidden |= set(names)
        print(
            "\nInputs of optimum 1",
            *(f"  {n} = {show(optima[0][n], spans.get(n))}" for n in names),
            sep="\n",
        )
    print("\n" + as_text([{k: row[k] for k in shown if k not in hidden} for row in optima], spans))
