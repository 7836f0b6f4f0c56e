"""How far a value has fallen from its highest so far on each path."""

from __future__ import annotations

import numpy as np

from polrisk.engine.position import Position
from polrisk.errors import TreeError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.util.arrays import Floats, quoted
from polrisk.util.blocks import Block


def drawdowns(indexed: Indexed, position: Position) -> tuple[Floats, Floats]:
    """In a tree, each node's drawdown and the largest so far. `position.loss` must be set, so
    that its losses are the column as it stands."""
    graph, value = indexed.graph, position.losses(indexed)
    missing = ~np.isfinite(value)
    value[missing] = np.nan
    # A root that had no row has no value, and its paths start at its children.
    absent = indexed.implied_roots[missing[indexed.implied_roots]]
    missing[absent], value[absent] = False, -np.inf
    if len(rows := np.flatnonzero(missing & graph.reachable)):
        rule = f"The value {quoted(position.value)} is null, NaN or infinite"
        remedy = "A drawdown reads it at every node. Fill those rows."
        raise TreeError(broken_rule(rule, len(rows), indexed.labels(rows), remedy))
    fall, most, peak = np.zeros(graph.size), np.zeros(graph.size), value.copy()

    def visit(block: Block) -> None:
        here = block.at_children(value)
        if position.flows:
            # Without the running sum, a large early flow costs the later ones no digits.
            below = np.maximum(block.at_parents(fall)[:, None] - here, 0)
        else:
            block.set_edges(peak, highest := np.maximum(block.at_parents(peak)[:, None], here))
            below = highest - here
        block.set_edges(fall, below)
        block.set_edges(most, np.maximum(block.at_parents(most)[:, None], below))

    graph.forward(visit)
    return fall, most
