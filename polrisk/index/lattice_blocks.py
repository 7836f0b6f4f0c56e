"""From each edge's two rows to blocks by stage, where a node may have several parents."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polrisk.index.graph import Graph
from polrisk.index.probabilities import normalized
from polrisk.index.tree_blocks import Families, Layout, family_rows, group_siblings
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import NARROW, Block, buckets, gather, laid_out


@dataclass(frozen=True, slots=True)
class Window(Block):
    """A block whose children lie evenly spaced in the node table, as a binomial lattice's do.

    Its child (i, j) is row `first` + i × `down` + j × `across`, so reading them needs no index.
    """

    first: int
    down: int
    across: int

    def at_children(self, values: NDArray[Any]) -> NDArray[Any]:
        if not values.flags.c_contiguous or values.dtype.hasobject:
            return Block.at_children(self, values)
        return _window(values, self.prob.shape, self.first, self.down, self.across).copy("F")


def _window(
    values: NDArray[Any], shape: tuple[int, ...], first: int, down: int, across: int
) -> NDArray[Any]:
    size = values.itemsize
    return np.ndarray(shape, values.dtype, values, first * size, (down * size, across * size))


class Steps:
    """Edges grouped by parent, from which the blocks of any parents can be made."""

    def __init__(self, size: int, parent: Ints, child: Ints, weights: Floats | None) -> None:
        none = np.empty(0, dtype=np.intp)
        self.families = group_siblings(parent) if len(parent) else Families(None, none, none, none)
        self.conditional = True
        """Whether all weights so far were positive, and all siblings summed to 1."""
        self._child, self._weights = child, weights
        self._rows = np.arange(size)
        self._repeated: dict[bytes, Floats] = {}

    def blocks(self, families: Ints) -> list[Block]:
        """The steps of some `families`, which are in increasing order."""
        parts = buckets(self.families.width[families])
        return [self._block(width, families[members]) for width, members in parts]

    def _block(self, width: int, families: Ints) -> Block:
        parents, edges = family_rows(self.families, width, families)
        children = gather(self._child, edges, width)
        if self._weights is None:
            prob = laid_out(np.full(children.shape, 1 / width))
        else:
            prob, plain = normalized(gather(self._weights, edges, width))
            self.conditional &= plain
        if width > NARROW or len(children) < 2:
            return Block(parents, children, edges, prob)
        down, across = np.diff(children, axis=0), np.diff(children[0])
        if down.min() < down.max() or (across != across[:1]).any():
            return Block(parents, children, edges, prob)
        spacing = int(children[0, 0]), int(down[0, 0]), int(across[0]) if width > 1 else 0
        rows = _window(self._rows, prob.shape, *spacing)
        return Window(parents, rows, edges, self._shared(prob), *spacing)

    def _shared(self, prob: Floats) -> Floats:
        """Blocks that repeat one row of probabilities share an array, which then stays in cache."""
        if (prob != prob[0]).any():
            return prob
        key = prob[0].tobytes()
        if key not in self._repeated:
            self._repeated[key] = prob
        elif len(self._repeated[key]) < len(prob):
            self._repeated[key] = laid_out(np.tile(prob[0], (2 * len(prob), 1)))
        return self._repeated[key][: len(prob)]


def lay_out_lattice(size: int, parent: Ints, child: Ints, weights: Floats | None) -> Layout:
    """Index a lattice. A node steps in the stage after its last parent's."""
    steps = Steps(size, parent, child, weights)
    family_of = np.full(size, -1)
    family_of[steps.families.parent] = np.arange(len(steps.families.parent))
    waiting = np.bincount(child, minlength=size)
    ready: Ints = np.flatnonzero(waiting == 0)
    roots, stages, reached = ready, [], len(ready)
    while len(families := (found := family_of[ready])[found >= 0]):
        stages.append(steps.blocks(families))
        below = np.concatenate([block.child_rows().T.ravel() for block in stages[-1]])
        np.subtract.at(waiting, below, 1)
        below = np.sort(below[waiting[below] == 0], kind="stable")
        ready = below[np.diff(below, prepend=-1) > 0]
        reached += len(ready)
    graph = Graph(size, len(parent), roots, stages, is_tree=False, all_live=steps.conditional)
    return Layout(graph, reached, steps.conditional)
