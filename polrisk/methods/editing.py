"""Changing the columns of a table that is indexed already."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from polrisk.errors import TreeError
from polrisk.index.shape import Shape


def unchanged(before: pl.DataFrame, after: pl.DataFrame, names: Sequence[str]) -> bool:
    return all(after[name].equals(before[name], check_dtypes=True) for name in names)


def renamed_frame(frame: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """Names that the frame does not have are passed over."""
    renamed = [names.get(name, name) for name in frame.columns]
    if len(set(renamed)) < len(renamed):
        raise TreeError(f"Renaming would give two columns the same name: {renamed}.")
    return frame.rename(dict(names), strict=False)


def renamed_shape(shape: Shape, names: Mapping[str, str]) -> Shape:
    node, parent, *by = (names.get(name, name) for name in (shape.node, shape.parent, *shape.by))
    prob = None if shape.prob is None else names.get(shape.prob, shape.prob)
    return Shape(node, parent, prob, tuple(by), shape.normalize)
