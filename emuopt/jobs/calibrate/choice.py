"""Which method a calibration uses."""

from emuopt.errors import InputError, require_choice
from emuopt.results.calibration import ENSEMBLE, GP
from emuopt.results.display import a_few
from emuopt.space.space import Space

METHODS = "auto", GP, ENSEMBLE
MOST_GP_AXES = 30

# Where the two are about as accurate; see "Where the methods meet" in docs/benchmarks.md.
_ALWAYS_GP = 10  # axes
_MOST_AUTO_GP = 15
_RUNS_PER_AXIS = 20  # that `gp` needs between those


def method_for(asked: str, space: Space, budget: int) -> str:
    require_choice("method", asked, METHODS)
    d = space.dimension
    if asked == GP and d > MOST_GP_AXES:
        raise InputError(
            f"method: gp takes at most {MOST_GP_AXES} free parameters, and got {d}; use auto"
        )
    if space.discrete and (asked == ENSEMBLE or d > MOST_GP_AXES):
        names = [name for name in space.free if space.steps[space.axes[name]].any()]
        raise InputError(
            f"method: the ensemble method, which alone takes over {MOST_GP_AXES} free parameters, "
            f"needs continuous ones; fix {a_few(names)}, or let the simulator round a number"
        )
    if asked != "auto":
        return asked
    well_supplied = d <= _MOST_AUTO_GP and budget >= _RUNS_PER_AXIS * d
    return GP if space.discrete or d <= _ALWAYS_GP or well_supplied else ENSEMBLE
