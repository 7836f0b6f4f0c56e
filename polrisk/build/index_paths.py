"""From a long table of paths and its state to a checked index."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from polrisk.build.common import Root, finite, some
from polrisk.build.long_paths import Long
from polrisk.build.path_books import books_of, by_content
from polrisk.errors import ColumnError, TreeError, broken_rule
from polrisk.index.table import Table
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.sample import Book, States, row_labels
from polrisk.util.arrays import Bools, Column, name_of
from polrisk.util.columns import check_columns


def state_of(state: Any, variables: Sequence[str]) -> list[Column]:
    if state is None:
        if len(variables) != 1:
            raise TreeError(
                f"Say with state= which columns are known at a date and matter for the future. A "
                f"guess among {some(variables) or 'none'} could leak the future."
            )
        return list(variables)
    listed = list(state) if isinstance(state, list | tuple) else [state]
    if not all(isinstance(column, str | pl.Expr) for column in listed):
        raise TreeError(f"state= takes column names or expressions, not {state!r}.")
    return listed


def state_columns(table: Table, state: Sequence[Column]) -> list[pl.Series]:
    """Expressions may share a name, and are then told apart by their place."""
    names = [name_of(column) for column in state]
    return [
        table.evaluate(column).alias(name if name not in names[:place] else f"{name} ({place + 1})")
        for place, (name, column) in enumerate(zip(names, state, strict=True))
    ]


def index_paths(long: Long, state: list[Column], root: Root, drop_missing: bool) -> IndexedPaths:
    table = long.table
    check_columns(state, table.schema)
    states, books = States.of(state_columns(table, state)), books_of(long)
    if not long.has_ids:
        values = table.evaluate(long.variables[0]).to_numpy()
        books = [by_content(book, values) for book in books]
    roots, ahead = roots_of(long, books, root), _looking_ahead(table, state, books[0])
    paths = IndexedPaths(table, state, states, books, roots, root is not None, ahead)
    gaps = states.missing() & paths.stepping
    if drop_missing:
        gaps = gaps | _missing_values(long, paths)
    elif not long.has_ids or len(long.variables) == 1:
        # Such a path has no value at all, and would pass for one that ends at once.
        gaps = gaps | _empty_paths(long, books)
    if not gaps.any():
        return paths
    whole = table.frame.filter(~_along_their_paths(gaps, books))
    if drop_missing and whole.height:
        return index_paths(long._replace(table=Table(whole, table.keys)), state, root, False)
    rows = np.flatnonzero(gaps)
    other = (
        "pass drop_missing=True to leave such paths out"
        if whole.height
        else "leave such stages out"
    )
    rule = "The state is missing or infinite"
    raise TreeError(
        broken_rule(rule, len(rows), row_labels(table, rows), f"Fill it in, or {other}.")
    )


def _along_their_paths(marked: Bools, books: Sequence[Book]) -> Bools:
    """All rows of the paths that have a marked one."""
    spread = np.zeros(len(marked), dtype=np.bool_)
    for book in books:
        hit = np.zeros(len(book.everyone.weight), dtype=np.bool_)
        for rows in book.everyone.rows:
            hit[: len(rows)] |= marked[rows]
        for rows in book.everyone.rows:
            spread[rows] = hit[: len(rows)]
    return spread


def _empty_paths(long: Long, books: Sequence[Book]) -> Bools:
    empty = np.zeros(long.table.height, dtype=np.bool_)
    for book in books:
        rows = book.everyone.rows[0][len(book.everyone.going_on(0)) :]
        blank = [long.table.evaluate(name).gather(rows).is_null() for name in long.variables]
        empty[rows] = np.all(blank, axis=0)
    return empty


def _missing_values(long: Long, paths: IndexedPaths) -> Bools:
    """The rows that lack a variable which most paths have at that stage."""
    gaps = _empty_paths(long, paths.books)
    for name in long.variables:
        column = long.table.evaluate(name)
        if column.dtype.is_numeric():
            blank = ~np.isfinite(column.cast(pl.Float64).to_numpy())
            for rows in (rows for book in paths.books for rows in book.everyone.rows):
                if 0 < blank[rows].mean() < 1:
                    gaps[rows] |= blank[rows]
    return gaps


def roots_of(long: Long, books: Sequence[Book], root: Root) -> Table:
    """For each book: its keys, the values that `root` gives, and null in the other columns."""
    table, by = long.table, long.table.keys[:-2]
    numeric = [name for name in long.variables if table.schema[name].is_numeric()]
    given = (
        {} if root is None else root if isinstance(root, Mapping) else dict.fromkeys(numeric, root)
    )
    check_columns(given, table.schema)
    first, columns = [int(book.everyone.rows[0][0]) for book in books], []
    for column in table.frame[first]:
        if column.name in given:
            value = given[column.name]
            value = finite(value, "root") if column.dtype.is_numeric() else value
            column = pl.Series(column.name, [value] * len(first))
        elif column.name not in by:
            column = pl.Series(column.name, [None] * len(first), column.dtype)
        columns.append(column)
    return Table(pl.DataFrame({column.name: column for column in columns}), by)


def _looking_ahead(table: Table, state: Sequence[Column], book: Book) -> list[str]:
    """The expressions that rank a stage's paths differently once the later stages are cut off."""
    expressions = [column for column in state if isinstance(column, pl.Expr)]
    if not expressions or len(book.stages) < 2:
        return []
    sample = book.everyone
    sample = sample.subset(np.arange(min(len(sample.weight), 500)))
    depth = (len(sample.rows) - 1) // 2 or len(sample.rows) - 2
    found = []
    for expression in expressions:
        versions = []
        for rows in (
            np.sort(np.concatenate(part)) for part in (sample.rows, sample.rows[: depth + 1])
        ):
            try:
                values = Table(table.frame[rows], table.keys).evaluate(expression)
            except ColumnError:  # it holds a series of the whole table's length
                break
            versions.append(values.gather(rows.searchsorted(sample.going_on(depth))).rank("min"))
        if len(versions) == 2 and not versions[0].equals(versions[1]):
            found.append(name_of(expression))
    return found
