import subprocess
import sys

import numpy as np
import pytest

from emuopt.design import sobol

LOSES_A_SIGNAL = """
import signal, sys
from emuopt import cli
from emuopt.launch import rule_process as job

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def work(*_, **__):
    try:
        Finaliser()
        print("carried on")
    finally:
        print("cleaned up")
"""

INTERRUPTS_SCIPY = """
import os, signal, time
import numpy as np
from emuopt.design import sobol

def load(*arguments, real=np.load):
    np.load = real
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.1)
    return real(*arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
np.load = load
try:
    sobol(8, 3, np.random.default_rng(1))
except KeyboardInterrupt:
    print(sobol(8, 3, np.random.default_rng(1)).tolist())
"""


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


@pytest.mark.parametrize(
    "entry",
    [
        "job._run = work; sys.argv[1:] = ['search']; job.main()",
        "cli._dispatch = work; sys.argv[1:] = ['run', 'study.yaml']; sys.exit(cli.main())",
    ],
    ids=["job", "command"],
)
def test_a_stop_that_python_drops_still_stops_the_work(entry):
    done = python(LOSES_A_SIGNAL + entry)
    assert done.stdout == "cleaned up\n"
    assert done.returncode
    assert "Traceback" not in done.stderr


def test_an_interrupt_while_scipy_reads_its_tables_is_raised_and_spoils_no_later_design():
    expected = sobol(8, 3, np.random.default_rng(1)).tolist()
    assert python(INTERRUPTS_SCIPY).stdout == f"{expected}\n"
