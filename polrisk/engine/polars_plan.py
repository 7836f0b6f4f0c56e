"""The backward sweep as one native lazy query: a join and a group-by for each stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.engine.backward import Recursion, nested_risk
from polrisk.engine.edge_flows import edge_losses, own_losses
from polrisk.engine.position import Position
from polrisk.errors import MeasureError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Floats
from polrisk.util.blocks import Block
from polrisk.util.limits import limit, variable

SAFE = 1e100
"""Undiscounted amounts below this cannot overflow."""


def risk_plan(indexed: Indexed, position: Position, measure: Nested) -> pl.LazyFrame:
    """A query with the columns `row` and `risk`, for all nodes in no particular order."""
    graph = indexed.graph
    if len(graph.stages) > (ceiling := limit("max_plan_stages")):
        raise MeasureError(
            f'engine="polars" takes at most {ceiling:,} stages, as the time to optimise its plan '
            f"grows with their square, and there are {len(graph.stages):,}. "
            f'Use engine="auto", or raise {variable("max_plan_stages")}.'
        )
    recursion = Recursion.of(indexed, position, measure)
    own = own_losses(indexed, position)
    own[graph.stranded] = np.nan
    ends = np.union1d(np.flatnonzero(graph.is_leaf), graph.stranded)
    results = [pl.LazyFrame({"row": ends, "risk": own[ends]})]
    later = results[0].clear()
    for number in reversed(range(len(graph.stages))):
        if stage := graph.live_stages[number]:
            # Each stage feeds both the next and the output; uncached, the plan grows as a square.
            later = _stage_plan(recursion, number, stage, own, later).cache()
            results.append(later)
    return pl.concat(results).with_columns(pl.when(pl.col("risk").is_finite()).then("risk"))


def check_values(indexed: Indexed, position: Position, measure: Nested) -> None:
    """Raise what the block engine would. A native plan has no way to raise our errors itself."""
    graph = indexed.graph
    reads_all = position.flows or measure._reads_path
    read = own_losses(indexed, position)[graph.reachable & (reads_all | graph.is_leaf)]
    if (on_edges := edge_losses(indexed, position)) is not None:
        read = np.append(read, on_edges[~np.isnan(on_edges)])
    discount = position.discounts(indexed)
    grows = np.any((discount.values if isinstance(discount, Varying) else discount) > 1)
    if grows or not (np.abs(read) < SAFE).all():
        nested_risk(indexed, position, measure)


def _stage_plan(
    recursion: Recursion, number: int, stage: Sequence[Block], own: Floats, later: pl.LazyFrame
) -> pl.LazyFrame:
    graph, measure = recursion.indexed.graph, recursion.measure
    child = np.concatenate([block.child_rows().ravel() for block in stage])
    edge = np.concatenate([block.edge_rows().ravel() for block in stage])
    parent = graph.edge_parent[edge]
    if not graph.is_tree and (graph.depth[child[~graph.is_leaf[child]]] != number + 1).any():
        raise MeasureError('engine="polars" cannot take edges that skip a stage. Use "auto".')
    undefined = np.concatenate(
        [
            np.repeat(measure._bound(block)._undefined(len(block.prob)), block.prob.shape[1])
            for block in stage
        ]
    )
    columns = {
        "row": child,
        "parent": parent,
        "prob": np.where(undefined, np.nan, graph.cond_prob[edge]),
        "value": own[child],
        "own": own[parent],
    }

    def as_column(varying: Varying) -> float | pl.Expr:
        rows = {"parent": parent, "child": child}.get(varying.place, edge)
        values = varying.values[rows]
        if varying.place == "parent" and (values == values[0]).all():
            return float(values[0])
        columns[name := f"parameter{len(columns)}"] = values
        return pl.col(name).first() if varying.place == "parent" else pl.col(name)

    loss, prob, now = pl.col("loss"), pl.col("prob"), pl.col("own").first()
    path = now if measure._reads_path and not recursion.flows else None
    step = measure._mapped(Varying, as_column)._native_step(path, loss, prob)
    defined = (loss.is_finite() & prob.is_finite()).all()
    risk = pl.when(defined).then(now + step if recursion.flows else step).cast(pl.Float64)
    discount = recursion.discount
    columns["discount"] = np.broadcast_to(
        discount.values[parent] if isinstance(discount, Varying) else discount, parent.shape
    )
    ahead = pl.coalesce("risk", "value") * pl.col("discount")
    if recursion.on_edges is not None:
        columns["on_edge"], ahead = recursion.on_edges[edge], ahead + pl.col("on_edge")
    return (
        pl.LazyFrame(columns)
        .join(later, on="row", how="left")
        .with_columns(loss=ahead)
        .group_by("parent")
        .agg(risk=risk.fill_null(np.nan))
        .rename({"parent": "row"})
    )
