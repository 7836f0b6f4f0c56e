"""The paths' weights: from a column, a list or a pandas Series."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from polrisk.build.common import some
from polrisk.build.labels import labelled
from polrisk.build.source_columns import numbers_in
from polrisk.errors import TreeError, broken_rule
from polrisk.tables.names import unpatterned
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.columns import as_stated
from polrisk.util.vectors import as_floats

BY_POSITION = "Pass weight.to_numpy() to pair them by position."


def pandas_index(source: Any) -> Any:
    is_pandas = type(source).__module__.partition(".")[0] == "pandas"
    return getattr(source, "index", None) if is_pandas else None


def listed_weights(
    weight: Any, labels: pl.Series | None, index: Any = None, keep: Bools | None = None
) -> Floats | None:
    """A number for each path. A pandas Series is matched to the paths' `labels`, or to the `index`
    of the frame whose rows they are. `keep` marks the paths among those that are labelled."""
    if weight is None:
        return None
    numbers, own = as_floats(weight, "Weights", stated=True), pandas_index(weight)
    if own is not None and numbers.ndim == 1:
        names = (labels, index)
        kept = [_keys(each, keep) for each in names if each is not None]
        if (places := _places(own, kept)) is not None:
            return numbers[places]
    return numbers[keep] if keep is not None and numbers.shape == keep.shape else numbers


def _keys(labels: Iterable[Any], keep: Bools | None = None) -> list[str]:
    """As text, since a header holds 2030 or a date so."""
    keys = [str(label).removesuffix(" 00:00:00").removesuffix(".0") for label in labels]
    return keys if keep is None else [key for key, kept in zip(keys, keep, strict=True) if kept]


def _places(own: Any, labellings: list[list[str]]) -> list[int] | None:
    """Each path's place in a Series with the index `own`. None where positions are all there is."""
    keys = _keys(own)
    place = {key: number for number, key in enumerate(keys)}
    found = {
        tuple(range(len(keys)) if labels == keys else map(place.__getitem__, labels))
        for labels in labellings
        if labels == keys or (len(place) == len(keys) and place.keys() >= set(labels))
    }
    if len(found) > 1:
        raise TreeError(
            "The weights' index fits both the table's index and the paths' labels, in different "
            f"orders. Make the weights a column of the table. {BY_POSITION}"
        )
    if found:
        return list(found.pop())
    is_ordered = own.dtype.kind not in "iu" or own.is_monotonic_increasing
    if keys == _keys(range(len(keys))) or (is_ordered and not labellings):
        return None
    if not labellings:
        cause = "is out of order, and the paths have no labels"
    elif len(place) < len(keys):
        cause = "repeats a label"
    else:
        cause = f"lacks the paths {some([key for key in labellings[0] if key not in place])}"
    raise TreeError(f"The weights' index ({some(keys)}) {cause}. {BY_POSITION}")


def weight_of_each(
    frame: pl.DataFrame, name: str, source: Any, paths: pl.Series, of_path: Ints
) -> Floats:
    """The weight that all of a path's rows state in the column `name`."""
    column = unpatterned(frame[name])
    by_row = as_stated(column, name) if column.dtype.is_float() else numbers_in(frame, name, source)
    weight = np.empty(len(paths))
    weight[of_path] = by_row
    steady = np.isclose(by_row, weight[of_path], rtol=1e-9, atol=0, equal_nan=True)
    if len(odd := np.unique(of_path[~steady])):
        rule, remedy = "The weight changes along a path", "Give each row its whole path's."
        raise TreeError(broken_rule(rule, len(odd), labelled(paths, odd), remedy, "path"))
    return weight
