"""A table of values as new columns of a tree."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import PolriskError, TreeError, broken_rule, unknown_column, warn
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.reshape.match_values import matching_rows, report_unmatched
from polrisk.tables.names import respelled, unpatterned
from polrisk.tables.numbers import share_of_numbers
from polrisk.tables.options import FileOptions, Options
from polrisk.tables.parquet_ipc import reporting_damage
from polrisk.tables.read import load
from polrisk.tables.summaries import named_rows
from polrisk.util.arrays import Bools, as_expr, is_numeric
from polrisk.util.columns import as_frame, check_columns, require_numeric

CHOICES = {
    "aggregate": (None, "sum", "mean"),
    "missing": ("error", "warn", "ignore"),
    "extra": ("error", "warn", "ignore"),
}


@dataclass(frozen=True)
class Request:
    """The keywords of `with_values`."""

    node: str | None
    columns: Sequence[str] | None
    names: str | None
    aggregate: str | None
    missing: str
    extra: str

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (given := getattr(self, name)) not in choices:
                raise PolriskError(f"{name} must be one of {choices}, not {given!r}.")


def values_by_row(
    tree: Indexed, shape: Shape, source: Any, request: Request, options: FileOptions
) -> list[pl.Series]:
    """The new columns, in the order of the tree's rows."""
    keys = [*shape.by, request.node or shape.node]
    nodes = tree.nodes.select(shape.keys)
    table = read_values(source, keys, nodes, request, options, shape.prob)
    values = _value_columns(table, keys, request, tree)
    rows = matching_rows(nodes, table.select(map(as_expr, keys)))
    has_row = np.zeros(tree.graph.size, dtype=np.bool_)
    has_row[rows.drop_nulls().to_numpy()] = True
    strays = table.select(map(as_expr, keys)).filter(rows.is_null())
    report_unmatched(tree, has_row, strays, request.missing, request.extra)

    if request.aggregate and request.names is None:
        _warn_of_totals([column for column in table if column.name not in keys])
    labels = pl.repeat("", len(rows), eager=True) if request.names is None else table[request.names]
    if labels.null_count():
        raise TreeError(f"Column {request.names!r} has blanks, which cannot name a column.")
    data = {f"value{place}": column for place, column in enumerate(values)}
    long = pl.DataFrame({"row": rows, "label": labels.cast(pl.String), **data}).drop_nulls("row")
    long = _one_row_each(long, list(data), tree, request)
    every = pl.int_range(tree.graph.size, eager=True).cast(rows.dtype).to_frame("row")
    columns = []
    for (label,), part in (long.partition_by("label", as_dict=True) or {("",): long}).items():
        placed = every.join(part, on="row", how="left", maintain_order="left")
        for key, column in data.items():
            name = label if len(data) == 1 else f"{column.name}_{label}"
            columns.append(placed[key].alias(column.name if request.names is None else name))
    return _without_repeats(columns, tree, has_row)


def read_values(
    source: Any,
    keys: list[str],
    nodes: pl.DataFrame,
    request: Request,
    options: FileOptions,
    prob: str | None = None,
) -> pl.DataFrame:
    """`nodes` holds the tree's own `keys`, and `prob` names its probabilities."""
    ids = [*keys, *([] if request.names is None else [request.names])]
    listed = tuple(request.columns or ())
    if isinstance(source, str | os.PathLike):
        numbers, others = (listed, ()) if request.aggregate else ((), listed)
        link = (keys[-1], "parent")
        with reporting_damage(f"{source} is damaged"):
            known = nodes.to_series(-1).alias("")
            reading = Options(
                tuple(ids), numbers, others, link, prob, known, keeps_stored=True, **options
            )
            table = load(source, reading)[0]
            if isinstance(table, pl.DataFrame):
                # The reader made integers only of ids that print as they were spelled.
                texts = [k for k, c in zip(keys, nodes, strict=True) if not c.dtype.is_numeric()]
                table = table.with_columns(table[k].cast(pl.String) for k in texts if k in table)
            table = table.lazy().collect()
    else:
        if given := [name for name, value in options.items() if value is not None]:
            raise TypeError(f"with_values() of a table got an unexpected keyword {given[0]!r}")
        table = as_frame(source, "A table of values").lazy().collect()
        table = table.rename(respelled(table.columns, [*ids, *listed]))
    if keys[-1] not in table.columns:
        raise TreeError(
            f"In the values: {unknown_column(keys[-1], table.columns)} Name the one that holds "
            "the ids with node=."
        )
    if absent := [key for key in keys if key not in table.columns]:
        raise TreeError(
            f"In the values: {unknown_column(absent[0], table.columns)} It must say which tree of "
            "the forest each row belongs to."
        )
    check_columns([*ids, *listed], table.columns)
    return table


