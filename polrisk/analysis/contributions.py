"""Allocating the risk of a sum to its terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.analysis.duality import Dual, worst_case
from polrisk.analysis.edge_contributions import edge_contributions
from polrisk.engine.backward import nested_risk
from polrisk.engine.edge_flows import EdgeFlows
from polrisk.engine.linear import accumulate_back
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.measures.base.nested import Nested
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Floats


def contributions_of(
    indexed: Indexed, parts: Sequence[Position], measure: Nested
) -> tuple[Dual, list[Floats]]:
    """The dual of the sum of `parts`, which share their options, and each one's expected loss."""
    if any(isinstance(part, EdgeFlows) for part in parts):
        return edge_contributions(indexed, parts, measure)
    graph, options = indexed.graph, parts[0]
    losses = [part.losses(indexed) for part in parts]
    with np.errstate(all="ignore"):
        total = pl.Series(" + ".join(part.name for part in parts), sum(losses[1:], losses[0]))
    whole = Position(pl.lit(total), True, options.flows, options.discount)
    try:
        dual = worst_case(indexed, whole, measure)
    except TreeError:
        # Name the column that has the gap.
        for part in parts:
            nested_risk(indexed, part, measure)
        raise
    if not options.flows:
        staying = 1 - totals(graph, dual.q) if measure._reads_path else None
        for loss in losses:
            _keep_what_stays(loss, staying, graph.is_leaf)
    if graph.has_dead_edges:
        for loss in losses:
            loss[np.isnan(dual.step_penalty) | np.isinf(loss)] = np.nan
    accumulate_back(graph, dual.q, losses, options.discounts(indexed))
    return dual, losses


def _keep_what_stays(loss: Floats, staying: Floats | None, is_leaf: Bools) -> None:
    """In place: a node's own value counts only with the mass that does not go on."""
    if staying is None:
        loss[~is_leaf] = 0
        return
    # Where a plain generator takes the step, the value may be missing, and only rounding stays.
    loss[~np.isfinite(loss) & (staying <= SLACK)] = 0
    with np.errstate(invalid="ignore"):
        loss *= staying
