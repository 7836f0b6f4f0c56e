"""Reading users' columns and options, with errors in their terms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from polrisk.errors import ColumnError, PolriskError, TreeError, unknown_column
from polrisk.util.arrays import (
    Column,
    Floats,
    Ints,
    as_expr,
    column_key,
    is_numeric,
    name_of,
    to_floats,
)

Engine: TypeAlias = Literal["auto", "polars"]

FLOAT32_DIGITS = 6
"""Every decimal of this many digits has a Float32 of its own."""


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


def names_read(column: Column) -> list[str]:
    """The columns that `column` names outright."""
    return [column] if isinstance(column, str) else column.meta.root_names()


def require_numeric(series: pl.Series, column: Column) -> pl.Series:
    """`series`, if it holds numbers. Text is never parsed here, as its format is unknown."""
    if is_numeric(series.dtype):
        return series
    example = ""
    if series.dtype == pl.String:
        odd = series.filter(series.cast(pl.Float64, strict=False).is_null()).drop_nulls()
        example = f" such as {odd[0]!r}" if len(odd) else ""
    raise ColumnError(
        f"Column {name_of(column)!r} must hold numbers, but holds {series.dtype} values{example}. "
        "Correct them, or cast the column."
    )


def as_numbers(series: pl.Series, column: Column) -> Floats:
    """A numeric column as floats, with NaN for null."""
    return to_floats(require_numeric(series, column))


def as_stated(series: pl.Series, column: Column) -> Floats:
    """Probabilities or a parameter as floats. A Float32 that prints as a short decimal stands for
    that decimal, as its own rounding is enough to move a quantile."""
    if series.dtype != pl.Float32:
        return as_numbers(series, column)
    exact = to_floats(series)
    short = pl.Series(exact).round_sig_figs(FLOAT32_DIGITS).to_numpy()
    return np.where(short.astype(np.float32) == exact, short, exact)


def stated_natively(column: pl.Expr) -> pl.Expr:
    """`as_stated`, for a column whose type is not yet known."""
    exact = column.cast(pl.Float64)
    short = exact.round_sig_figs(FLOAT32_DIGITS)
    single = pl.dtype_of(column).matches(pl.selectors.by_dtype(pl.Float32))
    stated = pl.when(short.cast(pl.Float32) == exact).then(short).otherwise(exact)
    return pl.when(single).then(stated).otherwise(exact)


def as_frame(table: Any, what: str = "A tree") -> pl.DataFrame | pl.LazyFrame:
    """A polars frame for a polars, pandas or Arrow table."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table
    if type(table).__module__.partition(".")[0] == "pandas" and hasattr(table, "columns"):
        return _from_pandas(table)
    if hasattr(table, "__arrow_c_stream__") or isinstance(table, dict):
        try:
            return pl.DataFrame(table, strict=False)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise TreeError(f"{what} cannot be made of this table: {error}") from None
    is_path = isinstance(table, str) or hasattr(table, "__fspath__")
    raise TreeError(
        f"{what} is made from a polars, pandas or Arrow table, not {type(table).__name__}."
        + (" To read a file, use pr.read_tree(path)." if is_path else "")
    )


def _from_pandas(table: Any) -> pl.DataFrame:
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    table = table.reset_index(named) if named else table
    columns = {}
    for name, values in table.items():
        if str(name) in columns:
            raise TreeError(f"The table has several columns called {name!r}. Rename them.")
        try:
            series = pl.from_pandas(values)
        except (TypeError, ValueError, NotImplementedError, OverflowError):
            # Mixed objects, such as integer ids beside the marker "-".
            series = pl.from_pandas(values.astype("string"))
        columns[str(name)] = pl.Series(str(name), series)
    return pl.DataFrame(columns)


class Packed:
    """Columns that travel together, group by group, into one Python call.

    Polars evaluates each expression within its group before we see it.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        for column in columns:
            if not isinstance(column, str | pl.Expr):
                raise ColumnError(f"A column name or an expression is needed, not {column!r}.")
        self._columns = {column_key(column): column for column in columns}
        self.fields = {key: f"field{place}" for place, key in enumerate(self._columns)}

    def groups(self) -> pl.Expr:
        """A list of structs for each group."""
        fields = (as_expr(column).alias(self.fields[key]) for key, column in self._columns.items())
        return pl.struct(fields).implode()

    def unpack(self, lists: pl.Series) -> tuple[pl.DataFrame, Ints]:
        """All groups' rows in one table, and the size of each group."""
        sizes = lists.list.len().fill_null(0).to_numpy().astype(np.intp)
        return lists.explode(empty_as_null=False, keep_nulls=False).struct.unnest(), sizes

    def read(self, rows: pl.DataFrame, column: Column) -> pl.Series:
        return rows[self.fields[column_key(column)]]
