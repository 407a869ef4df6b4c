"""Methods that find several local minima, each an engine."""

from emuopt.optima.discovery.base import Discovery, Minimum, design_size
from emuopt.optima.discovery.irregular import Irregular
from emuopt.optima.discovery.ridge import Ridge
from emuopt.optima.discovery.thrifty import Thrifty

DISCOVERIES: dict[str, type[Discovery]] = {"auto": Thrifty, "ridge": Ridge, "irregular": Irregular}

__all__ = ["DISCOVERIES", "Discovery", "Irregular", "Minimum", "Ridge", "Thrifty", "design_size"]
