"""Where a model's scenarios end, and what they have lost by then."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polrisk.analysis.acceptance import discounts, reads_path
from polrisk.engine.position import Position
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.measures.base.measure import Measure
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Floats


def ending_share(graph: Graph, measure: Measure, q: Floats) -> Floats:
    """Of the mass that reaches each node, the share that ends there.

    The worst-case model of a path measure also ends scenarios before a leaf.
    """
    staying = 1 - totals(graph, q) if reads_path(measure) else graph.is_leaf
    return np.where(staying > SLACK, staying, 0.0)


def scenario_losses(
    indexed: Indexed, position: Position, products: Callable[[Floats], Floats], stage: int = 0
) -> Floats:
    """In a tree, the discounted loss of a scenario that starts at `stage` and ends at each node.

    `products` multiplies a factor over the edges from the start.
    """
    graph = indexed.graph
    # Branches of probability zero may hold anything.
    with np.errstate(all="ignore"):
        loss = position.losses(indexed) * products(discounts(indexed, position)[graph.edge_parent])
        if position.flows:
            for blocks in graph.stages[stage:]:
                for block in blocks:
                    loss[block.child_rows()] += block.at_parents(loss)[:, None]
    return loss
