import json

import pytest
from support import calls, cli, table, write_study

pytestmark = pytest.mark.pipeline

MODEL = """
import random

def cost(p):
    with open("calls.txt", "a") as calls:
        calls.write(f"{p}\\n")
    return (p["a"] - 0.3) ** 2 + (p["b"] - 0.6) ** 2 + random.gauss(0, 0.02)
"""
PROGRAM = """
import random, sys
a, b, seed = map(float, sys.argv[1:])
assert open("deck").read() == sys.argv[3]
print(-((a - 0.3) ** 2) - (b - 0.6) ** 2 + random.Random(seed).gauss(0, 0.02))
"""


def test_undeclared_noise_costs_one_repeat_within_the_budget(tmp_path):
    study = write_study(tmp_path, MODEL, budget=60, discovery=False, batch_jobs=1)
    assert "Set objective.noise to true" in cli("run", study)
    assert (len(calls(study)), len(set(calls(study)))) == (60, 59)


def test_a_command_gets_its_seed_and_the_result_is_an_estimate(tmp_path):
    (tmp_path / "deck.j2").write_text("{{ seed }}")
    objective = {"command": "python3 model.py {a} {b} {seed}", "templates": {"deck": "deck.j2"}}
    study = write_study(tmp_path, PROGRAM, budget=40, discovery=False, objective=objective)
    assert "set objective.noise to true" in cli("run", study, status=2)
    said = cli("run", study, "--set", "objective.noise=true", "--set", "objective.goal=maximize")
    assert "standard error" in said
    (best,) = json.loads((tmp_path / "results" / "summary.json").read_text())["optima"]
    true = -((best["a"] - 0.3) ** 2) - (best["b"] - 0.6) ** 2
    assert true > -0.01
    assert best["value"] == pytest.approx(true, abs=3 * best["value_error"])
    runs = table(tmp_path / "results" / "evaluations.csv")
    assert len({(row["a"], row["b"], row["seed"]) for row in runs}) == 40
