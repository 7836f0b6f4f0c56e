"""Reading users' columns and options, with errors in their terms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from polrisk.errors import ColumnError, MeasureError, PolriskError, unknown_column
from polrisk.util.arrays import (
    FLOAT32_DIGITS,
    Column,
    Floats,
    Ints,
    as_expr,
    column_key,
    described,
    is_numeric,
    short_decimals,
    to_floats,
    workable,
)
from polrisk.util.frames import as_frame as as_frame

Engine: TypeAlias = Literal["auto", "polars"]


def check_engine(engine: object) -> None:
    if engine not in ("auto", "polars"):
        raise PolriskError(f'engine must be "auto" or "polars", not {engine!r}.')


def check_columns(columns: Iterable[object], present: Iterable[str]) -> None:
    """Refuse what is neither the name of a present column nor an expression on them."""
    names = list(present)
    for column in columns:
        if not isinstance(column, str | pl.Expr):
            raise ColumnError(f"A column name or an expression is needed, not {column!r}.")
        for name in names_read(column):
            if name not in names:
                raise ColumnError(unknown_column(name, names))


def check_parameters(columns: Iterable[object], present: Iterable[str], owner: str) -> None:
    """As `check_columns`, where a missing column is the fault of `owner`, such as a measure."""
    try:
        check_columns(columns, present)
    except ColumnError as error:
        raise MeasureError(f"{owner}: {error}") from None


def names_read(column: Column) -> list[str]:
    """The columns that `column` names outright."""
    return [column] if isinstance(column, str) else column.meta.root_names()


def require_numeric(series: pl.Series, column: Column) -> pl.Series:
    """`series`, if it holds numbers. Text is never parsed here, as its format is unknown."""
    if is_numeric(series.dtype):
        return series
    example = ""
    if series.dtype == pl.String:
        text = workable(series)
        odd = text.filter(text.cast(pl.Float64, strict=False).is_null()).drop_nulls()
        example = f" such as {odd[0]!r}" if len(odd) else ""
    raise ColumnError(
        f"{described(column, 'Column')} must hold numbers, but holds {series.dtype} "
        f"values{example}. Correct them, or cast the column."
    )


def as_numbers(series: pl.Series, column: Column) -> Floats:
    """A numeric column as floats, with NaN for null."""
    return to_floats(require_numeric(series, column))


def as_stated(series: pl.Series, column: Column) -> Floats:
    """Probabilities or a parameter as floats. A Float32 that prints as a short decimal stands for
    that decimal, as its own rounding is enough to move a quantile."""
    if series.dtype != pl.Float32:
        return as_numbers(series, column)
    return short_decimals(to_floats(series))


def stated_natively(column: pl.Expr) -> pl.Expr:
    """`as_stated`, for a column whose type is not yet known."""
    exact = column.cast(pl.Float64)
    short = exact.round_sig_figs(FLOAT32_DIGITS)
    single = pl.dtype_of(column).matches(pl.selectors.by_dtype(pl.Float32))
    stated = pl.when(short.cast(pl.Float32) == exact).then(short).otherwise(exact)
    return pl.when(single).then(stated).otherwise(exact)


def one_column(column: Column) -> pl.Expr:
    """A column for a native expression, in which polars would mix a selector's columns."""
    if not _selects(column):
        return as_expr(column)
    selected = pl.struct(column)
    return selected.map_batches(
        partial(_only_field, column), pl.dtype_of(selected.struct[0]), is_elementwise=True
    )


def _selects(column: Column) -> bool:
    """Whether it may stand for several columns. Only the table can tell."""
    return isinstance(column, pl.Expr) and column.meta.has_multiple_outputs()


def _only_field(column: Column, selected: pl.Series) -> pl.Series:
    if len(names := selected.struct.fields) > 1:
        shown = ", ".join(map(repr, names[:5])) + (", ..." if len(names) > 5 else "")
        raise ColumnError(
            f"The expression {column} must give one column, not {len(names)} ({shown}). "
            "Write one expression for each of them, in a list."
        )
    return selected.struct.unnest().to_series()


class Packed:
    """Columns that travel together, group by group, into one Python call.

    Polars evaluates each expression within its group before we see it.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        for column in columns:
            if not isinstance(column, str | pl.Expr):
                raise ColumnError(f"A column name or an expression is needed, not {column!r}.")
        self._columns = {column_key(column): column for column in columns}
        self.fields = {key: f"input{place}" for place, key in enumerate(self._columns)}

    def groups(self) -> pl.Expr:
        """A list of structs for each group."""
        fields = (
            (pl.struct(column) if _selects(column) else as_expr(column)).alias(self.fields[key])
            for key, column in self._columns.items()
        )
        return pl.struct(fields).implode()

    def unpack(self, lists: pl.Series) -> tuple[pl.DataFrame, Ints]:
        """All groups' rows in one table, and the size of each group."""
        sizes = lists.list.len().fill_null(0).to_numpy().astype(np.intp)
        rows = lists.explode(empty_as_null=False, keep_nulls=False).struct.unnest()
        for place, (column, field) in enumerate(zip(self._columns.values(), rows, strict=True)):
            if _selects(column):
                rows.replace_column(place, _only_field(column, field).alias(field.name))
        return rows, sizes

    def read(self, rows: pl.DataFrame, column: Column) -> pl.Series:
        return rows[self.fields[column_key(column)]]
