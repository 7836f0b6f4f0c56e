"""What surrounds the data in a sheet: blank rows and columns, comments, totals and notes."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable

import polars as pl

from polrisk.errors import EXAMPLES
from polrisk.tables.cells import Cells
from polrisk.tables.figures import is_word
from polrisk.tables.header import COMMENTS
from polrisk.tables.names import folded, placeholder
from polrisk.tables.options import Options
from polrisk.tables.summary_rows import summary_rows

NOTE_ROWS = 20


def trimmed(cells: Cells, options: Options, warn: Callable[[str], None]) -> Cells:
    """The data alone. A row that holds anything but a comment is dropped with a warning."""
    cells = without_filler(cells, options)
    for _ in range(NOTE_ROWS):
        if len(cells) < 2 or (note := _closing_note(cells, options)) is None:
            break
        if not note.startswith(COMMENTS):
            warn(f"{_lines(cells, [-1])} left out, as it looks like a note ({note[:40]!r}).")
        cells = cells.without([len(cells) - 1])
    repeats = repeated_headers(cells)
    # No tree has a word for a probability.
    if repeats and cells.may_be_stored and not options.numbers:
        warn(f"{_lines(cells, repeats)} read as data, though the header is repeated there.")
    elif repeats:
        warn(f"{_lines(cells, repeats)} left out, as the header is repeated there.")
        cells = cells.without(repeats)
    summaries, doubtful = summary_rows(cells, options)
    if summaries:
        labels = _labels(cells, summaries)
        warn(f"{_lines(cells, summaries)} left out as a summary of the other rows ({labels}).")
    if doubtful:
        warn(
            f"{_lines(cells, doubtful)} read as data, though {_labels(cells, doubtful)} may be a "
            "summary of the other rows. Delete it if it is one, or else rename it."
        )
    return cells.without(summaries)


def without_filler(cells: Cells, options: Options) -> Cells:
    return _without_comments(_without_blanks(cells), options)


def repeated_headers(cells: Cells) -> list[int]:
    """Where files were joined, or pages printed."""
    texts = [(name, column) for name, column in cells.columns.items() if column.dtype == pl.String]
    if len(cells.columns) < 2 or not texts or not is_word(name := texts[0][0]):
        return []
    rows = texts[0][1][1:].is_in([name, name.lower(), name.upper(), name.title()]).arg_true() + 1
    return [
        row
        for row in rows
        if all(folded(cell) in ("", folded(name)) for name, cell in cells.row(row).items())
        and sum(map(bool, cells.row(row).values())) >= max(len(cells.columns) - 1, 2)
    ]


def _lines(cells: Cells, rows: list[int]) -> str:
    shown = ", ".join(str(cells.lines[row]) for row in sorted(rows)[:EXAMPLES])
    more = f" and {len(rows) - EXAMPLES:,} more" * (len(rows) > EXAMPLES)
    return f"{cells.unit}s {shown}{more} were" if len(rows) > 1 else f"{cells.unit} {shown} was"


def _labels(cells: Cells, rows: list[int]) -> str:
    firsts = (next(filter(None, cells.row(row).values())) for row in sorted(rows)[:EXAMPLES])
    return ", ".join(repr(cell[:40]) for cell in firsts)


def _without_blanks(cells: Cells) -> Cells:
    columns = {
        name: column
        for place, (name, column) in enumerate(cells.columns.items())
        if name != placeholder(place) or column.null_count() < len(column)
    }
    cells = dataclasses.replace(cells, columns=columns)
    if not columns or not all(column.null_count() for column in columns.values()):
        return cells
    keep = cells.count_filled() > 0
    if len(columns) == 1:
        # In a single column, a blank between two values is a missing value.
        keep = keep.cum_max() & keep.cum_max(reverse=True)
    return cells.filter(keep)


def _without_comments(cells: Cells, options: Options) -> Cells:
    """Comments between the rows. A root may look like one, but is some row's parent."""
    if len(cells.columns) < 2:
        return cells
    (_, first), *others = cells.columns.items()
    if first.dtype != pl.String or not all(column.null_count() for _, column in others):
        return cells
    is_comment = (first.str.starts_with("# ") | first.str.starts_with("//")).fill_null(False)
    if not is_comment.any():
        return cells
    for name, column in others:
        is_comment &= column.is_null()
        if column.dtype == pl.String and options.is_id(name):
            is_comment &= ~first.is_in(column.implode()).fill_null(False)
    return cells.filter(~is_comment)


def _closing_note(cells: Cells, options: Options) -> str | None:
    """Prose in the first cell of a last row that is otherwise blank, and is no row's parent."""
    if len(cells.columns) < 2:
        return None
    (_, first), *others = cells.columns.items()
    if not isinstance(note := first[-1], str) or any(c[-1] is not None for _, c in others):
        return None
    if any(options.is_id(name) and c.dtype == pl.String and note in c for name, c in others):
        return None
    is_prose = re.search(r"^[^\W\d]+:\s|(\s[^\W\d]+){3}", note)
    return note if note.startswith(COMMENTS) or is_prose else None
