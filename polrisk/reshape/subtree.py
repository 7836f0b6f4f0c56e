"""Parts of a tree: what lies below a node, and what lies above each leaf."""

from __future__ import annotations

from numbers import Number

import numpy as np
import polars as pl

from polrisk.engine.linear import products_down, sums_down
from polrisk.errors import TreeError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.tree import Shape
from polrisk.util.arrays import Ints, as_expr

PATH_COLUMNS = ("scenario", "scenario_prob", "depth")


def subtree_table(indexed: Indexed, shape: Shape, node: object) -> tuple[pl.DataFrame, Ints]:
    """The rows from `node` down, as a tree of their own, and where they were."""
    graph, frame = indexed.graph, indexed.nodes.frame
    is_top = np.zeros(graph.size, dtype=np.bool_)
    is_top[_rows_of(frame[shape.node], node)] = True
    below = (sums_down(graph, is_top.astype(float)) > 0) | is_top[graph.root_of]
    rows = np.flatnonzero(below)
    top = pl.Series(is_top[rows])
    changed = [pl.when(~top).then(as_expr(shape.parent)).alias(shape.parent)]
    if shape.prob is not None:
        changed.append(pl.lit(np.where(top, 1.0, graph.cond_prob[rows])).alias(shape.prob))
    return frame[rows].with_columns(changed), rows


def _rows_of(ids: pl.Series, node: object) -> Ints:
    as_text = not isinstance(node, Number) or not ids.dtype.is_numeric()
    try:
        found = ids.cast(pl.String) == str(node) if as_text else ids == node
    except (TypeError, ValueError, OverflowError, NotImplementedError, pl.exceptions.PolarsError):
        found = pl.Series([False])
    if node is None or not found.any():
        some = ", ".join(map(repr, ids.head(5)))
        raise TreeError(f"There is no node {node!r}. Give one id, such as {some}.")
    return found.arg_true().to_numpy()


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
    named = [column.alias(name) for name, column in zip(PATH_COLUMNS, new, strict=True)]
    return pl.DataFrame([*named, *(column.gather(rows) for column in own)])
