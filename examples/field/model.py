"""Steady flow in a confined aquifer 2 km square, between two rivers, by finite volumes."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

SIDE, CELL, THICKNESS = 20, 100, 20  # cells, m and m
WEST, EAST = 30, 20  # the rivers' levels, m
WELL, PUMPING = (10, 13), 1500  # its row and column, and m³/d
CELLS = np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
BORES = {f"bore{6 * i + j + 1}": CELLS[2 + 3 * i, 2 + 3 * j] for i in range(6) for j in range(6)}


def heads(conductivity, recharge, pumping):
    transmissivity = THICKNESS * conductivity
    first, second = np.append(CELLS[:, :-1], CELLS[:-1]), np.append(CELLS[:, 1:], CELLS[1:])
    links = 2 / (1 / transmissivity[first] + 1 / transmissivity[second])
    between = sparse.coo_array((links, (first, second)), shape=(CELLS.size,) * 2)
    between = between + between.T
    to_river, sources = np.zeros(CELLS.size), np.full(CELLS.size, recharge / 365e3 * CELL**2)
    for cells, level in ((CELLS[:, 0], WEST), (CELLS[:, -1], EAST)):
        to_river[cells] = 2 * transmissivity[cells]
        sources[cells] += to_river[cells] * level
    sources[CELLS[WELL]] -= pumping
    matrix = sparse.diags_array(between.sum(axis=1) + to_river) - between
    return spsolve(matrix.tocsc(), sources)


def aquifer(inputs):
    """Today's heads at the bores, and what a well would do that has not yet been drilled."""
    conductivity = np.array([inputs[f"k{cell + 1}"] for cell in range(CELLS.size)])
    today, pumped = (heads(conductivity, inputs["recharge"], rate) for rate in (0, PUMPING))
    east = CELLS[:, -1]
    return {
        "head": pd.Series(today[list(BORES.values())], list(BORES)),
        "drawdown": (today - pumped)[CELLS[WELL]],
        "baseflow": 2 * THICKNESS * conductivity[east] @ (pumped[east] - EAST),
    }
