"""Methods that find several local minima, each an engine."""

from emuopt.discovery.base import Discovery, design_size
from emuopt.discovery.irregular import Irregular
from emuopt.discovery.minima import Minimum
from emuopt.discovery.multistart import EmulatorMultistart
from emuopt.discovery.ridge import Ridge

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