def _value_columns(
    table: pl.DataFrame, keys: list[str], request: Request, tree: Indexed
) -> list[pl.Series]:
    if request.columns is not None:
        values = [table[name] for name in dict.fromkeys(request.columns)]
    else:
        values = [column for column in table if column.name not in (*keys, request.names)]
        if request.aggregate or request.names:
            # Long rows also carry labels, and repeat the tree's own columns such as the stage.
            numeric = [column for column in values if _is_meant_as_numbers(column)]
            new = [column for column in numeric if column.name not in tree.nodes.schema]
            values = new or numeric or values[-1:]
    if not values:
        raise TreeError("The table of values has no column beside the ids.")
    return (
        [require_numeric(unpatterned(c), c.name).alias(c.name) for c in values]
        if request.aggregate
        else values
    )


def _warn_of_totals(columns: list[pl.Series]) -> None:
    for column in (unpatterned(column) for column in columns if column.dtype == pl.String):
        labels = column.drop_nulls().unique()
        totals = [row for row, kind in named_rows(labels).items() if kind.is_total]
        if totals and len(totals) < len(labels):
            warn(
                f"The rows with {labels[totals[0]]!r} in column {column.name!r} were combined with "
                "the others, though they may be their totals. Delete them if they are."
            )


def _is_meant_as_numbers(column: pl.Series) -> bool:
    """One bad cell makes a column text, and it must not then be passed over for another."""
    if column.dtype == pl.String:
        return 0.5 < share_of_numbers(unpatterned(column).unique()) < 1
    return is_numeric(column.dtype)


def _one_row_each(
    long: pl.DataFrame, values: list[str], tree: Indexed, request: Request
) -> pl.DataFrame:
    if request.aggregate is None:
        repeated = long.filter(pl.len().over("row", "label") > 1)["row"].unique().sort()
        if len(repeated):
            rule = "The values have several rows for one node"
            remedy = (
                "Add them up with aggregate='sum', or give each its own column with names= and "
                "the column that tells them apart."
            )
            labels = tree.labels(repeated.to_numpy())
            raise TreeError(broken_rule(rule, len(repeated), labels, remedy, "node"))
        return long
    # Narrow types would overflow or round in the sum.
    wide = {name: pl.Int64 if long[name].dtype.is_integer() else pl.Float64 for name in values}
    combined = (
        pl.when(pl.col(name).null_count() == 0).then(
            getattr(pl.col(name).cast(dtype), request.aggregate)()
        )
        for name, dtype in wide.items()
    )
    return long.group_by("row", "label", maintain_order=True).agg(combined)


def _without_repeats(columns: list[pl.Series], tree: Indexed, has_row: Bools) -> list[pl.Series]:
    """A column that the tree already has is left out if it agrees, and refused otherwise."""
    new: dict[str, pl.Series] = {}
    for column in columns:
        name = column.name
        if name not in tree.nodes.schema and name not in new:
            new[name] = column
        elif name in new or not tree.column(name).filter(has_row).equals(column.filter(has_row)):
            raise TreeError(
                f"The tree already has a column {name!r}, with other values. Choose the others "
                f"with columns=, or rename it first: tree.rename({{{name!r}: 'old_{name}'}})."
            )
    return list(new.values())
