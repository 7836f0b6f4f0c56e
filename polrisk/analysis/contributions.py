"""Allocating the risk of a sum to its terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.analysis.duality import Dual, whole_horizon_dual, worst_case
from polrisk.analysis.edge_contributions import edge_contributions
from polrisk.analysis.risk import risk_of
from polrisk.engine.edge_flows import EdgeFlows
from polrisk.engine.linear import accumulate_back
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Floats


def sum_of(indexed: Indexed, parts: Sequence[Position]) -> Position:
    """Of positions that share their options. It is missing wherever one of them is."""
    first, *others = parts
    if not others:
        return first
    with np.errstate(all="ignore"):
        total = sum((part.losses(indexed) for part in others), first.losses(indexed))
    name = " + ".join(part.name for part in parts)
    return Position(pl.lit(pl.Series(name, total)), True, first.flows, first.discount)


def contributions_of(
    indexed: Indexed, parts: Sequence[Position], measure: Measure
) -> tuple[Dual, list[Floats]]:
    """The dual of the sum of `parts`, which share their options, and each one's expected loss.

    If the measure is not nested, each node has a model of its own, and `q` is none of them.
    """
    if isinstance(measure, Nested) and any(isinstance(part, EdgeFlows) for part in parts):
        return edge_contributions(indexed, parts, measure)
    graph, options, whole = indexed.graph, parts[0], sum_of(indexed, parts)
    try:
        if not isinstance(measure, Nested):
            return whole_horizon_dual(indexed, whole, measure, parts)
        dual = worst_case(indexed, whole, measure)
    except TreeError:
        # Name the column that has the gap.
        for part in parts:
            risk_of(indexed, part, measure)
        raise
    losses = [part.losses(indexed) for part in parts]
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
