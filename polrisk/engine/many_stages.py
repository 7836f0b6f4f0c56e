"""The backward sweep over very many small stages, where the cost per block is what counts."""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from polrisk.engine.edge_flows import edge_losses, own_losses
from polrisk.engine.position import Position
from polrisk.engine.step import BlockStep
from polrisk.errors import PolriskError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block

MANY_STAGES = 64
FEW_PARENTS = 10_000
"""Stages up to this size gain little from threads, and BLAS starts none for them."""


class Route(NamedTuple):
    leaves: Ints
    blocks: list[Block]
    """Children before parents."""


_routes: WeakKeyDictionary[Graph, Route | None] = WeakKeyDictionary()


def risk_of_deep(
    indexed: Indexed, position: Position, measure: Nested, discount: float | Varying
) -> Floats | None:
    """Every node's risk under a resolved measure, or None for another shape or if anything is
    amiss. The full sweep then finds out what, and says so."""
    if indexed.graph not in _routes:
        _routes[indexed.graph] = _route(indexed.graph)
    if (route := _routes[indexed.graph]) is None:
        return None
    take = BlockStep(measure, position.flows, discount, on_edges=edge_losses(indexed, position))
    if position.flows or take.reads_own:
        risk = own_losses(indexed, position)
    else:
        risk = np.empty(indexed.graph.size)
        risk[route.leaves] = position.losses(indexed, route.leaves)
    if not np.isfinite(risk[route.leaves]).all():
        return None
    try:
        with np.errstate(all="ignore"):
            for block in route.blocks:
                bound, loss = take.inputs(block, risk)
                step = take.risk(block, bound, risk, loss)
                # The quickest test that all are finite. It also fails for amounts beyond 1e154.
                if not math.isfinite(step.dot(step)):
                    return None
                risk[block.parents] = step
    except PolriskError:
        return None
    return risk


def _route(graph: Graph) -> Route | None:
    if len(graph.stages) < MANY_STAGES or graph.has_dead_edges:
        return None
    if any(sum(len(block.prob) for block in stage) > FEW_PARENTS for stage in graph.stages):
        return None
    return Route(np.flatnonzero(graph.is_leaf), list(graph.blocks())[::-1])
