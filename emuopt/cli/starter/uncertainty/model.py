"""Replace this with a call to your simulator."""


def beam(inputs: dict[str, float]) -> dict[str, float]:
    """The deflection of a cantilever's tip, in mm."""
    metres = inputs["load"] * inputs["length"] ** 3 / (3 * inputs["stiffness"])
    return {"deflection": 1000 * metres}
