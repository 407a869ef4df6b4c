"""Parameters and constraints, and their map to the unit cube in which all numerical code works."""

from emuopt.space.space import Inputs, Space

__all__ = ["Inputs", "Space"]
