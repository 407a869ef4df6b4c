"""Reversible-jump MCMC over a treed GP (Gramacy and Lee 2008, section 3.2).

Each move returns a new tree and the log of q(old | new) / q(new | old), and one Metropolis-Hastings
test against the whole posterior decides. The paper gives a new leaf its parent's parameters or a
draw from the prior. Here every new leaf draws from a mixture of the prior and a cloud around its
parent, since a deterministic simulator's likelihood is too sharp for either alone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from emuopt.emulators.leaves import LeafModel, log_normal
from emuopt.emulators.tree import Box, Leaf, Split, Tree, graft, log_prior, route, walk, with_side
from emuopt.space.domain import Array

Proposal = tuple[Tree, float] | None

_FROM_PRIOR = 0.3  # of new leaves
_CLOUD = 0.15  # as a share of the prior's spread
_REMEMBERED = 64  # evidences


@dataclass(frozen=True)
class TreePrior:
    box: Box
    least_leaf: int
    alpha: float = 0.5
    beta: float = 2.0


class TreeChain:
    def __init__(
        self, model: LeafModel, prior: TreePrior, tree: Tree, rng: np.random.Generator
    ) -> None:
        self.model, self.prior, self.rng = model, prior, rng
        self._known: dict[tuple[bytes, bytes], float] = {}
        self.tree, self.log_density = tree, self._log_density(tree)

    def step(self) -> None:
        """One move of the tree, and one of a leaf's parameters."""
        if len(self.model.points) >= 2 * self.prior.least_leaf:
            moves = (self._grow, self._prune, self._change, self._change, self._swap_or_rotate)
            self._consider(moves[self._pick(len(moves))]())
        self._consider(self._retune())

    def _consider(self, proposal: Proposal) -> None:
        if proposal is not None:
            density = self._log_density(proposal[0])
            if density - self.log_density + proposal[1] > -self.rng.standard_exponential():
                self.tree, self.log_density = proposal[0], density

    def _log_density(self, tree: Tree) -> float:
        prior, total = self.prior, 0.0
        leaves = list(route(tree, self.model.points))
        if len(leaves) > 1 and min(len(rows) for _, rows in leaves) < prior.least_leaf:
            return -math.inf
        if (shape := log_prior(tree, prior.box, prior.alpha, prior.beta)) == -math.inf:
            return shape
        for leaf, rows in leaves:
            key = leaf.theta.tobytes(), rows.tobytes()
            if (part := self._known.pop(key, None)) is None:
                part = self.model.log_prior(leaf.theta)
                part += self.model.log_evidence(rows, leaf.theta) if part > -1e3 else -math.inf
            self._known[key] = part  # now the newest
            total += part
        while len(self._known) > _REMEMBERED + 2 * len(leaves):
            del self._known[next(iter(self._known))]
        return shape + total

    def _grow(self) -> Proposal:
        leaves = self._nodes(self.tree, Leaf)
        path, leaf, box = leaves[self._pick(len(leaves))]
        low, high = box[axis := self._pick(len(box))]
        sides = Leaf(self._offspring(leaf.theta)), Leaf(self._offspring(leaf.theta))
        split = Split(axis, self.rng.uniform(low, high), sides)
        grown = graft(self.tree, path, split)
        return grown, self._log_growth_ratio(leaf, split, box, len(leaves), len(self._twigs(grown)))

    def _prune(self) -> Proposal:
        if not (twigs := self._twigs(self.tree)):
            return None
        path, split, box = twigs[self._pick(len(twigs))]
        leaf = Leaf(self._offspring(split.sides[self._pick(2)].theta))
        pruned = graft(self.tree, path, leaf)
        leaves = len(self._nodes(pruned, Leaf))
        return pruned, -self._log_growth_ratio(leaf, split, box, leaves, len(twigs))

    def _log_growth_ratio(
        self, leaf: Leaf, split: Split, box: Box, leaves: int, twigs: int
    ) -> float:
        """The chance of pruning `split` to `leaf`, over that of growing it back."""
        low, high = box[split.axis]
        thetas = [side.theta for side in split.sides if isinstance(side, Leaf)]
        growing = sum(self._log_offspring(theta, leaf.theta) for theta in thetas)
        pruning = np.logaddexp.reduce([self._log_offspring(leaf.theta, theta) for theta in thetas])
        return float(pruning - growing + math.log(leaves * len(box) * (high - low) / (2 * twigs)))

    def _change(self) -> Proposal:
        """Nudge a cut, by anything from a gap between points to its whole box; or redraw it."""
        if not (splits := self._nodes(self.tree, Split)):
            return None
        path, split, box = splits[self._pick(len(splits))]
        width = box[split.axis][1] - box[split.axis][0]
        if self.rng.random() < 0.75:
            cut = split.cut + width * 10 ** self.rng.uniform(-2.5, -0.5) * self.rng.normal()
            return graft(self.tree, path, replace(split, cut=cut)), 0.0
        low, high = box[axis := self._pick(len(box))]
        changed = replace(split, axis=axis, cut=self.rng.uniform(low, high))
        return graft(self.tree, path, changed), math.log((high - low) / width)

    def _swap_or_rotate(self) -> Proposal:
        """A split and its parent trade rules. On one axis that would empty a box, so they rotate.

        Either way the same choice undoes the move, and there are as many pairs to choose from.
        """
        nodes = {path: node for path, node, _ in self._nodes(self.tree, Split)}
        if len(nodes) < 2:
            return None
        path = list(nodes)[1 + self._pick(len(nodes) - 1)]
        child, parent, turn = nodes[path], nodes[path[:-1]], path[-1]
        if child.axis == parent.axis:
            branch = with_side(child, 1 - turn, with_side(parent, turn, child.sides[1 - turn]))
        else:
            below = replace(child, axis=parent.axis, cut=parent.cut)
            branch = with_side(replace(parent, axis=child.axis, cut=child.cut), turn, below)
        return graft(self.tree, path[:-1], branch), 0.0

    def _retune(self) -> Proposal:
        """A random walk of one parameter, of all length scales together, or of everything."""
        leaves = self._nodes(self.tree, Leaf)
        path, leaf, _ = leaves[self._pick(len(leaves))]
        count, kind = len(leaf.theta), self.rng.random()
        size, move = 10 ** self.rng.uniform(-1.3, 0), np.zeros(count)
        if kind < 0.5:
            move[self._pick(count)] = 2 * size * self.rng.normal()
        elif kind < 0.65:
            move[:-3] = size * self.rng.normal()
        elif kind < 0.75:  # the other kernel, with the length scales that would suit it
            theta = leaf.theta.copy()
            theta[:-3] += math.copysign(0.8, theta[-1]) + 0.3 * self.rng.normal()
            theta[-1] *= -1
            return graft(self.tree, path, Leaf(theta)), 0.0
        else:
            move = size * self.rng.standard_normal(count) / math.sqrt(count)
        return graft(self.tree, path, Leaf(leaf.theta + self.model.spread * move)), 0.0

    def _offspring(self, theta: Array) -> Array:
        model, normal = self.model, self.rng.standard_normal(len(theta))
        if self.rng.random() < _FROM_PRIOR:
            return model.centre + model.spread * normal
        return theta + _CLOUD * model.spread * normal

    def _log_offspring(self, theta: Array, parent: Array) -> float:
        near = math.log(1 - _FROM_PRIOR) + log_normal(theta, parent, _CLOUD * self.model.spread)
        return float(np.logaddexp(near, math.log(_FROM_PRIOR) + self.model.log_prior(theta)))

    def _nodes(self, tree: Tree, kind: type) -> list:
        return [found for found in walk(tree, self.prior.box) if isinstance(found[1], kind)]

    def _twigs(self, tree: Tree) -> list:
        """The splits that have a leaf on both sides."""
        splits = self._nodes(tree, Split)
        return [found for found in splits if all(isinstance(s, Leaf) for s in found[1].sides)]

    def _pick(self, count: int) -> int:
        return int(self.rng.random() * count)
