"""The types of column that CSV, JSON and xlsx can hold."""

from __future__ import annotations

from functools import partial
from typing import Any

import polars as pl

from polrisk.errors import TreeError, warn
from polrisk.tables.carried import origin_of
from polrisk.tables.origin import Origin
from polrisk.util.arrays import as_expr

CALENDAR_DAYS = 260_000 * 365
"""Polars can print no date further from 1970. A database's "infinity" lies beyond."""

DAY = {"ms": 86_400_000, "us": 86_400_000_000}


def fit_for_text(frame: pl.LazyFrame, kind: str) -> pl.LazyFrame:
    """`frame` as it is to be written. A column that `kind` cannot hold is refused by name."""
    columns, origin = [], origin_of(frame)
    for name, given in frame.collect_schema().items():
        column = as_expr(name)
        dtype: Any = given
        if given == pl.Binary and origin and (text := _as_text(name, origin)) is not None:
            column, dtype = text, pl.String()
        if isinstance(given, pl.BaseExtension):
            column, dtype = column.ext.storage(), given.ext_storage()
        is_flat = not dtype.is_nested() and not (kind == "csv" and dtype == pl.Duration)
        if _has_bytes(dtype) or not (is_flat or kind in ("json", "jsonl")):
            raise TreeError(
                f"Column {name!r} holds {dtype}, which {kind} cannot. Drop it, or write Parquet."
            )
        if isinstance(given, pl.BaseExtension) and dtype != pl.String:
            warn(
                f"Column {name!r} holds {given.ext_name()}, and is written as the numbers that "
                "stand for it. Write Parquet to keep it."
            )
        if dtype == pl.Date or (isinstance(dtype, pl.Datetime) and dtype.time_unit in DAY):
            column = column.map_batches(partial(_printable, name), dtype, is_elementwise=True)
        elif dtype is given:
            continue
        columns.append(column)
    return frame.with_columns(columns)


def _as_text(name: str, origin: Origin) -> pl.Expr | None:
    """Polars reads a UUID or JSON as bytes."""
    stored = origin.stored(name) if origin.dtypes.get(name) == pl.Binary else None
    kind = getattr(stored.field.type, "extension_name", None) if stored else None
    if kind == "arrow.uuid":
        groups = "^(.{8})(.{4})(.{4})(.{4})"
        return as_expr(name).bin.encode("hex").str.replace(groups, "${1}-${2}-${3}-${4}-")
    return as_expr(name).cast(pl.String) if kind == "arrow.json" else None


def _has_bytes(dtype: Any) -> bool:
    if isinstance(dtype, pl.Struct):
        return any(_has_bytes(field.dtype) for field in dtype.fields)
    if isinstance(dtype, pl.List | pl.Array):
        return _has_bytes(dtype.inner)
    return dtype in (pl.Binary, pl.Object)


def _printable(name: str, times: pl.Series) -> pl.Series:
    reach = CALENDAR_DAYS * DAY.get(getattr(times.dtype, "time_unit", ""), 1)
    if not times.to_physical().is_between(-reach, reach).all():
        raise TreeError(
            f"Column {name!r} holds an infinite date, which cannot be written as text. Replace "
            "it, or write Parquet."
        )
    return times
