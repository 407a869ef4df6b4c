"""A tree that cuts the unit cube into boxes, and its prior (Gramacy and Lee 2008, section 2).

Trees are immutable, so a rejected move costs nothing to undo. A path is the turns from the root,
0 for the side at or below a cut and 1 for the side above. Shapes: points (n, d).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.space.domain import Array, Indices

Path = tuple[int, ...]
Box = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class Leaf:
    theta: Array  # the parameters of its GP


@dataclass(frozen=True, eq=False)
class Split:
    axis: int
    cut: float
    sides: tuple["Tree", "Tree"]


Tree = Leaf | Split


def walk(tree: Tree, box: Box, path: Path = ()) -> Iterator[tuple[Path, Tree, Box]]:
    """Every node, with its path and its box."""
    yield path, tree, box
    if isinstance(tree, Split):
        low, high = box[tree.axis]
        for turn, ends in enumerate([(low, tree.cut), (tree.cut, high)]):
            inner = (*box[: tree.axis], ends, *box[tree.axis + 1 :])
            yield from walk(tree.sides[turn], inner, (*path, turn))


def route(tree: Tree, points: Array, rows: Indices | None = None) -> Iterator[tuple[Leaf, Indices]]:
    """Each leaf, with the rows of the points that fall in it."""
    rows = np.arange(len(points)) if rows is None else rows
    if isinstance(tree, Leaf):
        yield tree, rows
    else:
        above = points[rows, tree.axis] > tree.cut
        yield from route(tree.sides[0], points, rows[~above])
        yield from route(tree.sides[1], points, rows[above])


def graft(tree: Tree, path: Path, branch: Tree) -> Tree:
    """The tree with `branch` in place of the node at `path`."""
    if not path:
        return branch
    assert isinstance(tree, Split)
    return with_side(tree, path[0], graft(tree.sides[path[0]], path[1:], branch))


def with_side(split: Split, turn: int, side: Tree) -> Split:
    return replace(split, sides=(split.sides[0], side) if turn else (side, split.sides[1]))


def log_prior(tree: Tree, root: Box, alpha: float, beta: float) -> float:
    """A node splits with probability alpha (1 + depth)^-beta, on any axis, anywhere in its box."""
    total = 0.0
    for path, node, box in walk(tree, root):
        chance = alpha * (1 + len(path)) ** -beta
        if isinstance(node, Leaf):
            total += math.log1p(-chance)
            continue
        low, high = box[node.axis]
        if not (low < node.cut < high and chance > 0):
            return -math.inf
        total += math.log(chance / (len(root) * (high - low)))
    return total


def as_lists(tree: Tree) -> dict[str, Any]:
    if isinstance(tree, Leaf):
        return {"theta": tree.theta.tolist()}
    return {"axis": tree.axis, "cut": tree.cut, "sides": [as_lists(side) for side in tree.sides]}


def from_lists(saved: dict[str, Any]) -> Tree:
    if "theta" in saved:
        return Leaf(np.array(saved["theta"], dtype=float))
    below, above = map(from_lists, saved["sides"])
    return Split(int(saved["axis"]), float(saved["cut"]), (below, above))
