"""Optima, into a stage's file and out of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from emuopt.execution.ledger import key_of
from emuopt.results.display import scalars
from emuopt.results.optima import Optimum
from emuopt.stages.context import Context


def entries(optima: Sequence[Optimum]) -> list[dict[str, Any]]:
    """For a stage's file."""
    return [
        {key: value for key, value in vars(one).items() if key != "x"}
        | {"outputs": scalars(one.outputs)}
        for one in optima
    ]


def optima_of(context: Context, saved: dict[str, Any]) -> list[Optimum]:
    """With their outputs as the runs now have them."""
    runs = {key_of(run.inputs): run for run in saved["runs"]}
    found = [Optimum(context.space.vector(entry["inputs"]), **entry) for entry in saved["optima"]]
    pairs = ((one, runs.get(key_of(one.inputs))) for one in found)
    return [
        replace(one, outputs=run.every_output()) if run and not one.spread else one
        for one, run in pairs
    ]
