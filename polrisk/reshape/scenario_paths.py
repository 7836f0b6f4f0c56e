"""A tree's scenarios, each from its root to its leaf."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.engine.linear import products_down
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.util.arrays import Ints

PATH_COLUMNS = ("scenario", "scenario_prob", "depth")


def path_rows(graph: Graph) -> int:
    return int((graph.depth[graph.is_leaf].astype(np.int64) + 1).sum())


def path_table(indexed: Indexed, node: str, names: list[str]) -> pl.DataFrame:
    """The columns `names`, with a row for each leaf and each node on the way to it."""
    graph = indexed.graph
    leaves = np.flatnonzero(graph.is_leaf)
    lengths = graph.depth[leaves].astype(np.intp) + 1
    rows = np.empty(lengths.sum(), dtype=np.intp)
    at: Ints
    at, slot = leaves, np.cumsum(lengths) - 1
    while len(at):
        rows[slot] = at
        at = graph.edge_parent[at]
        at, slot = at[at >= 0], slot[at >= 0] - 1
    leaf = np.repeat(leaves, lengths)
    new = (
        indexed.column(node).gather(leaf),
        pl.Series(products_down(graph, graph.cond_prob)[leaf]),
        pl.Series(graph.depth[rows], dtype=pl.Int64),
    )
    own = indexed.nodes.select([name for name in names if name not in PATH_COLUMNS])
    carried = own[rows].to_dict() if own.width else {}
    return pl.DataFrame(dict(zip(PATH_COLUMNS, new, strict=True)) | carried)
