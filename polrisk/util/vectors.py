"""The door for lists, arrays and Series from Python: no entry is cut, unmasked or mispaired."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.util.arrays import Floats, short_decimals
from polrisk.util.labels import is_pandas, is_vector, paired

_MISSING = {"NoneType", "NAType", "NaTType", "MaskedConstant"}


def as_series(values: Any, name: str) -> pl.Series:
    """A vector as a column, with null for what is missing or masked. It may share memory."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    if is_pandas(values):
        return _from_pandas(values, name)
    if isinstance(values, np.ndarray) and values.dtype.kind in "fO" and values.ndim == 1:
        if values.dtype == object:
            return _from_list(values.tolist(), name)
        values = values.astype(np.float64) if values.dtype.itemsize > 8 else values
    if isinstance(values, range) or not isinstance(values, Sequence | Iterator):
        return pl.Series(name, values, strict=False)
    return _from_list(list(values), name)


def as_floats(source: Any, what: str, *, stated: bool = False) -> Floats:
    """Numbers of any shape as a new array, with NaN for what is missing or masked.

    Rows that are pandas Series are paired by their labels. Probabilities are `stated`: a Float32
    among them stands for the short decimal that it prints as.
    """
    try:
        return _floats(source, stated)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        if isinstance(error, TreeError):
            raise
        raise TreeError(f"{what} must be numbers, in rows of one length: {error}") from None


def _from_pandas(values: Any, name: str) -> pl.Series:
    import pandas

    values = pandas.Series(values, copy=False)
    if values.dtype == object and len(set(map(type, values.dropna().tolist()))) > 1:
        # Mixed objects, such as integer ids beside the marker "-".
        entries = [None if gap else entry for entry, gap in zip(values, values.isna(), strict=True)]
        with suppress(TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
            if (series := _from_list(entries, name)).dtype != pl.Object:
                return series
    try:
        return pl.Series(name, pl.from_pandas(values))
    except (TypeError, ValueError, NotImplementedError, OverflowError):
        with suppress(TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
            if (dense := as_series(np.asarray(values), name)).dtype.is_numeric():
                return dense  # they were sparse, or too long for Arrow
        return pl.Series(name, pl.from_pandas(values.astype("string")))


def _from_list(entries: list[Any], name: str) -> pl.Series:
    """Polars takes the type of the first entry, and cuts the others to fit it."""
    kinds = set(map(type, entries))
    if np.ndarray in kinds or any(kind.__name__ in _MISSING - {"NoneType"} for kind in kinds):
        entries = [None if type(one).__name__ in _MISSING else _scalar(one) for one in entries]
        kinds = set(map(type, entries))
    kinds.discard(type(None))
    if len(kinds) > 1 or kinds & {np.longdouble, Fraction}:
        if not kinds <= {float, int, str}:
            entries = list(map(_plain, entries))
            kinds = set(map(type, entries)) - {type(None)}
        if float in kinds and kinds <= {float, int, bool, Decimal}:
            return pl.Series(name, [None if one is None else float(one) for one in entries])
    series = pl.Series(name, entries, strict=False)
    if len(kinds) > 1 and series.has_nulls():
        lost = (entries[row] for row in series.alias("entry").is_null().arg_true())
        if odd := [one for one in lost if one is not None and str(one) not in ("nan", "NaT")]:
            raise TreeError(
                f"{name!r} holds {odd[0]!r} among {series.dtype} values. Give them all one type."
            )
    return series


def _scalar(entry: Any) -> Any:
    return entry[()] if isinstance(entry, np.ndarray) and not entry.ndim else entry


def _plain(entry: Any) -> Any:
    """A number as Python's own. A Float32 stands for the decimal that it prints as."""
    if isinstance(entry, bool | np.bool_):
        return bool(entry)
    if isinstance(entry, np.timedelta64):  # NumPy counts it as an integer
        return entry
    if isinstance(entry, Integral):
        return int(entry)
    if isinstance(entry, np.float32 | np.float16):
        return float(str(entry))
    return float(entry) if isinstance(entry, Real) else entry


def _floats(source: Any, stated: bool) -> Floats:
    if isinstance(source, Sequence | Iterator) and not isinstance(source, str | bytes):
        source = list(source)
        kinds = set(map(type, source))
        if kinds <= {list, tuple}:
            kinds = set(map(type, itertools.chain.from_iterable(source)))
        elif kinds == {np.ndarray} and len({row.dtype for row in source}) == 1:
            kinds = set()
        if not kinds <= {float, int, np.float64}:
            if not any(map(is_vector, source)):
                return _floats(_from_list(source, "The list"), stated)
            rows = paired({f"row {place}": row for place, row in enumerate(source)})
            return np.array([_floats(row, stated) for row in rows.values()])
    elif is_pandas(source) and source.ndim == 1:
        source = _from_pandas(source, "The Series")
    if isinstance(source, pl.Series):
        if source.dtype.is_temporal():
            raise TypeError("they are dates")
        exact = source.dtype.is_integer() or source.dtype in (pl.Boolean, pl.Decimal, pl.Null)
        source = (source.cast(pl.Float64) if exact else source).to_numpy()
    array = np.asanyarray(source)
    if array.dtype.kind in "cmM":
        raise TypeError("they are complex numbers or dates")
    if array.dtype == object and array.ndim:
        entries = (None if type(one).__name__ in _MISSING else one for one in array.ravel())
        array = np.fromiter(entries, object, array.size).reshape(array.shape)
    floats = np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
    return short_decimals(floats) if stated and array.dtype == np.float32 else floats
