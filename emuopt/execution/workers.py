"""Running a simulator in processes of its own, so that a crash or a hang costs one run.

`concurrent.futures.ProcessPoolExecutor` will not do: one crash breaks the whole pool, and a task
that has started cannot be stopped.
"""

import faulthandler
import os
import secrets
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from signal import SIGTERM

import cloudpickle

from emuopt.execution import pickling
from emuopt.simulators import seeds
from emuopt.simulators.outcomes import Outcome, Rescue, Simulator, attempt
from emuopt.simulators.processes import (
    FROM_OUTSIDE,
    describe_exit,
    end_groups,
    is_suspended,
    when_orphaned,
)
from emuopt.space.space import Inputs

_START = "import sys; sys.path[:] = sys.argv[3:]; import emuopt.execution.workers as w; w.serve()"
_LAST_CHANCE = 0.3  # seconds for runs that are all but done when the workers are closed
_RESCUE_TIME = 10.0  # seconds for an orphaned worker to save its last run
_VERDICT_DELAY = 1.5  # seconds to learn whether a signal was meant for the whole study
_TIMEOUT_GRACE = 10.0  # seconds from SIGTERM to SIGKILL, for a run that has timed out
_CLOSING_GRACE = 2.0  # and for those under way when the study stops
_POLL = 0.05  # seconds
_LONGEST_POLL = 1.0  # one that takes more seconds than this was suspended


class Workers:
    """Calls a simulator in a worker process: one for each thread that is calling."""

    def __init__(self, simulator: Simulator | bytes, timeout: float | None = None) -> None:
        self._simulator = simulator if isinstance(simulator, bytes) else pickling.dumps(simulator)
        self._timeout = timeout
        self._rescue = b""
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = threading.Event()
        self._lock = threading.Lock()

    def entrust(self, rescue: Rescue) -> None:
        """What a worker does with its last success if this process dies, and may not have it."""
        self._rescue = cloudpickle.dumps(rescue)

    def __call__(self, inputs: Inputs, run_id: str) -> Outcome:
        with self._lock:
            if self._closed.is_set():
                raise CancelledError
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().end()
            try:
                worker = self._idle.pop() if self._idle else _Worker(self._simulator)
            except OSError as error:
                return Outcome(error=f"cannot start a worker process: {error}", not_run=True)
            self._busy.add(worker)
        outcome = worker.run(inputs, run_id, self._timeout, self._rescue)
        with self._lock:
            self._busy.discard(worker)
            self._idle.append(worker)
        # A run that dies along with its study has not failed, and must be run again.
        if outcome.signal and self._closed.wait(_VERDICT_DELAY):
            raise CancelledError
        return outcome

    def release_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().end()

    def close(self) -> None:
        self._closed.set()
        deadline = time.monotonic() + _LAST_CHANCE
        while self._busy and time.monotonic() < deadline:
            time.sleep(0.01)
        with self._lock:
            _Worker.end_all([*self._idle, *self._busy], _CLOSING_GRACE)


