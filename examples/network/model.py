"""The two-loop water network of Alperovits and Shamir (1977), solved by EPANET."""

import tempfile
from pathlib import Path

from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

PRICES = {
    1: 2,
    2: 5,
    3: 8,
    4: 11,
    6: 16,
    8: 23,
    10: 32,
    12: 50,
    14: 60,
    16: 90,
}  # a metre, by inches
PRICES |= {18: 130, 20: 170, 22: 300, 24: 550}
NODES = {2: (150, 100), 3: (160, 100), 4: (155, 120), 5: (150, 270), 6: (165, 330), 7: (160, 200)}
PIPES = ((1, 2), (2, 3), (2, 4), (4, 5), (4, 6), (6, 7), (3, 5), (5, 7))  # each of 1000 m


def network(inputs: dict[str, int]) -> dict[str, float]:
    """The cost, the resilience, and the pressure in metres at each node."""
    inches = [inputs[f"pipe{number}"] for number in range(1, 9)]
    cost, found = 1000 * sum(PRICES[size] for size in inches), pressures(inches)
    return {"cost": cost, "resilience": resilience(found)} | found


def resilience(found: dict[str, float]) -> float:
    """Todini's (2000) index: the share of the spare power that reaches the nodes.

    Pipes that are far too small give vast negative pressures, which are all cut off at -1.
    """
    spare = sum(demand * (found[f"node{node}"] - 30) for node, (_, demand) in NODES.items())
    supplied = sum(demand * (210 - level - 30) for level, demand in NODES.values())
    return max(spare / supplied, -1)


def pressures(inches: list[float]) -> dict[str, float]:
    deck = ["[OPTIONS]", "UNITS CMH", "[RESERVOIRS]", "1 210", "[JUNCTIONS]"]
    deck += [f"{node} {level} {demand}" for node, (level, demand) in NODES.items()]
    deck += ["[PIPES]"]
    deck += [
        f"p{a}{b} {a} {b} 1000 {25.4 * size} 130"
        for (a, b), size in zip(PIPES, inches, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net.inp").write_text("\n".join([*deck, "[END]"]))
        epanet = ENepanet()
        epanet.ENopen(f"{folder}/net.inp", f"{folder}/net.rpt", "")
        epanet.ENopenH()
        epanet.ENinitH(0)
        epanet.ENrunH()
        found = {
            f"node{node}": epanet.ENgetnodevalue(epanet.ENgetnodeindex(str(node)), EN.PRESSURE)
            for node in NODES
        }
        epanet.ENclose()
    return found
