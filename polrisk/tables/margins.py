"""What surrounds the data in a sheet: blank rows and columns, units, totals and notes."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

import polars as pl

from polrisk.errors import warn
from polrisk.tables import numbers, summaries
from polrisk.tables.cells import Cells
from polrisk.tables.header import COMMENTS
from polrisk.tables.names import placeholder
from polrisk.tables.options import Options

NOTE_ROWS = 20


def trimmed(cells: Cells, options: Options, path: Path) -> Cells:
    """The data alone. A row that holds anything but a comment is dropped with a warning."""
    cells = _without_comments(_without_blanks(cells), options)

    def drop(row: int, kind: str | None) -> Cells:
        if kind:
            warn(f"{path}: {cells.unit} {cells.lines[row]} was left out, as it looks like {kind}.")
        return _rows(cells, cells.lines != cells.lines[row])

    for _ in range(NOTE_ROWS):
        if len(cells.lines) < 2 or (note := _closing_note(cells, options)) is None:
            break
        cells = drop(-1, None if note.startswith(COMMENTS) else f"a note ({note[:40]!r})")
    count, doubtful = _summaries(cells, options)
    for _ in range(count):
        cells = drop(-1, "a summary of the rows above")
    if doubtful:
        warn(
            f"{path}: {cells.unit} {cells.lines[-1]} was read as data, though {doubtful!r} may be "
            "a summary of the rows above. Delete it if it is one, or else rename it."
        )
    if len(cells.lines) > 1 and _starts_with_units(cells, options):
        cells = drop(0, "a row of units")
    return cells


def _rows(cells: Cells, keep: pl.Series) -> Cells:
    return dataclasses.replace(
        cells,
        columns=[column.filter(keep) for column in cells.columns],
        lines=cells.lines.filter(keep),
        stored={name: column.filter(keep) for name, column in cells.stored.items()},
    )


def _without_blanks(cells: Cells) -> Cells:
    columns = [
        column
        for place, column in enumerate(cells.columns)
        if column.name != placeholder(place) or column.null_count() < len(column)
    ]
    cells = dataclasses.replace(cells, columns=columns)
    if not columns or not all(column.null_count() for column in columns):
        return cells
    keep = pl.DataFrame(columns).select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if len(columns) == 1:
        # In a single column, a blank between two values is a missing value.
        keep = keep.cum_max() & keep.cum_max(reverse=True)
    return _rows(cells, keep)


def _without_comments(cells: Cells, options: Options) -> Cells:
    """Comments between the rows. A root may look like one, but is some row's parent."""
    if len(cells.columns) < 2:
        return cells
    first, *others = cells.columns
    if first.dtype != pl.String or not all(column.null_count() for column in others):
        return cells
    is_comment = (first.str.starts_with("# ") | first.str.starts_with("//")).fill_null(False)
    if not is_comment.any():
        return cells
    for column in others:
        is_comment &= column.is_null()
        if column.dtype == pl.String and options.is_id(column.name):
            is_comment &= ~first.is_in(column.implode()).fill_null(False)
    return _rows(cells, ~is_comment)


def _label(cells: Cells, options: Options, row: int = -1) -> tuple[str, pl.Series] | None:
    """A row's first text and its column, unless the row is linked to others by ids."""
    first = next((column for column in cells.columns if column[row] is not None), None)
    if first is None or not isinstance(label := first[row], str):
        return None
    ids = [column for column in cells.columns if column is not first and options.is_id(column.name)]
    is_linked = any(c[row] is not None or (c.dtype == pl.String and label in c) for c in ids)
    return None if is_linked else (label, first)


def _closing_note(cells: Cells, options: Options) -> str | None:
    if len(cells.columns) < 2 or sum(column[-1] is not None for column in cells.columns) != 1:
        return None
    note, column = _label(cells, options) or ("", None)
    is_prose = re.search(r"^[^\W\d]+:\s|(\s[^\W\d]+){3}", note)
    is_note = column is cells.columns[0] and (note.startswith(COMMENTS) or is_prose)
    return note if is_note else None


def _summaries(cells: Cells, options: Options) -> tuple[int, str | None]:
    """How many last rows sum up the others, or else the label of one that only seems to."""
    height = len(cells.lines)
    ids = [column for column in cells.columns if options.is_id(column.name)]
    labels: dict[str, str] = {}
    for row in range(height - 1, max(height - 1 - NOTE_ROWS, 1), -1):
        label, column = _label(cells, options, row) or ("", None)
        kind = summaries.statistic(label)
        if kind is None or label in labels or (column is not None and label in column[:row]):
            break
        labels[label] = kind
    kinds = list(labels.values())[::-1]
    if named := [label for label, kind in labels.items() if kind != summaries.PERCENTILE]:
        if count := summaries.count_summaries(cells.columns, kinds):
            return count, None
        # In a tree, a row without parent or children is no node, whatever its figures.
        if set(options.link) <= {column.name for column in ids} and len(named) == len(kinds):
            return len(kinds), None
        return 0, named[0]
    first = cells.columns[0] if height > summaries.FEW_ROWS else None
    if first is None or first.null_count() != 1 or any(c[-1] is not None for c in (first, *ids)):
        return 0, None
    return int(summaries.ends_with_sums(cells.columns)), None


def _starts_with_units(cells: Cells, options: Options) -> bool:
    """A first row without a figure or an id, whose words stand above columns of numbers."""
    keys = [column for column in cells.columns if options.is_id(column.name)] or cells.columns[:1]
    filled = [column for column in cells.columns if column[0] is not None]
    if any(c.dtype != pl.String or (_are_numbers(c[:1]) and c[0] not in "-–—") for c in filled):
        return False
    for key in keys:
        if key[0] is not None and not _are_numbers(key[1 : numbers.SAMPLE]):
            return False
        if any(
            other.dtype == pl.String and (other[1:] == key[0]).any() for other in keys if key[0]
        ):
            return False
    return any(_are_numbers(column[1 : numbers.SAMPLE]) for column in filled)


def _are_numbers(text: pl.Series) -> bool:
    return numbers.misfits(text, None).is_empty()
