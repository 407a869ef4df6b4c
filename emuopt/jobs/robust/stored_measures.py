"""Measures that an earlier release stored, and that this one would give otherwise."""

from emuopt.files import read_json
from emuopt.stages.context import Context

VERSION = 2  # of stages/draws.json. Before it, scatter was cut at the bounds.


def faults(context: Context) -> list[str]:
    """What is wrong with the stored measures, each as a clause."""
    try:
        saved = read_json(context.stage_file("draws"))
    except (OSError, ValueError):
        return []
    if saved.get("version", 1) >= VERSION:
        return []
    tolerances, found = context.tolerances(), []
    designs = [one["inputs"] for one in saved.get("optima", ())]
    designs = [inputs for inputs in designs if context.space.contains(inputs)]
    shares = [pair for inputs in designs for pair in tolerances.outside(inputs).items()]
    # An input's scatter can only have mattered if its share beyond the bound showed in a risk.
    if names := dict.fromkeys(name for name, share in shares if share > 1e-4):
        found.append(f"cut the scatter of {', '.join(names)} at the bounds")
    if context.study.noisy and context.goal.limits:
        found.append("could not see a risk below 1% through the noise")
    return found


def changes(context: Context) -> list[str]:
    return [
        f"the stored results {fault}, so their risks may have been far too low. They are worked "
        "out again from the same runs; if no design is then safe enough, raise the budget"
        for fault in faults(context)
    ]


def alarms(context: Context) -> list[str]:
    return [
        f"these stored results {fault}, so their risks may be far too low; `emuopt run` corrects "
        "them with no simulator run"
        for fault in faults(context)
    ]
