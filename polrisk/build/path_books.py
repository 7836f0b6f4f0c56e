"""The books of a long table, each with its paths lined up by stage."""

from __future__ import annotations

import dataclasses

import numpy as np
import polars as pl

from polrisk.build.labels import labelled, numbered
from polrisk.build.long_paths import Long
from polrisk.errors import TreeError, broken_rule, warn
from polrisk.index.table import Table
from polrisk.regression.sample import Book, Sample, row_labels
from polrisk.tables.summaries import named_rows
from polrisk.util.arrays import Floats, Ints
from polrisk.util.columns import as_numbers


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
    book = _book_numbers(table.select(by))
    order = np.argsort(book, kind="stable").astype(kind)
    books = []
    for rows in np.split(order, np.cumsum(np.bincount(book))[:-1]):
        own_stages, depth = np.unique(stages[rows], return_inverse=True)
        own_paths = np.unique(paths[rows], return_inverse=True)[1]
        own_weight = None if weight is None else weight[rows]
        books.append(_book(table, rows, own_paths, depth, labels.gather(own_stages), own_weight))
    return books


def _book_numbers(keys: pl.DataFrame) -> Ints:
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
