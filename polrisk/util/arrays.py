"""Array types, and the crossing between polars and NumPy."""

from __future__ import annotations

import re
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Column: TypeAlias = str | pl.Expr
"""A column's name, or an expression on the table."""

FLOAT32_DIGITS = 6
"""Every decimal of this many digits has a Float32 of its own."""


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


def written(column: Column) -> str:
    """A column's name, for a message. An expression without an alias is spelled out, as polars
    names it after its first input, which may be sound, or `literal`."""
    name = name_of(column)
    if isinstance(column, str):
        return name
    plain = column.meta.undo_aliases()
    is_named = name not in ("literal", name_of(plain)) or str(plain) == f"Series[{name}]"
    if is_named or plain.meta.is_column():
        return name
    text = " ".join(re.sub(r"dyn \w+: ", "", str(plain)).split())
    # Polars brackets every operand and every operation.
    text = re.sub(r'(?<!\w)\((col\("[^"]*"\)|[-+\d.e]+)\)', r"\1", text)
    text = re.sub(r"^\[(.*)\]$", r"\1", text.replace("([", "(").replace("])", ")"))
    return text if len(text) <= 100 else text[:97] + "..."


def quoted(column: Column) -> str:
    """A name in quotes, or an expression in backticks."""
    text = written(column)
    return repr(text) if text == name_of(column) else f"`{text}`"


def described(column: Column, noun: str = "column") -> str:
    """Such as "column 'x'" or "the expression `...`". With the `noun` "Column", capitalised."""
    text = quoted(column)
    if text.startswith("`"):
        noun = "The expression" if noun.istitle() else "the expression"
    return f"{noun} {text}"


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


def short_decimals(single: Floats) -> Floats:
    """Numbers that were Float32, with each that prints as a short decimal made that decimal."""
    short = pl.Series(single.ravel()).round_sig_figs(FLOAT32_DIGITS).to_numpy()
    short = short.reshape(single.shape)
    return np.where(short.astype(np.float32) == single, short, single)


def to_series(name: str, values: NDArray[Any]) -> pl.Series:
    """A result column, with null for NaN."""
    return pl.Series(name, values, nan_to_null=True)


def row_dot(left: Floats, right: Floats) -> Floats:
    """The sum over each row of left × right, without a temporary."""
    return np.einsum("ij,ij->i", left, right)


def sums_by(bins: Ints, values: Floats | None, length: int = 0) -> Floats:
    """The sum of `values` in each bin, or for None their count."""
    return np.bincount(bins, values, length).astype(np.float64, copy=False)


def is_pattern(name: str) -> bool:
    """Whether polars takes a column's name for a selection of columns."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def workable(series: pl.Series) -> pl.Series:
    """`series`, renamed if need be: most of its methods select it by name, and miss a pattern."""
    return series.alias(f" {series.name}") if is_pattern(series.name) else series
