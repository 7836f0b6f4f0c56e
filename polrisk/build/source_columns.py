"""The columns of a builder's table: which hold numbers, and where one fails to."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import Any

import polars as pl

from polrisk.build.common import File, some
from polrisk.build.path_layouts import called, header_pattern
from polrisk.errors import EXAMPLES, ColumnError, PolriskWarning, broken_rule, warn
from polrisk.tables.figures import is_gap
from polrisk.tables.locate import format_of, local_path
from polrisk.tables.names import unpatterned
from polrisk.tables.numbers import misfits, share_of_numbers
from polrisk.tables.options import Options
from polrisk.tables.read import load
from polrisk.util.arrays import Floats, is_numeric
from polrisk.util.columns import as_numbers

REMARKS = r"(remark|comment|note|description|status|source|flag|check|bemerkung|kommentar)s?"


def _as_file(source: Any) -> File | None:
    source = File(source, {}) if isinstance(source, str | os.PathLike) else source
    return source if isinstance(source, File) else None


def is_sheet(source: Any) -> bool:
    """Whether it is a file whose reader looks for rows that are no data."""
    file = _as_file(source)
    return file is not None and format_of(local_path(file.path)) in ("csv", "xlsx")


def numbers_in(frame: pl.DataFrame, name: str, source: Any) -> Floats:
    """A column as floats. An error names the lines or rows that hold something else."""
    column = unpatterned(frame[name])
    file = _as_file(source) if column.dtype == pl.String else None
    if file and not local_path(file.path).is_fifo():
        # Only the reader knows the lines, and that 1/3 or 007 is a number where one is needed.
        with warnings.catch_warnings(action="ignore", category=PolriskWarning):
            table = load(file.path, Options(numbers=(name,), **file.options))[0].lazy().collect()
        if name in table.schema and table.height == frame.height:
            column = unpatterned(table[name])
    if column.dtype == pl.String and len(rows := misfits(column, None)):
        shown = [f"{column[row][:40]!r} in row {row + 1}" for row in rows[:EXAMPLES]]
        rule = f"Column {name!r} must hold numbers"
        raise ColumnError(broken_rule(rule, len(rows), shown, "Correct them."))
    return as_numbers(column, name)


def without_remarks(frame: pl.DataFrame, data: Sequence[str], *, flags: bool = False) -> list[str]:
    """The columns that are meant to hold values. The others are named in a warning.

    `flags` says that a column of booleans is a remark too.
    """
    numeric = [n for n in data if is_numeric(frame[n].dtype) and frame[n].count()]
    numeric = [name for name in numeric if not flags or frame[name].dtype != pl.Boolean]
    remarks = [
        name
        for name in (data if 0 < len(numeric) < len(data) else ())
        if name not in numeric and _is_remarks(unpatterned(frame[name]), numeric)
    ]
    if remarks:
        warn(f"Left out, as they hold remarks and no values: the columns {some(remarks)}.")
    return [name for name in data if name not in remarks]


def _is_remarks(column: pl.Series, numeric: list[str]) -> bool:
    """A stage that is blank or full of errors is named like its neighbours, and is kept."""
    if called(REMARKS, [column.name]):
        return True
    if header_pattern(column.name) in map(header_pattern, numeric):
        return False
    if column.dtype != pl.String:
        is_odd = len(set(map(header_pattern, numeric))) == 1 < len(numeric)
        return is_odd or column.count() > 0
    has_words = not all(map(is_gap, column.drop_nulls().unique().head(100)))
    return has_words and share_of_numbers(column) < 0.5
