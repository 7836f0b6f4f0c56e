"""Making a file's ids and parents meet, where its format had to guess their types."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.index.shape import LIKELY, Shape
from polrisk.tables.ids import as_whole_numbers

ID_NAMES = rf"({LIKELY['node']}|node.*|key|label|number|index|idx|.*[ _]id)s?"


def linked(frame: pl.DataFrame, shape: Shape) -> pl.DataFrame:
    """The id and parent columns in one type, where that changes no id."""
    if shape.node not in frame.schema or shape.parent not in frame.schema:
        return frame
    node, parent = frame[shape.node], frame[shape.parent]
    if node.dtype == pl.Int64 and parent.dtype == pl.String:
        parent = as_whole_numbers(parent)
    elif node.dtype == pl.String and parent.dtype == pl.Int64:
        if node.str.contains(r"^(0|[1-9][0-9]*)[.,]0$").all():
            node = as_whole_numbers(node)
        parent = parent.cast(node.dtype)
    return frame.with_columns(node, parent)


def with_positions(frame: pl.DataFrame, shape: Shape) -> pl.DataFrame:
    """Parallel arrays need no ids: a parent is then a position, counted from 0 or from 1."""
    if shape.node != "node" or shape.node in frame.schema or shape.parent not in frame.schema:
        return frame
    parent = frame[shape.parent]
    parent = as_whole_numbers(parent) if parent.dtype == pl.String else parent
    others = (column for column in frame if column.name not in shape.columns)
    if parent.is_empty() or parent.dtype != pl.Int64 or shape.by or any(map(_may_be_ids, others)):
        return frame
    roots = {first: count for first in (0, 1) if (count := _count_roots(parent, first))}
    fitting = [first for first, count in roots.items() if count == 1] or list(roots)
    if len(fitting) != 1 and parent.null_count() < len(parent):
        raise TreeError(
            f"There are no ids, and column {shape.parent!r} does not show whether it counts "
            f"positions from 0 or from 1. Add an array {shape.node!r} with the ids."
        )
    ids = pl.int_range(fitting[0], fitting[0] + frame.height, eager=True).alias(shape.node)
    return frame.with_columns(parent).insert_column(0, ids)


def _may_be_ids(column: pl.Series) -> bool:
    is_named_so = re.fullmatch(ID_NAMES, column.name.strip(), re.IGNORECASE)
    is_state = column.name.lower() in ("state", "states")
    return bool(is_named_so and not is_state and column.dtype.is_integer())


def _count_roots(parent: pl.Series, first: int) -> int:
    """The roots if positions start at `first`, or 0 if they are then not marked in one way."""
    unmarked = np.iinfo(np.int64).min
    parents, ids = parent.fill_null(unmarked).to_numpy(), np.arange(first, first + len(parent))
    markers = parents[(parents < first) | (parents > ids[-1])]
    own = int((parents == ids).sum())
    return own + len(markers) if len(np.unique(markers)) + (own > 0) == 1 else 0
