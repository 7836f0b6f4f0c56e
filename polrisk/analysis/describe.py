"""The shape of a tree, by node and by stage."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.engine.linear import products_down
from polrisk.index.graph import Graph


def by_stage(graph: Graph) -> pl.DataFrame:
    """A row for each depth."""
    children = np.bincount(graph.edge_parent[graph.edge_parent >= 0], minlength=graph.size)
    nodes = pl.DataFrame(
        {
            "depth": graph.depth.astype(np.int64),
            "children": children,
            "reachable": graph.reachable,
            "mass": products_down(graph, graph.cond_prob),
        }
    )
    branching = pl.col("children").filter(pl.col("children") > 0)
    return (
        nodes.group_by("depth")
        .agg(
            nodes=pl.len().cast(pl.Int64),
            leaves=(pl.col("children") == 0).sum().cast(pl.Int64),
            unreachable=(~pl.col("reachable")).sum().cast(pl.Int64),
            min_children=branching.min(),
            max_children=branching.max(),
            prob=pl.col("mass").sum() / len(graph.roots),
        )
        .sort("depth")
    )
