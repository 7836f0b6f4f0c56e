"""Paths in any layout as a long table, and that table's books."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.build.common import as_table, is_array, named
from polrisk.build.labels import labelled, numbered
from polrisk.build.path_layouts import WEIGHT, called, long_keys
from polrisk.build.path_table import Reading, Samples
from polrisk.build.path_weights import pandas_index
from polrisk.errors import TreeError, broken_rule, warn
from polrisk.index.table import Table
from polrisk.regression.sample import Book, Sample, row_labels
from polrisk.tables.summaries import named_rows
from polrisk.util.arrays import Floats, Ints, as_expr
from polrisk.util.columns import as_numbers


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


def books_of(long: Long) -> list[Book]:
    """In the order of their keys."""
    table = long.table
    *by, path, stage = table.keys
    labels, stages = _numbered(table.evaluate(stage), in_time=True)
    ids, paths = _numbered(table.evaluate(path), in_time=False)
    if summaries := list(named_rows(ids)):
        warn(
            "Read as a path, though it is named like a summary of the others: "
            f"{', '.join(labelled(ids, np.array(summaries)))}. Leave it out if it is one."
        )
    weight = None if long.weight is None else as_numbers(table.evaluate(long.weight), long.weight)
    kind = np.int32 if table.height < 2**31 else np.int64
    if not by:
        return [_book(table, np.arange(table.height, dtype=kind), paths, stages, labels, weight)]
    book = book_numbers(table.select(by))
    order = np.argsort(book, kind="stable").astype(kind)
    books = []
    for rows in np.split(order, np.cumsum(np.bincount(book))[:-1]):
        own_stages, depth = np.unique(stages[rows], return_inverse=True)
        own_paths = np.unique(paths[rows], return_inverse=True)[1]
        own_weight = None if weight is None else weight[rows]
        books.append(_book(table, rows, own_paths, depth, labels.gather(own_stages), own_weight))
    return books


def book_numbers(keys: pl.DataFrame) -> Ints:
    number = np.zeros(keys.height, dtype=np.intp)
    for column in keys:
        labels, place = numbered(column, in_time=False)
        number = np.unique(number * len(labels) + place, return_inverse=True)[1]
    return number


def _numbered(column: pl.Series, in_time: bool) -> tuple[pl.Series, Ints]:
    """As `numbered`, but whole numbers that lie close together need no sorting."""
    if not column.dtype.is_integer() or column.has_nulls() or column.dtype == pl.Int128:
        return numbered(column, in_time)
    values = column.to_numpy()
    if int(values.max()) - int(least := values.min()) > min(
        len(values), np.iinfo(values.dtype).max
    ):
        return numbered(column, in_time)
    place = (values - least).astype(np.intp, copy=False)
    present = np.bincount(place) > 0
    labels = pl.Series(column.name, np.flatnonzero(present).astype(values.dtype) + least)
    return labels, place if present.all() else (np.cumsum(present) - 1).take(place)


def _book(
    table: Table, rows: Ints, path: Ints, depth: Ints, stages: pl.Series, by_row: Floats | None
) -> Book:
    length = np.bincount(path)
    order = np.argsort(-length, kind="stable")
    alive = len(length) - np.cumsum(np.bincount(length, minlength=len(stages) + 1))
    starts = np.append(0, np.cumsum(alive[: len(stages)]))
    placed = np.full(len(rows), -1, dtype=rows.dtype)
    if length.max() <= len(stages) and (depth < length.take(path)).all():
        cell = np.argsort(order).take(path)
        cell += starts.take(depth)
        placed[cell] = rows
    if placed.min() < 0:
        _refuse_disorder(table, rows, path, depth)
    weight = np.ones(len(length))
    if by_row is not None:
        weight[path] = by_row
        remedy = "Give each row its whole path's weight."
        for rule, broken in (
            ("is missing, infinite or negative", ~(np.isfinite(by_row) & (by_row >= 0))),
            ("changes along a path", ~np.isclose(by_row, weight[path], rtol=1e-9, atol=0)),
            ("is zero on every path", np.full(len(rows), not weight.any())),
        ):
            if len(found := rows[broken]):
                shown = row_labels(table, found)
                raise TreeError(broken_rule(f"The weight {rule}", len(found), shown, remedy))
        weight[path[depth == 0]] = by_row[depth == 0]
        weight = weight[order] / weight.max()
        weight[weight < 1e-100] = 0
    return Book(stages, Sample(np.split(placed, starts[1:-1]), weight))


def _refuse_disorder(table: Table, rows: Ints, path: Ints, depth: Ints) -> None:
    order = np.lexsort([depth, path])
    before = np.where(np.diff(path[order], prepend=-1) == 0, np.roll(depth[order], 1), -1)
    step = depth[order] - before
    rule, broken = "A path repeats a stage", step == 0
    remedy = "Give each path one row a stage, and name the columns that tell books apart with by=."
    if not broken.any():
        rule, broken = "A path lacks the stage before this one", step > 1
        remedy = "A path may end early, but must start at the first stage and skip none."
    found = rows[order[broken]]
    raise TreeError(broken_rule(rule, len(found), row_labels(table, found), remedy))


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


def by_content(book: Book, values: Floats) -> Book:
    """With paths of one length ordered by their values, for paths that have no ids."""
    sample = book.everyone
    total, length = np.zeros(len(sample.weight)), np.zeros(len(sample.weight))
    for depth, rows in enumerate(sample.rows):
        total[: len(rows)] += np.nan_to_num(values.take(rows)) * np.sqrt(depth + 2)
        length[: len(rows)] += 1
    order = np.lexsort([sample.weight, total, -length])
    ordered = [stage[order[: len(stage)]] for stage in sample.rows]
    return dataclasses.replace(book, everyone=Sample(ordered, sample.weight[order]))
