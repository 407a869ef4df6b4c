import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt.simulators.shell import fill


@pytest.mark.parametrize(
    "command",
    ["printf %s {v}", "printf %s '{v}'", 'printf %s "{v}"', 'printf %s "$(printf %s {v})"'],
)
@given(st.text("ab '\"$();`\\*&|>{}#", min_size=1, max_size=8))
def test_a_value_reaches_the_program_as_it_is(command, value):
    assert subprocess.check_output(fill(command, {"v": value}), shell=True, text=True) == value


def test_formats_apply_and_other_braces_stay():
    assert (
        fill("f {x:.2e} ${x} | awk '{print $1}'", {"x": 1234.5})
        == "f 1.23e+03 ${x} | awk '{print $1}'"
    )
