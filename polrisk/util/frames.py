"""The door for tables from Python. What comes through it no longer changes with the caller's data.

Polars wraps NumPy's memory without copying it, and results are computed long after the call.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import polars as pl

from polrisk.errors import TreeError
from polrisk.util.labels import is_vector, labels_of, paired
from polrisk.util.vectors import as_series

Given = TypeVar("Given")

COPIED_CELLS = 1 << 20
"""A larger polars frame is taken as it is, and so is one in chunks. They seldom wrap an array that
is still being changed, and a copy would double their memory."""


def as_frame(table: Any, what: str = "A tree") -> pl.DataFrame | pl.LazyFrame:
    """A polars frame for a polars, pandas or Arrow table, or a dict of columns."""
    if isinstance(table, pl.LazyFrame):
        return table
    if isinstance(table, pl.DataFrame):
        return snapshot(table)
    is_path = isinstance(table, str) or hasattr(table, "__fspath__")
    try:
        if labels_of(table) is not None:
            return copied(_from_pandas(table))
        if isinstance(table, Mapping):
            return copied(_from_columns(table))
        if hasattr(table, "__arrow_c_stream__"):
            return copied(pl.DataFrame(table, strict=False))
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        if isinstance(error, TreeError):
            raise
        raise TreeError(f"{what} cannot be made of this table: {error}") from None
    raise TreeError(
        f"{what} is made from a polars, pandas or Arrow table, not {type(table).__name__}."
        + (" To read a file, use pr.read_tree(path)." if is_path else "")
    )


def with_columns(
    frame: pl.DataFrame, exprs: Sequence[Any], named: Mapping[str, Any]
) -> pl.DataFrame:
    """Polars' `with_columns`, with the new columns copied."""
    if len(exprs) == 1 and isinstance(exprs[0], Iterator | list | tuple):
        exprs = list(exprs[0])
    if any(labels_of(one) is not None for one in [*exprs, *named.values()]):
        raise TreeError(
            "A pandas Series has labels, and these rows have none to pair them with. If it is in "
            "the order of the rows, pass .to_numpy(). If its labels are ids, use with_values."
        )
    named = {n: as_series(v, n) if _is_array(v) else v for n, v in named.items()}
    try:
        after = frame.with_columns(*exprs, **named)
    except TypeError:
        if not (lists := [name for name, one in named.items() if isinstance(one, list | tuple)]):
            raise
        raise TreeError(
            f"{lists[0]!r} is a list, which polars takes as one value for all rows. For a value "
            "in each row, give np.array(...)."
        ) from None
    for name in frame.lazy().select(*exprs, **named).collect_schema():
        own = copied(after.get_column(name).to_frame()).to_series()
        after.replace_column(after.get_column_index(name), own)
    return after


def snapshot(frame: pl.DataFrame) -> pl.DataFrame:
    """A polars frame that is safe from changes to the arrays it was made of, if that is cheap."""
    is_small = frame.height * frame.width <= COPIED_CELLS
    return copied(frame) if is_small and 1 in frame.n_chunks("all") else frame


def copied(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame in memory of its own. Polars has no deep copy, but must make one to join chunks."""
    return frame.vstack(frame.slice(0, 1)).rechunk().slice(0, frame.height)


def frozen(column: Given) -> Given:
    """An expression with its own copy of any array in it, as in `pl.lit(array)`. Anything else
    comes back as it is."""
    if isinstance(column, pl.Expr) and "Series" in (text := str(column)) and "python" not in text:
        try:
            return cast(Given, pl.Expr.deserialize(io.BytesIO(column.meta.serialize())))
        except (pl.exceptions.PolarsError, ImportError):
            pass
    return column


def _is_array(value: Any) -> bool:
    """A list is not among them: to polars' `with_columns` it is one value for all rows."""
    return is_vector(value) and hasattr(value, "__array__")


def _from_columns(table: Mapping[Any, Any]) -> pl.DataFrame:
    if odd := [name for name, column in table.items() if isinstance(column, set | frozenset)]:
        raise TreeError(f"Column {odd[0]!r} is a set, which has no order. Give a list.")
    columns = {n: as_series(c, n) if is_vector(c) else c for n, c in paired(table).items()}
    return pl.DataFrame(columns, strict=False)


def _from_pandas(table: Any) -> pl.DataFrame:
    if table.ndim == 1:
        table = table.to_frame("value" if table.name is None else table.name)
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    table = table.reset_index(named) if named else table
    columns = {}
    for name, values in table.items():
        if str(name) in columns:
            raise TreeError(f"The table has several columns called {name!r}. Rename them.")
        columns[str(name)] = as_series(values, str(name))
    return pl.DataFrame(columns)
