"""Risk plus penalty as a supermartingale, and its decomposition (Föllmer and Penner, 4.5)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.analysis.acceptance import discounts, reads_path
from polrisk.analysis.duality import model_of, step_penalties, total_penalty
from polrisk.analysis.risk import risk_of
from polrisk.analysis.static_penalty import static_penalty
from polrisk.engine.linear import products_down, sums_down
from polrisk.engine.position import Position
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Column, Floats, row_dot
from polrisk.util.blocks import Block


class Doob(NamedTuple):
    """`risk` and `penalty` are in each node's money, and the rest in its root's."""

    risk: Floats
    penalty: Floats
    supermartingale: Floats
    compensator: Floats
    martingale: Floats


def doob(indexed: Indexed, position: Position, measure: Measure, under: Column | None) -> Doob:
    """For a convex measure on a tree."""
    graph, parent = indexed.graph, indexed.graph.edge_parent
    risk, q = risk_of(indexed, position, measure), model_of(indexed, measure, under)
    discount = discounts(indexed, position)
    # Under a measure of the whole path, the mass that a model loses is paid the node's own value.
    kept = totals(graph, q) if reads_path(measure) else np.ones(graph.size)
    paid = position.losses(indexed)
    with np.errstate(all="ignore"):
        if not position.flows:
            paid = np.where(~np.isfinite(paid) & (kept > 1 - SLACK), 0.0, (1 - kept) * paid)
        if isinstance(measure, Nested):
            step = step_penalties(indexed, measure, q)
            penalty = total_penalty(indexed, q, step, position.discounts(indexed))
            # The later penalties cancel, so they may as well be infinite.
            now, later = risk + step, risk
        else:
            penalty = static_penalty(indexed, measure, q)
            now = later = risk + penalty
        drift = now - paid - discount * _next_mean(graph, q, later)
        weight = products_down(graph, (discount * kept)[parent])

        def at_root(amounts: Floats) -> Floats:
            return np.where(weight == 0, 0.0, weight * amounts)

        value = sums_down(graph, at_root(paid)[parent]) + at_root(risk + penalty)
        compensator = sums_down(graph, at_root(drift)[parent])
        return Doob(risk, penalty, value, compensator, value + compensator)


def _next_mean(graph: Graph, q: Floats, values: Floats) -> Floats:
    """Σ q × child at each node. A child with q = 0 adds nothing, whatever its value."""
    mean = np.zeros(graph.size)

    def visit(block: Block) -> None:
        weight = block.at_edges(q)
        with np.errstate(all="ignore"):
            later = np.where(weight == 0, 0.0, block.at_children(values))
            mean[block.parents] = row_dot(weight, later)

    graph.each(visit)
    return mean
