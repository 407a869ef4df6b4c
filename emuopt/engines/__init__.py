"""Search methods behind one interface: ask for points, tell their values."""

from emuopt.engines.dycors import Dycors
from emuopt.engines.engine import Engine, SequentialEngine
from emuopt.engines.pattern import PatternSearch

ENGINES: dict[str, type[Engine]] = {"auto": Dycors, "dycors": Dycors, "pattern": PatternSearch}

__all__ = ["ENGINES", "Dycors", "Engine", "PatternSearch", "SequentialEngine"]
