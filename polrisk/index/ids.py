"""Bringing the id and parent columns to one type, without merging ids that differ."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.util.arrays import Ints

EXACT_FLOATS = 2**53
WHOLE_WITH_DECIMALS = r"^(-?\d+)\.0+$"


def comparable(node: pl.Series, parent: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Both columns as Int64, or both as text."""
    node, parent = plain_ids(node), plain_ids(parent, beside=node)
    if node.dtype == parent.dtype:
        return node, parent
    if parent.null_count() == len(parent):
        return node, parent.cast(node.dtype)
    if node.dtype == pl.String and len(padded := node.filter(_is_padded_number(node))):
        # The parent 7 may once have been 007.
        twins = padded.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
        if twins.is_in(parent.drop_nulls().implode()).any():
            raise TreeError(
                f"Column {parent.name!r} holds numbers, but {node.name!r} holds text such as "
                f"{padded[0]!r}, which a number cannot name exactly. Read both columns as text."
            )
    return node.cast(pl.String), parent.cast(pl.String)


def plain_ids(ids: pl.Series, beside: pl.Series | None = None) -> pl.Series:
    """A column of ids as Int64 or text."""
    if ids.dtype.is_float() or ids.dtype.is_decimal():
        return _whole_numbers(ids, beside)
    if ids.dtype.is_integer() or ids.dtype == pl.Null:
        small = ids.cast(pl.Int64, strict=False)
        return small if small.null_count() == ids.null_count() else ids.cast(pl.String)
    if ids.dtype in (pl.String, pl.Categorical, pl.Enum):
        return ids.cast(pl.String)
    raise TreeError(
        f"Ids must be integers, text or categoricals, but column {ids.name!r} holds {ids.dtype}. "
        "Cast it to text."
    )


def without_decimals(parent: pl.Series, node: pl.Series) -> pl.Series | None:
    """Text parents with `1.0` read as `1`, if any are so written and no id has decimals itself."""
    if parent.dtype != pl.String or not parent.str.contains(WHOLE_WITH_DECIMALS).any():
        return None
    if node.str.contains(r"^-?\d+\.\d+$|^-?0\d+$").any():
        return None
    return parent.str.replace(WHOLE_WITH_DECIMALS, "${1}")


def _is_padded_number(text: pl.Series) -> pl.Series:
    return text.str.contains(r"^-?0\d+$|^-?\d+\.0+$")


def _whole_numbers(ids: pl.Series, beside: pl.Series | None) -> pl.Series:
    """Floats, as pandas makes of an integer column with a blank."""
    exact = 2**24 if ids.dtype == pl.Float32 else EXACT_FLOATS
    numbers = ids.cast(pl.Float64).fill_nan(None)
    odd = numbers.filter((numbers != numbers.floor()) | (numbers.abs() >= exact))
    if len(odd):
        columns = (
            f"{ids.name!r}"
            if beside is None or beside.name == ids.name
            else f"{beside.name!r} and {ids.name!r}"
        )
        raise TreeError(
            f"Column {ids.name!r} holds floats such as {odd[0]!r}, which cannot keep ids apart: "
            f"1.1 and 1.10 are the same float, as are long integers. Read {columns} as text."
        )
    return numbers.cast(pl.Int64)


def blank_ids(ids: pl.Series) -> Ints:
    if ids.dtype == pl.String:
        return (ids.str.len_bytes().fill_null(0) == 0).arg_true().to_numpy()
    return ids.is_null().arg_true().to_numpy() if ids.null_count() else np.empty(0, dtype=np.intp)
