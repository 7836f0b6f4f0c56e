"""Skipping runs of single children, whose risk is that of the node that ends the run."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from polrisk.engine.position import Position
from polrisk.errors import PolriskError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block
from polrisk.util.threads import over_spans

WORTHWHILE = 0.5
"""The share of nodes with a single child from which skipping them pays."""


class Shortcut(NamedTuple):
    graph: Graph
    """The leaves and the nodes that branch, numbered from 0."""
    rows: Ints
    """Their rows in the table."""
    slot: Ints
    """For each row of the table, the one of them whose risk it shares."""

    def spread(self, few: Floats) -> Floats:
        """A value for each row of the table, from one for each node of the smaller graph."""
        slot, values = self.slot, np.empty(len(self.slot))
        over_spans(lambda part: few.take(slot[part], out=values[part], mode="clip"), len(slot))
        return values


_shortcuts: WeakKeyDictionary[Graph, Shortcut | None] = WeakKeyDictionary()


def risk_by_shortcut(indexed: Indexed, position: Position, measure: Nested) -> Floats | None:
    """Every node's risk, or None where there is little to skip or something is amiss.

    The full sweep then finds out what, and says so.
    """
    if (shortcut := shortcut_of(indexed.graph)) is None:
        return None
    few = position.losses(indexed, shortcut.rows)

    def visit(block: Block) -> None:
        loss = block.at_children(few)
        with np.errstate(all="ignore"):
            finite = np.isfinite(loss).all()
            few[block.parents] = measure._step(None, loss, block.prob) if finite else np.nan

    try:
        shortcut.graph.backward(visit)
    except PolriskError:
        return None
    if not np.isfinite(few).all():
        return None
    return shortcut.spread(few)


def shortcut_of(graph: Graph) -> Shortcut | None:
    """The graph without its runs of single children, if they are many."""
    if graph not in _shortcuts:
        _shortcuts[graph] = _shortcut(graph)
    return _shortcuts[graph]


def _shortcut(graph: Graph) -> Shortcut | None:
    single = sum(len(block.prob) for block in graph.blocks(live=True) if block.prob.shape[1] == 1)
    if single < WORTHWHILE * graph.size or len(graph.stranded):
        return None
    rows: list[Ints] = [np.flatnonzero(graph.is_leaf)]
    slot = np.empty(graph.size, dtype=np.intp)
    slot[rows[0]] = np.arange(count := len(rows[0]))
    stages = []
    for stage in reversed(graph.live_stages):
        branching = []
        for block in stage:
            below = block.at_children(slot)
            if below.shape[1] == 1:
                slot[block.parents] = below[:, 0]
                continue
            parents = slice(count, count := count + len(below))
            slot[block.parents] = np.arange(parents.start, parents.stop)
            rows.append(block.parent_rows())
            branching.append(Block(parents, below, below, block.prob))
        if branching:
            stages.append(branching)
    small = Graph(count, count, slot[graph.roots], stages[::-1], graph.is_tree, all_live=True)
    return Shortcut(small, np.concatenate(rows), slot)
