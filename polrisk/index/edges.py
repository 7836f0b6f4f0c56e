"""Checking a table of edges against a table of nodes, for lattices and Markov chains."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, TreeError, unknown_column
from polrisk.index.ids import blank_ids, comparable
from polrisk.index.matching import match
from polrisk.index.problems import Problems
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.util.arrays import Floats, Ints, as_expr
from polrisk.util.columns import as_frame, as_stated, check_columns


class EdgeTable(Table):
    """Its keys end with the parent and the node."""

    def __reduce__(self) -> tuple[type, tuple[pl.DataFrame, list[str]]]:
        return EdgeTable, (self.frame, self.keys)

    def labels(self, rows: Ints) -> list[str]:
        shown = self.loaded.select(map(as_expr, self.keys))[rows[:EXAMPLES]]
        return [
            f"{parent!r} -> {node!r}"
            + "".join(f" in {name}={key!r}" for name, key in zip(self.keys, by, strict=False))
            for *by, parent, node in shown.iter_rows()
        ]


class Links(NamedTuple):
    """For each edge, the rows of its two ends in the node table, and its weight."""

    parent: Ints
    child: Ints
    weights: Floats | None


def given_table(table: Any, what: str) -> pl.DataFrame | pl.LazyFrame:
    """A user's table as a frame. A file is pointed to the reader of tables, not of trees."""
    if isinstance(table, str | os.PathLike):
        raise TreeError(f"{what} is made from tables. To read a file, use pr.read_table(path).")
    return as_frame(table, what)


def edge_keys(shape: Shape, stage: str | None = None) -> list[str]:
    return [*shape.by, *([] if stage is None else [stage]), shape.parent, shape.node]


def read_tables(
    edges: pl.DataFrame | pl.LazyFrame,
    nodes: pl.DataFrame | pl.LazyFrame | None,
    shape: Shape,
    stage: str | None = None,
) -> tuple[Table, Table]:
    """The edges and the nodes. Without a table of nodes, they are the ids that the edges name."""
    shape.check_present(edges.collect_schema().names())
    if stage is not None:
        if not isinstance(stage, str) or stage in shape.columns:
            raise TreeError(f"stage must name a column of its own, not {stage!r}.")
        check_columns([stage], edges.collect_schema())
    keys = edge_keys(shape, stage)
    edge_table = EdgeTable.read(edges, keys, [*shape.columns, *keys])
    if nodes is None:
        nodes = _named_in(edge_table.loaded, shape)
    present = nodes.collect_schema().names()
    if missing := [name for name in shape.keys if name not in present]:
        raise TreeError(
            f"{unknown_column(missing[0], present)} The table of nodes must name its rows as the "
            "table of edges does."
        )
    return edge_table, Table.read(nodes, shape.keys, shape.keys)


def link(
    edges: Table, nodes: Table, shape: Shape, stage: Ints | None = None, parallel: bool = False
) -> Links:
    """Find both ends of every edge, or raise one error that lists every rule that is broken.

    An edge may recur at another `stage`. With `parallel`, several may join the same two nodes.
    """
    if not nodes.height:
        raise TreeError("The table of nodes has no rows. At least one is needed.")
    edge_problems, node_problems = Problems(edges.labels), Problems(nodes.labels)
    by = [_one_type(nodes.loaded[name], edges.loaded[name]) for name in shape.by]
    ends = []
    for name in (shape.parent, shape.node):
        ids, wanted = comparable(nodes.loaded[shape.node], edges.loaded[name])
        found = match(ids, wanted, [own for own, _ in by], [other for _, other in by] or None)
        blank = blank_ids(wanted)
        edge_problems.add(
            f"An edge has no {name!r}",
            blank,
            "Give every edge both ends. A root needs no row among the edges.",
        )
        edge_problems.add(
            f"An edge's {name!r} is not in the table of nodes",
            np.setdiff1d(np.flatnonzero(found.rows < 0), blank),
            "Correct the id, or add its row.",
        )
        ends.append(found.rows)
    node_problems.add("The id is missing", blank_ids(ids), "Give every row an id.")
    node_problems.add("The id is duplicated", found.duplicates, "Give each node one row.")
    parent, child = ends
    edge_problems.add(
        "The edge is duplicated",
        parent[:0] if parallel else _repeated(parent, child, nodes.height, stage),
        "Give each pair of nodes one edge, with the sum of the probabilities."
        + " A chain whose transitions change with the stage takes stage=."
        * (stage is None and "stage" in edges.schema),
    )
    if messages := node_problems.messages + edge_problems.messages:
        raise TreeError(*messages)
    if shape.prob is None:
        return Links(parent, child, None)
    return Links(parent, child, as_stated(edges.loaded[shape.prob], shape.prob))


def _named_in(edges: pl.DataFrame, shape: Shape) -> pl.DataFrame:
    node, parent = edges[shape.node], edges[shape.parent]
    if node.dtype != parent.dtype:
        node, parent = comparable(node, parent)
    by = [edges[name] for name in shape.by]
    both = pl.concat([pl.DataFrame([*by, ids.alias(shape.node)]) for ids in (parent, node)])
    return both.filter(as_expr(shape.node).is_not_null()).unique(maintain_order=True)


def _one_type(left: pl.Series, right: pl.Series) -> tuple[pl.Series, pl.Series]:
    return (left, right) if left.dtype == right.dtype else comparable(left, right)


def _repeated(parent: Ints, child: Ints, size: int, stage: Ints | None) -> Ints:
    """The edges that join the same two known nodes as another does."""
    pair = parent.astype(np.int64) * (size + 1) + child
    if stage is not None:
        pair += stage * (size + 1) ** 2
    if (pair[1:] > pair[:-1]).all():
        return np.empty(0, dtype=np.intp)
    ordered = np.sort(pair)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(np.isin(pair, twice) & (parent >= 0) & (child >= 0))
