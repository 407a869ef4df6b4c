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

import cloudpickle

from emuopt.errors import InputError
from emuopt.evaluation.processes import FROM_OUTSIDE, describe_exit, kill_tree, when_orphaned
from emuopt.evaluation.runs import Outcome, Rescue, Simulator, attempt
from emuopt.space import Inputs

_START = "import sys; sys.path[:] = sys.argv[3:]; import emuopt.evaluation.workers as w; w.serve()"
_LAST_CHANCE = 0.3  # seconds for runs that are all but done when the workers are closed
_RESCUE_TIME = 10.0  # seconds for an orphaned worker to save its last run
_VERDICT_DELAY = 1.5  # seconds to learn whether a signal was meant for the whole study


class Workers:
    """Calls a simulator in a worker process: one for each thread that is calling."""

    def __init__(self, simulator: Simulator | bytes, timeout: float | None = None) -> None:
        self._simulator = simulator if isinstance(simulator, bytes) else _pickled(simulator)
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
                self._idle.pop().kill()
            worker = self._idle.pop() if self._idle else _Worker(self._simulator)
            self._busy.add(worker)
        outcome = worker.run(inputs, run_id, self._timeout, self._rescue)
        with self._lock:
            self._busy.discard(worker)
            self._idle.append(worker)
        # A run that dies along with its study has not failed, and must be run again.
        if outcome.killed and self._closed.wait(_VERDICT_DELAY):
            raise CancelledError
        return outcome

    def release_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().kill()

    def close(self) -> None:
        self._closed.set()
        deadline = time.monotonic() + _LAST_CHANCE
        while self._busy and time.monotonic() < deadline:
            time.sleep(0.01)
        with self._lock:
            for worker in [*self._idle, *self._busy]:
                worker.kill()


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
        self._killed = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, inputs: Inputs, run_id: str, timeout: float | None, rescue: bytes) -> Outcome:
        start = time.monotonic()
        with suppress(EOFError, OSError):
            if self._simulator:
                self._pipe.send_bytes(self._simulator)
                self._pipe.recv()
                self._simulator, start = None, time.monotonic()
            self._pipe.send((inputs, run_id, rescue))
            # A child of a crashed worker may hold the pipe open, so its end is no sure sign.
            while not self._pipe.poll(0.05):
                if not self.alive and not self._pipe.poll():
                    raise EOFError
                if timeout and time.monotonic() - start > timeout:
                    self.kill()
                    return Outcome({}, f"timed out after {timeout:g} s", timeout)
            return self._pipe.recv()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.kill()
        code = self._process.returncode
        error = f"the worker process {describe_exit(code)}"
        return Outcome({}, error, time.monotonic() - start, killed=-code in FROM_OUTSIDE)

    def kill(self) -> None:
        if not self._killed:  # later, its number may be another process's
            self._killed = True
            kill_tree(self._process.pid)
        self._process.wait()


class RemoteWorkers:
    """`Workers` for an executor's own processes, each of which starts them on its first run."""

    def __init__(self, simulator: Simulator, timeout: float | None) -> None:
        self._simulator, self._timeout = _pickled(simulator), timeout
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


def _pickled(simulator: Simulator) -> bytes:
    try:
        return cloudpickle.dumps(simulator)
    except Exception as error:
        raise InputError(
            f"fun: cannot be sent to a worker process ({error}); use workers=1 and no timeout, or "
            "pass a ThreadPoolExecutor as executor"
        ) from None


def serve() -> None:
    """The worker's side."""
    pipe, last = Connection(int(sys.argv[1])), None

    def end() -> None:
        kill_tree(os.getpid(), unless=lambda: last is not None)
        time.sleep(_RESCUE_TIME)
        kill_tree(os.getpid())

    os.set_inheritable(pipe.fileno(), False)
    when_orphaned(int(sys.argv[2]), end)
    del sys.argv[1:]
    faulthandler.enable()
    with suppress(EOFError, OSError):
        simulator = cloudpickle.loads(pipe.recv_bytes())
        pipe.send("ready")
        while True:
            (inputs, run_id, rescue), last = pipe.recv(), None
            outcome = attempt(simulator, inputs, run_id)
            # A failure may be the work of whatever ended the study, or have tries left.
            last = outcome if rescue and not outcome.error else None
            pipe.send(outcome)
    try:
        if last:
            cloudpickle.loads(rescue)(inputs, run_id, last)
    finally:
        kill_tree(os.getpid())
