import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt.simulators.command import Command
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.readers import Output
from emuopt.simulators.run_folder import InputFiles
from emuopt.simulators.templates import Template, fit_width


def command(folder, line, templates=None, keep="all"):
    inputs = InputFiles({name: Template(text.encode()) for name, text in (templates or {}).items()})
    return Command(line, inputs, {"value": Output()}, folder, folder / "runs", keep)


@given(st.floats(-1e30, 1e30), st.integers(10, 20))
def test_a_number_fills_a_fixed_field_with_a_point_and_its_leading_digits(value, width):
    text = fit_width(value, width)
    assert len(text) == width
    assert "." in text
    assert float(text) == pytest.approx(value, rel=6e-3, abs=1e-300)


def test_a_template_lays_out_a_fixed_width_deck(tmp_path):
    deck = {"deck": "{{ a | width(8) }}{{ b | width(8) }}{{ '%4d' | format(n) }}\n"}
    attempt(command(tmp_path, "echo 1", deck), {"a": 1 / 3, "b": -123456789.0, "n": 7}, "r")
    assert (tmp_path / "runs/r/deck").read_text() == "0.333333-1.2E+08   7\n"


def test_a_choice_reaches_the_command_as_text(tmp_path):
    word = "a b; touch {study}/oops $(id) `id` 'q'"
    attempt(command(tmp_path, "printf %s {word} > seen; echo 1"), {"word": word}, "r")
    assert (tmp_path / "runs/r/seen").read_text() == word
    assert not (tmp_path / "oops").exists()


@pytest.mark.parametrize(("keep", "kept"), [("all", [0, 1]), ("failed", [1]), ("none", [])])
def test_the_policy_says_which_folders_are_kept_but_output_always_is(keep, kept, tmp_path):
    simulator = command(tmp_path, "mkdir big; echo 5; exit {code}", keep=keep)
    for code in (0, 1):
        attempt(simulator, {"code": code}, str(code))
        assert (tmp_path / f"runs/{code}/stdout.txt").read_text() == "5\n"
    assert [code for code in (0, 1) if (tmp_path / f"runs/{code}/big").exists()] == kept
