"""Allocating the risk of a sum whose terms are paid on transitions, or at nodes as well."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.analysis.duality import Dual, worst_case
from polrisk.engine.backward import nested_risk
from polrisk.engine.edge_flows import EdgeFlows, edge_losses, own_losses
from polrisk.engine.linear import accumulate_back
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.util.arrays import Floats


def edge_contributions(
    indexed: Indexed, parts: Sequence[Position], measure: Measure
) -> tuple[Dual, list[Floats]]:
    """The dual of the sum of `parts`, which are all flows, and each one's expected loss."""
    nested = require_nested(measure, "A value that is paid on transitions")
    try:
        dual = worst_case(indexed, sum_of(indexed, parts), nested)
    except TreeError:
        # Name the column that has the gap.
        for part in parts:
            nested_risk(indexed, part, nested)
        raise
    shares = [flow_of_one_step(indexed, part, dual.q) for part in parts]
    for share in shares:
        share[np.isnan(dual.step_penalty) | np.isinf(share)] = np.nan
    accumulate_back(indexed.graph, dual.q, shares, parts[0].discounts(indexed))
    return dual, shares


def sum_of(indexed: Indexed, parts: Sequence[Position]) -> Position:
    """One position that pays all `parts`, which share their options."""
    name, first = " + ".join(part.name for part in parts), parts[0]
    on_edges = [losses for part in parts if (losses := edge_losses(indexed, part)) is not None]
    with np.errstate(all="ignore"):
        own = np.sum([own_losses(indexed, part) for part in parts], axis=0)
        at_nodes = Position(pl.lit(pl.Series(name, own)), True, first.flows, first.discount)
        if not on_edges:
            return at_nodes
        total = pl.lit(pl.Series(name, np.sum(on_edges, axis=0)))
    return EdgeFlows(total, True, True, first.discount, at_nodes)


def flow_of_one_step(indexed: Indexed, part: Position, q: Floats) -> Floats:
    """Each node's own loss, and the loss that `q` expects on the step out of it."""
    own, on_edges = own_losses(indexed, part), edge_losses(indexed, part)
    if on_edges is None:
        return own
    taken = np.flatnonzero((indexed.edge_parent >= 0) & (q != 0))
    return own + np.bincount(indexed.edge_parent[taken], (q * on_edges)[taken], len(own))
