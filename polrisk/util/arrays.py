"""Array types, and the crossing between polars and NumPy."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Column: TypeAlias = str | pl.Expr
"""A column's name, or an expression on the table."""


def as_expr(column: Column) -> pl.Expr:
    """An expression for a column. A name is literal, even one that polars reads as a pattern."""
    if not isinstance(column, str):
        return column
    if is_pattern(column):
        return pl.col(f"^{pl.escape_regex(column)}$")
    return pl.col(column)


def name_of(column: Column) -> str:
    """What to call a column in results and messages."""
    if isinstance(column, str):
        return column
    return column.meta.output_name(raise_if_undetermined=False) or "value"


def column_key(column: Column) -> object:
    """A value that equal columns share. An expression's own == builds another expression."""
    if isinstance(column, str):
        return column
    try:
        return column.meta.serialize()
    except (pl.exceptions.PolarsError, ImportError):  # it holds a Python function
        return id(column)


def is_numeric(dtype: pl.DataType) -> bool:
    """Whether a column can be read as floats without parsing."""
    return dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)


def to_floats(series: pl.Series) -> Floats:
    """A numeric column as an array that may be read-only, with NaN for null."""
    return series.cast(pl.Float64).to_numpy()


def to_series(name: str, values: NDArray[Any]) -> pl.Series:
    """A result column, with null for NaN."""
    return pl.Series(name, values, nan_to_null=True)


def row_dot(left: Floats, right: Floats) -> Floats:
    """The sum over each row of left × right, without a temporary."""
    return np.einsum("ij,ij->i", left, right)


def is_pattern(name: str) -> bool:
    """Whether polars takes a column's name for a selection of columns."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))
