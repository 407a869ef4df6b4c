"""Methods that find several local minima, each an engine."""

from emuopt.jobs.robust.discovery.base import Discovery, design_size
from emuopt.jobs.robust.discovery.irregular import Irregular
from emuopt.jobs.robust.discovery.minima import Minimum
from emuopt.jobs.robust.discovery.multistart import EmulatorMultistart
from emuopt.jobs.robust.discovery.ridge import Ridge

DISCOVERIES: dict[str, type[Discovery]] = {
    "auto": EmulatorMultistart,
    "ridge": Ridge,
    "irregular": Irregular,
}

__all__ = [
    "DISCOVERIES",
    "Discovery",
    "EmulatorMultistart",
    "Irregular",
    "Minimum",
    "Ridge",
    "design_size",
]