class _Worker:
    def __init__(self, simulator: bytes) -> None:
        self._simulator: bytes | None = simulator
        self._pipe, far_end = Pipe()
        with far_end:
            arguments = [str(far_end.fileno()), str(os.getpid()), *map(os.path.abspath, sys.path)]
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, *arguments],
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                start_new_session=True,  # so Ctrl-C reaches only us, and its tree can be killed
            )
        self._ended = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, inputs: Inputs, run_id: str, timeout: float | None, rescue: bytes) -> Outcome:
        start = time.monotonic()
        with suppress(EOFError, OSError):
            if self._simulator:
                self._pipe.send_bytes(self._simulator)
                if fault := self._pipe.recv():
                    self.end()
                    return Outcome(
                        error=f"a worker cannot load the objective: {fault}", not_run=True
                    )
                self._simulator, start = None, time.monotonic()
            self._pipe.send((inputs, run_id, rescue))
            if not self._wait(timeout):
                self.end(_TIMEOUT_GRACE)
                return Outcome({}, f"timed out after {timeout:g} s", timeout or 0)
            if not self._ended:  # or it may be what the solver had when it was told to stop
                return self._pipe.recv()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        cut_short = self._ended
        self.end()
        code = self._process.returncode
        signal = SIGTERM if cut_short else -code if -code in FROM_OUTSIDE else None
        error, seconds = f"the worker process {describe_exit(code)}", time.monotonic() - start
        return Outcome({}, error, seconds, signal, not_run=bool(self._simulator) and not signal)

    def _wait(self, timeout: float | None) -> bool:
        """For the outcome; False if the time runs out. Time spent suspended does not count."""
        spent, tick, looked, suspended = 0.0, time.monotonic(), time.monotonic(), False
        while not self._pipe.poll(_POLL):
            # A child of a crashed worker may hold the pipe open, so its end is no sure sign.
            if not self.alive and not self._pipe.poll():
                raise EOFError
            step, tick = time.monotonic() - tick, time.monotonic()
            if timeout and tick > looked + _LONGEST_POLL / 2:
                looked, suspended = tick, is_suspended(self._process.pid)
            spent += 0 if suspended or step > _LONGEST_POLL else step
            if timeout and spent > timeout:
                return False
        return True

    def end(self, grace: float = _CLOSING_GRACE) -> None:
        self.end_all([self], grace)

    @staticmethod
    def end_all(workers: "list[_Worker]", grace: float) -> None:
        leaders = [worker._process.pid for worker in workers if not worker._ended]
        for worker in workers:
            worker._ended = True  # later, its number may be another process's
        end_groups(leaders, grace)
        for worker in workers:
            worker._process.wait()


class RemoteWorkers:
    """`Workers` for an executor's own processes, each of which starts them on its first run."""

    def __init__(self, simulator: Simulator, timeout: float | None) -> None:
        self._simulator, self._timeout = pickling.dumps(simulator), timeout
        self._token = secrets.token_hex()  # the executor may outlive this version of the simulator

    def __call__(self, inputs: Inputs, run_id: str) -> Outcome:
        return _resident(self._token, self._simulator, self._timeout)(inputs, run_id)

    def dismiss(self) -> None:
        """To be called in each of those processes."""
        if workers := _residents.pop(self._token, None):
            workers.close()


_residents: dict[str, Workers] = {}


def _resident(token: str, simulator: bytes, timeout: float | None) -> Workers:
    if token not in _residents:
        for other in list(_residents.values()):
            other.release_idle()
    return _residents.setdefault(token, Workers(simulator, timeout))


def serve() -> None:
    """The worker's side."""
    pipe, last = Connection(int(sys.argv[1])), None
    orphaned = threading.Event()

    def end() -> None:
        time.sleep(2 * _POLL)  # for a run that is all but done
        orphaned.set()
        time.sleep(_RESCUE_TIME if last else 0)
        end_groups([os.getpid()], _CLOSING_GRACE)

    os.set_inheritable(pipe.fileno(), False)
    when_orphaned(int(sys.argv[2]), end)
    del sys.argv[1:]
    faulthandler.enable()
    seeds.enter_worker()
    with suppress(EOFError, OSError):
        data, fault = pipe.recv_bytes(), None
        try:
            simulator = pickling.loads(data)
        except Exception as error:
            fault = f"{type(error).__name__}: {error}"
        pipe.send(fault)
        while True:
            (inputs, run_id, rescue), last = pipe.recv(), None
            outcome = attempt(simulator, inputs, run_id)
            # A failure may be the work of whatever ended the study, or have tries left. And a
            # solver that has been told to stop may report what it had by then as its result.
            last = outcome if rescue and not outcome.error and not orphaned.is_set() else None
            pipe.send(outcome)
    try:
        if last:
            cloudpickle.loads(rescue)(inputs, run_id, last)
    finally:
        end_groups([os.getpid()], _CLOSING_GRACE)
