"""A slice of `benchmarks.audit`: random unfriendly problems, against brute force."""

import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.slow
def test_hardly_any_wrong_number_is_stated_as_sure_and_most_are_right():
    command = [sys.executable, "-m", "benchmarks.audit", "--jobs", "calibration"]
    command += ["--count", "12", "--cores", "1"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    rows = [line.strip("| ").split(" | ") for line in said.strip().split("\n\n")[-1].splitlines()]
    counts = {outcome: int(count) for outcome, count in rows[2:]}
    assert counts.get("wrong, stated as sure", 0) <= 1, said
    assert counts["right, stated as sure"] >= 7, said
