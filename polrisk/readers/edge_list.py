"""A tree whose edges are in one table, and whose probabilities are in another."""

from __future__ import annotations

import polars as pl

from polrisk.errors import EXAMPLES, TreeError, broken_rule
from polrisk.index.shape import Shape
from polrisk.reshape.join_values import Request, read_values
from polrisk.reshape.match_values import matching_rows
from polrisk.tables.locate import PathLike
from polrisk.tables.names import respelled
from polrisk.tables.options import FileOptions


def with_probabilities(
    table: pl.DataFrame | pl.LazyFrame,
    shape: Shape,
    second: PathLike,
    node: str | None,
    options: FileOptions,
) -> pl.DataFrame | pl.LazyFrame:
    """`table` with the probabilities of `second`, whose ids are `node`, if only that has any.

    No edge leads to a first node, so a parent that has a row only in `second` is given one.
    """
    present = table.collect_schema()
    if shape.prob is None or shape.prob in present or {*shape.keys, shape.parent} - {*present}:
        return table
    edges, keys = table.lazy().collect(), [*shape.by, node or shape.node]
    request = Request(node, None, None, None, "error", "error")
    values = read_values(second, keys, edges.select(shape.keys), request, options)
    values = values.rename(respelled(values.columns, [shape.prob]))
    if shape.prob not in values.schema:
        return table
    if values[shape.prob].dtype == pl.String:
        # Read as numbers, so that an error names the line.
        request = Request(node, [shape.prob], None, "sum", "error", "error")
        values = read_values(second, keys, edges.select(shape.keys), request, options)
    stated = values.select(*keys, shape.prob).unique(maintain_order=True)
    if (twice := stated.filter(stated.select(keys).is_duplicated())[keys[-1]].unique()).len():
        shown = [repr(each) for each in twice.sort().head(EXAMPLES)]
        rule = f"The values give a node several probabilities in {shape.prob!r}"
        raise TreeError(broken_rule(rule, len(twice), shown, "Give it one.", "node"))
    parents = edges.select(*shape.by, pl.col(shape.parent).alias(shape.node))
    parents = parents.drop_nulls(shape.node).unique(maintain_order=True)
    is_first = matching_rows(edges.select(shape.keys), parents).is_null()
    is_first &= matching_rows(stated.select(keys), parents).is_not_null()
    nodes = pl.concat([edges, parents.filter(is_first)], how="diagonal_relaxed")
    rows = matching_rows(nodes.select(shape.keys), stated.select(keys))
    found = rows.is_not_null()
    prob = pl.repeat(None, nodes.height, dtype=stated[shape.prob].dtype, eager=True)
    prob = prob.scatter(rows.filter(found), stated[shape.prob].filter(found))
    return nodes.with_columns(prob.alias(shape.prob))
