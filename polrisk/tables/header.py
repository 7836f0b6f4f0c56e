"""Finding the row that names the columns, below any title."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from polrisk.errors import TreeError
from polrisk.tables.figures import DATE, NUMBER
from polrisk.tables.names import count_wanted
from polrisk.tables.options import Options, option

SEARCHED_ROWS = 200
COMMENTS = ("#", "//", "```")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed."""
    last_line: int
    """A quoted cell may span lines."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def figures(self) -> list[str]:
        return [cell for cell in self.cells if NUMBER.fullmatch(cell) or DATE.fullmatch(cell)]

    @property
    def is_comment(self) -> bool:
        return bool(self.cells) and self.cells[0].startswith(COMMENTS)


def find_header(rows: Sequence[Row], options: Options, unit: str = "line") -> Row:
    """The header among the first rows. Where there is none, a blank one above the data."""
    rows = [row for row in rows if row.filled]
    if not rows:
        raise TreeError("It is empty.")
    if options.header is None:
        return _uncommented(named_row(rows, options) or _likely(rows, unit))
    if not options.header:
        first = next((row for row in rows if not row.is_comment), rows[0])
        return Row(first.line - 1, [""] * max(len(row.cells) for row in rows), first.line - 1)
    for row in rows:
        if row.line == options.header:
            return _uncommented(row)
    raise TreeError(f"There is no header on {unit} {options.header:d}: it is empty.")


def named_row(rows: Sequence[Row], options: Options) -> Row | None:
    """The first row with two of the names that are expected."""
    wanted = {*options.wanted, *options.link}
    return next((row for row in rows if count_wanted(_uncommented(row).cells, wanted) > 1), None)


def _likely(rows: Sequence[Row], unit: str) -> Row:
    width = max(len(row.filled) for row in [r for r in rows if not r.is_comment] or rows)

    def is_full(row: Row) -> bool:
        # A data frame's index has no name.
        return len(row.filled) + (not row.cells[0]) >= width

    def is_title(row: Row) -> bool:
        return row.is_comment or (len(row.filled) == 1 and not is_full(row))

    start = next((place for place, row in enumerate(rows) if not is_title(row)), 0)
    above = rows[start - 1] if start else None
    if above and len(above.filled) == width and not above.figures and rows[start].figures:
        return above
    for row in rows[start:]:
        if is_full(row):
            # Shorter rows above a full row of words are notes, unless they hold mostly figures.
            if not row.figures:
                return row
            break
        if len(row.figures) > 1:
            break
    _refuse_data(rows[start], rows[start + 1 : start + 2], unit)
    return rows[start]


def _refuse_data(row: Row, below: Sequence[Row], unit: str) -> None:
    """Stages and dates can name columns. Other figures mean that the header may be missing."""
    figures = row.figures
    whole = [int(cell) for cell in figures if re.fullmatch("[0-9]{1,9}", cell)]
    steps = {after - before for before, after in itertools.pairwise(whole)}
    has_words = len(figures) < len(row.filled) or not row.cells[0]
    if not figures or (len(figures) > 1 and all(map(DATE.fullmatch, figures))):
        return
    counts = steps == {1} or (has_words and min(steps, default=1) > 0)
    if counts and len(whole) == len(figures) and not any(_are_alike(row, r) for r in below):
        return
    raise TreeError(
        f"It is unclear whether {unit} {row.line} names the columns, as it holds figures such as "
        f"{figures[0]!r}. Pass {option('header', row.line)} if it does, or "
        f"{option('header', False)} if it is data."
    )


def _are_alike(row: Row, below: Row) -> bool:
    """Whether both have labels such as sim1 and sim2, or could be paths from one start."""
    label, other = (
        re.sub("[0-9]+", "0", re.sub(r"[^\W\d]+", "a", each.cells[0])) for each in (row, below)
    )
    is_numbered = label == other != "0" and "0" in label
    if is_numbered or row.figures[:1] != below.figures[:1]:
        return is_numbered
    # Stages count from 0 or 1, but so may a walk in whole steps.
    is_walk = all(re.fullmatch("-?[0-9]+", cell) for cell in (*row.cells, *below.cells))
    return is_walk or int(row.figures[0]) > 1


def _uncommented(row: Row) -> Row:
    """NumPy writes its header as a comment."""
    if not row.cells[0].startswith("# "):
        return row
    return row._replace(cells=[row.cells[0][2:].strip(), *row.cells[1:]])
