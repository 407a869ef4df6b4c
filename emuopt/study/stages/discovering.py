"""The stages that find the other optima, and plan the runs around each."""

from typing import Any

import numpy as np

from emuopt.evaluation.ledger import key_of
from emuopt.evaluation.loop import drive
from emuopt.optima.discovery import DISCOVERIES
from emuopt.optima.landscape import Shape
from emuopt.optima.regions import RUNS_PER_AXIS, Region, in_turns
from emuopt.optima.tolerances import region_around
from emuopt.results import found_by
from emuopt.study.workspace import Workspace


def discover(workspace: Workspace, workers: int = 1) -> None:
    study, space = workspace.study, workspace.space
    assert study.discovery
    prior, emulator = workspace.load("search")["runs"], workspace.load("emulator")
    engine = DISCOVERIES[study.discovery.method]
    options = {"ratio": study.discovery.ratio, "design_size": 1, **study.discovery.options}
    hints: dict[str, Any] = {
        "shape": Shape(
            emulator["kernel"], np.log([*emulator["length_scales"], emulator["nugget"]])
        ),
        "starts": np.array(workspace.load("rbf")["minima"]),
    }
    with workspace.evaluator("discovery", workers) as evaluator:
        finished = drive(
            lambda total, rng: engine(
                space.dimension, total, rng, study.batch_size, options, **hints
            ),
            evaluator,
            workspace.allowance("discovery", used=len(prior)),
            workspace.entropy("discovery"),
            prior,
        )
    runs = prior + finished.runs
    found = found_by(finished.engine, runs, space, workspace.goal)
    workspace.save(
        "discovery",
        runs,
        optima=[
            {"inputs": o.inputs, "value": o.fun, "confirmed": o.confirmed} for o in found.optima
        ],
        reason=found.message,
        base=found.base,
        threshold=found.threshold,
        correlation_length=found.optima[0].correlation_length,
    )


def regions_of(workspace: Workspace, found: dict[str, Any]) -> list[Region]:
    tolerances = [parameter.tolerance for parameter in workspace.study.parameters.values()]
    return [
        region_around(optimum["inputs"], workspace.space, tolerances, found["correlation_length"])
        for optimum in found["optima"]
    ]


def tolerance_design(workspace: Workspace) -> None:
    """Plan each region's runs. Runs made for the regions as they once lay count toward them."""
    space, found, rng = workspace.space, workspace.load("discovery"), workspace.rng("tolerance")
    regions = regions_of(workspace, found)
    sizes = [workspace.study.tolerance.runs or RUNS_PER_AXIS * r.dimension for r in regions]
    designs = [region.design(size, rng) for region, size in zip(regions, sizes, strict=True)]
    room = workspace.allowance("tolerance", used=len(found["runs"]))
    kept = {key_of(run.inputs): run.inputs for run in workspace.own_runs("tolerance")[:room]}
    have = [int(region.contains(space.encode(list(kept.values()))).sum()) for region in regions]
    taken = {key_of(run.inputs) for run in found["runs"]} | kept.keys()
    room -= len(kept)
    points = []
    for index, point in in_turns(designs):
        key = key_of(inputs := space.decode(point))
        if key in kept:
            points.append(kept.pop(key))
        elif key not in taken and room and have[index] < sizes[index]:
            points.append(inputs)
            taken.add(key)
            room, have[index] = room - 1, have[index] + 1
    workspace.save("tolerance", points=points + list(kept.values()))
