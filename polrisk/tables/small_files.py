"""Many small CSV files with one header, parsed and typed as one text.

The checks of a file cost far more than parsing it. Here they run once on all the rows, and again
only on a file that has a suspect row. Files that might read differently alone are left to that.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from polrisk.errors import TreeError, warn
from polrisk.tables import numbers
from polrisk.tables.cells import Cells
from polrisk.tables.column_types import typed
from polrisk.tables.dates import ANY_DATE
from polrisk.tables.decoding import Content, wide_encoding
from polrisk.tables.delimited import Layout, find_layout, forecast_types, read_fast
from polrisk.tables.formats import find_format
from polrisk.tables.margins import repeated_headers, trimmed, without_filler
from polrisk.tables.options import Options
from polrisk.tables.subheadings import may_continue
from polrisk.tables.summary_rows import suspect_rows
from polrisk.util.arrays import Ints

SMALL_BYTES = 1 << 20
"""On average. In larger files, the checks of each count for little."""
AMBIGUOUS = r"^[^0-9]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9]*$"


def read_together(files: Sequence[Path], options: Options) -> tuple[pl.DataFrame, Ints] | None:
    """The table and each row's file, or None if the files must be read one by one."""
    doubts: list[str] = []
    try:
        found = _read(files, options, doubts.append)
    except (TreeError, OSError, UnicodeError):
        return None
    for doubt in doubts if found else ():
        warn(doubt)
    return found


def _read(
    files: Sequence[Path], options: Options, warn: Callable[[str], None]
) -> tuple[pl.DataFrame, Ints] | None:
    first = Content(files[0])
    if find_format(first, options.format) != "csv" or len({file.suffix for file in files}) > 1:
        return None
    if sum(file.stat().st_size for file in files[:: len(files) // 9 + 1]) > 9 * SMALL_BYTES:
        return None
    encoding = options.encoding or wide_encoding(first.head) or "utf-8"
    texts = [
        Content(file).data.decode(encoding).lstrip("\ufeff").removesuffix("\x1a") for file in files
    ]
    layout = find_layout(texts[0], options)
    joined = _joined(texts, layout, options) if layout.suits_polars else None
    if joined is None or len(layout.names) < 2:
        return None
    text, heights = joined
    is_plain = layout.separator == "," and '"' not in text
    # Another file's integers may be codes such as 007.
    kinds = ["integer id" if k == "integer" else k for k in forecast_types(layout, options)]
    kinds = kinds if is_plain else ["text"] * len(kinds)
    cells = read_fast(text.encode(), layout, options, kinds)
    # A line break inside quotes would put rows in the wrong file.
    if cells is None or len(cells) != heights.sum() or f'{layout.separator} "' in text:
        return None
    for doubt in layout.header.doubts:
        warn(f"{files[0]} and the other files: {doubt}")
    file_of_row = np.repeat(np.arange(len(files)), heights)
    shift = (np.cumsum(heights) - heights)[file_of_row]
    lines = pl.Series(cells.lines.to_numpy() - shift)
    cells = without_filler(dataclasses.replace(cells, lines=pl.Series(range(len(cells)))), options)
    cells = _trimmed(cells, files, file_of_row, lines, options, warn)
    file_of_row, lines = file_of_row[cells.lines.to_numpy()], lines.gather(cells.lines)
    names = pl.Series([str(file) for file in files]).gather(file_of_row)
    table = typed(dataclasses.replace(cells, lines=lines, files=names), options, warn)
    is_alike = _read_alike(cells, table, file_of_row, is_plain, options)
    return (table, file_of_row) if is_alike else None


def _joined(texts: list[str], layout: Layout, options: Options) -> tuple[str, Ints] | None:
    """One text with the header once, and the lines of each file, if all have that header."""
    *head, _ = texts[0].split("\n", layout.header.last_line)
    start = "".join(line + "\n" for line in head)
    if len(head) != layout.header.last_line or not all(text.startswith(start) for text in texts):
        return None
    bodies = [text[len(start) :] for text in texts]
    for text, body in zip(texts, bodies, strict=True):
        cells = [cell.strip('" \r') for cell in body[: body.find("\n")].split(layout.separator)]
        if len(cells) != len(layout.names) or may_continue(cells):
            own = find_layout(text, dataclasses.replace(options, separator=layout.separator))
            if own.header != layout.header:
                return None
    bodies = [body + "\n" if body and body[-1] != "\n" else body for body in bodies]
    return start + "".join(bodies), np.array([body.count("\n") for body in bodies])


def _trimmed(
    cells: Cells,
    files: Sequence[Path],
    file_of_row: Ints,
    lines: pl.Series,
    options: Options,
    warn: Callable[[str], None],
) -> Cells:
    """`cells.lines` counts the rows of all the files, and `lines` those of each."""
    owner = file_of_row[cells.lines.to_numpy()]
    is_last = np.diff(owner, append=-1) != 0
    notes = np.flatnonzero(is_last & (cells.count_filled() == 1).to_numpy())
    suspects = [*notes, *repeated_headers(cells), *suspect_rows(cells, options)]
    dropped: list[int] = []
    for place in np.unique(owner[suspects]):
        start, stop = np.searchsorted(owner, [place, place + 1])
        own = lines.gather(cells.lines[start:stop])
        columns = {name: column[start:stop] for name, column in cells.columns.items()}
        doubts: list[str] = []
        part = trimmed(
            dataclasses.replace(cells, columns=columns, lines=own), options, doubts.append
        )
        for doubt in doubts:
            warn(f"{files[place]}: {doubt}")
        dropped += list(start + np.flatnonzero(~np.isin(own, part.lines)))
    return cells.without(dropped)


def _read_alike(
    cells: Cells, table: pl.DataFrame, file_of_row: Ints, is_plain: bool, options: Options
) -> bool:
    """Whether no file owes its decimal mark to another, or lost a type to another's spelling."""
    is_ambiguous, is_proof = np.zeros((2, len(cells)), dtype=np.bool_)
    marks: set[str] = set()
    for name, text in cells.columns.items():
        dtype = table.schema[name]
        if text.dtype != pl.String or options.is_id(name):
            continue
        if dtype == pl.String:
            has_types = text.str.contains(rf"^({ANY_DATE}|(?i:true|false)|[^A-Za-z]*[0-9]\W*)$")
            found = numbers.readings(text)
            if has_types.any() and found.point is None and found.comma is None:
                return False
        elif dtype.is_numeric() and not is_plain and not options.decimal:
            ambiguous = text.str.contains(AMBIGUOUS).fill_null(False).to_numpy()
            for mark in ".,":
                has_mark = text.str.contains(f"[{mark}][0-9][^.,]*$").fill_null(False).to_numpy()
                is_proof |= has_mark & ~ambiguous
                marks.update(mark * bool((has_mark & ~ambiguous).any()))
            if not cells.implies_point or text.str.contains(",", literal=True).any():
                is_ambiguous |= ambiguous
    is_proof &= len(marks) == 1
    return bool(np.isin(file_of_row[is_ambiguous], file_of_row[is_proof]).all())
