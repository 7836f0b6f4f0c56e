"""The index of a tree or lattice: its steps as blocks, stage by stage."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polrisk.util import progress
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import Block, buckets, laid_out, runs
from polrisk.util.threads import map_blocks

Stages = Sequence[Sequence[Block]]


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and edges are known by their rows in the user's tables, which are never reordered.

    `stages[t]` holds every step out of a node of depth t, and each parent is in one block.
    Probabilities are conditional. A parent whose children all have probability zero is
    *stranded*: its row of probabilities is zero, and its results are undefined.
    """

    size: int
    edge_count: int
    roots: Ints
    stages: Stages
    is_tree: bool = True
    """Then an edge is its child's row, and `edge_count` is `size`."""
    all_live: bool = False
    """Set where it is already known that no edge has probability zero."""

    @cached_property
    def live_stages(self) -> Stages:
        """The stages without their edges of probability zero, which is how measures see them."""
        if self.all_live:
            return self.stages
        live = [[part for block in stage for part in _live_parts(block)] for stage in self.stages]
        return self.stages if _cells(live) == _cells(self.stages) else live

    @property
    def has_dead_edges(self) -> bool:
        return self.live_stages is not self.stages

    def blocks(self, live: bool = False) -> Iterator[Block]:
        return (block for stage in (self.live_stages if live else self.stages) for block in stage)

    def backward(self, visit: Callable[[Block], object], live: bool = True) -> None:
        """Visit every block, children before parents. A stage's blocks run in parallel."""
        _sweep((self.live_stages if live else self.stages)[::-1], visit, parallel=True)

    def forward(self, visit: Callable[[Block], object], live: bool = False) -> None:
        """Visit every block, parents before children. Only a tree's run in parallel, as only
        there no two blocks share a child."""
        _sweep(self.live_stages if live else self.stages, visit, parallel=self.is_tree)

    def each(self, visit: Callable[[Block], object], live: bool = True) -> None:
        """Visit every block, in no particular order."""
        _sweep([list(self.blocks(live))], visit, parallel=True)

    def reweighted(self, cond_prob: Floats) -> Graph:
        """The same graph under other conditional probabilities, given by edge."""
        stages = [
            [Block(b.parents, b.children, b.edges, b.at_edges(cond_prob)) for b in stage]
            for stage in self.stages
        ]
        return Graph(self.size, self.edge_count, self.roots, stages, self.is_tree)

    @cached_property
    def depth(self) -> Ints:
        depth = np.zeros(self.size, dtype=np.int32)
        for number, stage in enumerate(self.stages):
            for block in stage:
                depth[block.children] = number + 1
        return depth

    @cached_property
    def is_leaf(self) -> Bools:
        is_leaf = np.ones(self.size, dtype=np.bool_)
        for block in self.blocks():
            is_leaf[block.parents] = False
        return is_leaf

    @cached_property
    def cond_prob(self) -> Floats:
        """By edge. In a tree, 1 at the roots."""
        prob = np.ones(self.edge_count)
        self.each(lambda block: block.set_edges(prob, block.prob), live=False)
        return prob

    @cached_property
    def edge_parent(self) -> Ints:
        """By edge. In a tree, −1 at the roots."""
        parent = np.full(self.edge_count, -1)
        self.each(lambda block: block.set_edges(parent, block.parent_rows()[:, None]), live=False)
        return parent

    @cached_property
    def edge_child(self) -> Ints:
        child = np.arange(self.edge_count)
        if not self.is_tree:
            self.each(lambda block: block.set_edges(child, block.child_rows()), live=False)
        return child

    @cached_property
    def reachable(self) -> Bools:
        """Nodes of positive probability, however small."""
        if not self.has_dead_edges:
            return np.ones(self.size, dtype=np.bool_)
        reached = np.zeros(self.size, dtype=np.bool_)
        reached[self.roots] = True
        for block in self.blocks(live=True):
            reached[block.child_rows()[block.at_parents(reached)]] = True
        return reached

    @cached_property
    def stranded(self) -> Ints:
        blocks = self.blocks() if self.has_dead_edges else ()
        rows = [block.parent_rows()[~block.prob.any(axis=1)] for block in blocks]
        return np.concatenate([np.empty(0, dtype=np.intp), *rows])

    @cached_property
    def root_of(self) -> Ints:
        """Each node's root; in a lattice, one of them."""
        root = np.arange(self.size)
        for block in self.blocks():
            root[block.child_rows()] = block.at_parents(root)[:, None]
        return root

    @cached_property
    def horizon(self) -> Ints:
        """For each node, the last stage of its tree."""
        if len(self.roots) == 1 or not self.is_tree:
            return np.full(self.size, len(self.stages), dtype=np.int32)
        last = np.zeros(self.size, dtype=np.int32)
        np.maximum.at(last, self.root_of, self.depth)
        return last[self.root_of]


def _sweep(stages: Stages, visit: Callable[[Block], object], parallel: bool) -> None:
    total, done = _cells(stages), 0
    for stage in stages:
        cells = sum(block.prob.size for block in stage)
        map_blocks(visit, stage, cells if parallel else 0)
        done += cells
        progress.report("Computing", done / max(total, 1))


def _cells(stages: Stages) -> int:
    return sum(block.prob.size for stage in stages for block in stage)


def _live_parts(block: Block) -> Iterator[Block]:
    live = block.prob > 0
    if live.all():
        yield block
        return
    counts = live.sum(axis=1)
    starts = np.cumsum(counts) - counts
    parents, prob = block.parent_rows(), block.prob[live]
    children = block.child_rows()[live]
    edges = children if block.edges is block.children else block.edge_rows()[live]
    for width, members in buckets(counts):
        if width:
            cells = runs(starts[members], width)
            kept = laid_out(children[cells])
            kept_edges = kept if edges is children else laid_out(edges[cells])
            yield Block(parents[members], kept, kept_edges, laid_out(prob[cells]))
