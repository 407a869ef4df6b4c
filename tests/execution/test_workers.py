import ctypes
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import wait_until

from emuopt.execution.workers import RemoteWorkers, Workers
from emuopt.simulators.functions import StudyFunction

WAYS_TO_FAIL = {
    "ZeroDivisionError": lambda: 1 / 0,
    "returned None": lambda: None,
    "returned nan": lambda: float("nan"),
    "returned '3'": lambda: "3",
    "SystemExit": lambda: sys.exit(0),
    "status 3": lambda: os._exit(3),
    "Segmentation fault": lambda: ctypes.string_at(0),
    "Killed": lambda: os.kill(os.getpid(), 9),
}


@pytest.mark.parametrize("cause", WAYS_TO_FAIL)
def test_any_failure_costs_one_run_and_names_its_cause(cause):
    fail = WAYS_TO_FAIL[cause]
    workers = Workers(lambda inputs, run_id: fail() if inputs["bad"] else 1.0)
    try:
        assert cause in workers({"bad": True}, "a").error
        assert workers({"bad": False}, "b").outputs == {"value": 1.0}
    finally:
        workers.close()


def test_a_timeout_ends_the_whole_process_tree(tmp_path):
    def hang(inputs, run_id):
        children = [
            subprocess.Popen(["sleep", "99"], start_new_session=own) for own in (False, True)
        ]
        (tmp_path / "pids").write_text(" ".join(str(child.pid) for child in children))
        time.sleep(99)

    def gone(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert Workers(hang, timeout=1)({}, "a").error == "timed out after 1 s"
    wait_until(lambda: all(map(gone, (tmp_path / "pids").read_text().split())), seconds=10)


def test_an_executor_that_outlives_an_edit_runs_the_new_code(tmp_path):
    def after_writing(value):
        (tmp_path / "model.py").write_text(f"def cost(p): return {value}")
        remote = RemoteWorkers(StudyFunction("model.py:cost", tmp_path, tmp_path / "runs"), None)
        return remote, remote({}, "r").outputs["value"]

    (first, one), (second, two) = after_writing(1), after_writing(2)
    first.dismiss()
    second.dismiss()
    assert (one, two) == (1, 2)


def test_a_run_that_ends_as_its_study_is_killed_is_saved_by_its_worker(tmp_path):
    script = """
import os, emuopt
def fun(x):
    os.kill(os.getppid(), 9)
    return 7.0
emuopt.minimize(fun, [(0, 1)], 5, timeout=60, ledger="ledger")
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    wait_until(lambda: any(path.read_text() for path in tmp_path.glob("ledger/*")), seconds=20)
    (line,) = [path.read_text() for path in tmp_path.glob("ledger/*")]
    assert json.loads(line)["outputs"] == {"value": 7.0}


def test_a_timeout_asks_first_and_takes_nothing_that_is_then_reported(tmp_path):
    script = f"trap 'touch {tmp_path}/asked; exit 0' TERM; sleep 99 & wait"
    workers = Workers(lambda inputs, run_id: subprocess.call(["sh", "-c", script]), timeout=1)
    assert workers({}, "a").error == "timed out after 1 s"
    assert (tmp_path / "asked").exists()


def test_time_spent_suspended_does_not_count():
    def suspended(inputs, run_id):
        subprocess.Popen(["sh", "-c", f"sleep 4; kill -CONT {os.getpid()}"])
        os.kill(os.getpid(), signal.SIGSTOP)
        return 1

    workers = Workers(suspended, timeout=3)
    assert workers({}, "a").outputs == {"value": 1}
    workers.close()


@pytest.mark.parametrize(
    ("start", "how"), [("fork", ""), ("fork", "workers=2"), ("spawn", "timeout=99")]
)
def test_an_objective_may_use_a_pool_of_its_own(start, how, tmp_path):
    (tmp_path / "fit.py").write_text(f"""
import multiprocessing, emuopt
def part(v):
    return v * v
def cost(x):
    with multiprocessing.get_context({start!r}).Pool(2) as pool:
        return sum(pool.map(part, list(x)))
if __name__ == "__main__":
    print(len(emuopt.minimize(cost, [(0, 1)], {20 if not how else 2}, {how}).history.failed))
""")
    done = subprocess.run([sys.executable, "fit.py"], cwd=tmp_path, capture_output=True, timeout=90)
    assert (done.stdout, done.stderr) == (b"0\n", b"")
