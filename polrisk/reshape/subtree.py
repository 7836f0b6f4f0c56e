"""What lies below a node, as a tree of its own."""

from __future__ import annotations

from numbers import Number

import numpy as np
import polars as pl

from polrisk.engine.linear import sums_down
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.util.arrays import Ints, as_expr


def subtree_table(indexed: Indexed, shape: Shape, node: object) -> tuple[pl.DataFrame, Ints]:
    """The rows from `node` down, as a tree of their own, and where they were."""
    graph, frame = indexed.graph, indexed.nodes.frame
    is_top = np.zeros(graph.size, dtype=np.bool_)
    is_top[_rows_of(frame[shape.node], node)] = True
    below = (sums_down(graph, is_top.astype(float)) > 0) | is_top[graph.root_of]
    rows = np.flatnonzero(below)
    top = pl.Series(is_top[rows])
    changed = [pl.when(~top).then(as_expr(shape.parent)).alias(shape.parent)]
    # What was paid on the way into the new root is past.
    on_edges = indexed.edge_columns.intersection(frame.columns)
    past = [name for name in on_edges if frame[name].gather(graph.roots).is_null().all()]
    changed += [pl.when(~top).then(as_expr(name)).alias(name) for name in past]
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
