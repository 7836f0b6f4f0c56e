"""Paths in any layout as a long table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.build.common import as_table, is_array, named
from polrisk.build.path_layouts import WEIGHT, called, long_keys
from polrisk.build.path_table import Reading, Samples
from polrisk.build.path_weights import pandas_index
from polrisk.errors import TreeError
from polrisk.index.table import Table
from polrisk.util.arrays import as_expr


class Long(NamedTuple):
    table: Table
    """Its keys are the columns that tell books apart, then the path's and the stage's."""
    variables: list[str]
    weight: str | None
    has_ids: bool = True
    """False where paths are numbered by their place in the input, which then says nothing."""


def long_table(source: Any, reading: Reading, by: list[str], wanted: Sequence[str]) -> Long:
    """`wanted` are other columns that a file should have."""
    weight = reading.weight if isinstance(reading.weight, str) else None
    if is_array(source):
        if by:
            raise TreeError("An array has no named columns. Pass a table, or leave by= out.")
        return _from_samples(reading.of(source), reading, False)
    ids = [*by, *([] if reading.path is None else named(reading.path, None, "path"))]
    options = (reading.stage, reading.value, reading.columns, weight, list(wanted))
    frame = as_table(source, "A set of paths", *options, ids=ids)
    for option, names in (("by", by), ("path", reading.path), ("stage", reading.stage)):
        if names:
            named(names, frame, option)
    keys = None
    if reading.layout in (None, "long") and reading.columns is None and frame.height:
        keys = long_keys(_without(frame, by), reading.path, reading.stage)
    if keys is None or keys[0] == keys[1] or reading.names is not None:
        return _from_wide(frame if pandas_index(source) is None else source, frame, reading, by)
    if set(keys) & set(by):
        raise TreeError(f"by= cannot name the column of the paths or of the stages, as {by} does.")
    if reading.weight is not None:
        if weight is None:
            raise TreeError("In a long table, weight= names a column.")
        named(weight, frame, "weight")
    given = [] if reading.value is None else named(reading.value, frame, "value")
    others = [name for name in frame.columns if name not in (*by, *keys, weight)]
    if weight is None:
        _refuse_unnamed_weights(
            frame, [*by, keys[0]], [n for n in others if n not in (*given, *wanted)]
        )
    return Long(Table(frame.clone(), [*by, *keys]), given or others, weight)


def _refuse_unnamed_weights(frame: pl.DataFrame, path: list[str], others: list[str]) -> None:
    for name in called(WEIGHT, others):
        steady = frame.group_by(map(as_expr, path)).agg(as_expr(name).n_unique() == 1)[name].all()
        if steady and frame[name].dtype.is_numeric() and frame[name].n_unique() > 1:
            raise TreeError(
                f"Column {name!r} looks like the paths' weights. Pass weight={name!r}, or drop or "
                "rename the column."
            )


def _without(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    return pl.DataFrame({c.name: c for c in frame if c.name not in names}) if names else frame


def _from_wide(source: Any, frame: pl.DataFrame, reading: Reading, by: list[str]) -> Long:
    if not by or frame.is_empty():
        return _from_samples(reading.of(source), reading, None)
    if reading.weight is not None and not isinstance(reading.weight, str):
        raise TreeError("With by=, weight= names a column.")
    books = []
    for part in frame.partition_by(by, maintain_order=True):
        long = _from_samples(reading.of(_without(part, by)), reading, None)
        keys = [part[name].new_from_index(0, long.table.height) for name in by]
        books.append(pl.DataFrame([*keys, *long.table.frame]))
    return long._replace(table=Table(pl.concat(books), [*by, *long.table.keys]))


def _from_samples(samples: Samples, reading: Reading, has_ids: bool | None) -> Long:
    """A path ends at its last value. One with none keeps its first row, to be named as a gap."""
    x, count = samples.x, len(samples.paths)
    known = np.asarray(~np.isnan(x).all(axis=1))
    length = np.where(known.any(axis=0), len(x) - known[::-1].argmax(axis=0), 1)
    path, depth = np.nonzero(np.arange(len(x)) < length[:, None])
    labels = [samples.paths, samples.stages]
    names = [
        given.name if given.name not in ("", "the header", "row", *samples.names) else default
        for given, default in zip(labels, ["path", "stage"], strict=True)
    ]
    if samples.stages.name == "the header":
        labels[1] = _in_their_order(samples.stages)
    columns = [labels[0].gather(path).alias(names[0]), labels[1].gather(depth).alias(names[1])]
    for place, name in enumerate(samples.names):
        columns.append(pl.Series(name, x[depth, place, path], nan_to_null=True))
    weight = None
    if samples.weight is not None:
        if samples.weight.shape != (count,):
            raise TreeError(f"weight needs one number for each of the {count:,} paths.")
        weight = reading.weight if isinstance(reading.weight, str) else "weight"
        columns.append(pl.Series(weight, samples.weight[path]))
    if len({column.name for column in columns}) < len(columns):
        raise TreeError(
            f"The long table would have the columns {[c.name for c in columns]}. Rename one."
        )
    if has_ids is None:
        has_ids = samples.paths.name != "row"
    return Long(Table(pl.DataFrame(columns), names), samples.names, weight, has_ids)


def _in_their_order(headers: pl.Series) -> pl.Series:
    """Headers as stages: whole numbers if they count upwards, and otherwise an Enum."""
    numbers = headers.cast(pl.Int64, strict=False)
    if not numbers.has_nulls() and (numbers.diff().drop_nulls() > 0).all():
        return numbers
    return headers.cast(pl.Enum(headers))
