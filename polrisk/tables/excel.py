"""Reading xlsx workbooks."""

from __future__ import annotations

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from polrisk.errors import TreeError, import_extra
from polrisk.tables.cells import Cells, as_text
from polrisk.tables.column_types import typed
from polrisk.tables.decoding import Content, check_unpacked
from polrisk.tables.header import SEARCHED_ROWS, Row
from polrisk.tables.header_rows import read_header
from polrisk.tables.margins import trimmed
from polrisk.tables.names import column_names, count_wanted
from polrisk.tables.options import Options, option

# How xlsx spells control characters, and an underscore that would be taken for one.
ESCAPED = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_")
MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")


def read_excel(content: Content, options: Options) -> pl.DataFrame:
    openpyxl = import_extra("openpyxl", "excel")
    with _reporting_damage():
        may_be_stale, has_inline_text = _inspect(content.data)
        book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
        sheet = _choose_sheet(book, options)
        rows, merged = list(_values(sheet)), _merged_ranges(sheet)
        if may_be_stale:
            formulas = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True)
            _refuse_uncalculated(formulas[sheet.title], rows)
    is_stored = options.keeps_stored and has_inline_text
    first_rows = _as_rows(rows[: SEARCHED_ROWS + (options.header or 0)])
    header = read_header(first_rows, options, is_stored, "row")
    for doubt in header.doubts:
        content.warn(doubt)
    _fill_merged(rows, merged, header.last_line)
    lines = range(header.last_line + 1, len(rows) + 1)
    width = max([len(header.cells), *map(len, rows[header.last_line :])])
    names = column_names(header.cells + [""] * (width - len(header.cells)), options.wanted)
    places = {name: place for place, name in enumerate(names)}
    data = trimmed(_cells(rows, lines, places, options, is_stored), options, content.warn)
    if len(data) < len(lines):
        # A word in a row that was left out must not decide a column's type.
        places = {name: places[name] for name in data.columns}
        data = _cells(rows, data.lines.to_list(), places, options, is_stored)
    return typed(data, options)


def _cells(
    rows: list[list[Any]],
    lines: Sequence[int],
    places: dict[str, int],
    options: Options,
    is_stored: bool,
) -> Cells:
    cells = Cells({}, pl.Series(lines, dtype=pl.UInt32), "row", may_be_stored=is_stored)
    body = [rows[line - 1] for line in lines]
    for name, place in places.items():
        values = [row[place] if place < len(row) else None for row in body]
        cells.add(name, values, options.is_id(name))
    return cells


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They concern styles and other things that are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (TreeError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and its parsers raise
        raise TreeError(f"It is not an xlsx workbook, or it is damaged ({error}).") from None


def _inspect(data: bytes) -> tuple[bool, bool]:
    """Check the size. Tell if there are formulas that wait to be calculated on opening, and if
    text lies in the cells themselves, as `write_table` leaves it and no spreadsheet does.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(entry.file_size for entry in archive.infolist()))
        parts = archive.namelist()
        books = [archive.read(part) for part in parts if part.endswith("workbook.xml")]
        sheets = (archive.read(part) for part in parts if "worksheets/" in part)
        may_be_stale = any(b"fullCalcOnLoad" in book for book in books) and any(
            re.search(rb"<(\w+:)?f[ >]", sheet) for sheet in sheets
        )
        return may_be_stale, "xl/sharedStrings.xml" not in parts


def _refuse_uncalculated(formulas: Any, rows: list[list[Any]]) -> None:
    """Programs that write formulas store 0 or nothing as their results."""
    formulas.reset_dimensions()
    results = {
        cell.coordinate: row[place] if place < len(row) else None
        for row, cells in zip(rows, formulas.iter_rows(), strict=False)
        for place, cell in enumerate(cells)
        if cell.data_type == "f"
    }
    if results and not any(results.values()):
        raise TreeError(
            f"Its formulas, such as that in {next(iter(results))}, have never been calculated. "
            "Open the workbook in a spreadsheet and save it."
        )


def _choose_sheet(book: Any, options: Options) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        by_place = {str(place): sheet for place, sheet in enumerate(sheets.values(), 1)}
        by_name = {title.casefold(): sheet for title, sheet in sheets.items()}
        if (sheet := (by_place | by_name).get(str(options.sheet).casefold())) is None:
            raise TreeError(
                f"There is no sheet {options.sheet!r}. The sheets, counted from 1, are "
                f"{', '.join(map(repr, sheets))}."
            )
        return sheet
    shown = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    scores = {sheet.title: _score(sheet, options) for sheet in shown or sheets.values()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and any(scores[best[0]]):
        raise TreeError(
            f"Several sheets could be meant: {', '.join(map(repr, best))}. Name one, as in "
            f"{option('sheet', best[0])}."
        )
    return sheets[best[0]]


def _score(sheet: Any, options: Options) -> tuple[int, bool, bool]:
    """How many wanted columns it has, whether it looks like a table, and if it has anything."""
    rows = _as_rows(list(itertools.islice(_values(sheet), SEARCHED_ROWS)))
    names = max((count_wanted(row.cells, options.wanted) for row in rows), default=0)
    is_table = sum(bool(row.figures) for row in rows) > 1
    return names, is_table or names > 1, any(row.filled for row in rows)


def _values(sheet: Any) -> Iterator[list[Any]]:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        row = [_text(cell) if type(cell.value) is str else cell.value for cell in cells]
        while row and row[-1] is None:
            row.pop()
        yield row


def _merged_ranges(sheet: Any) -> list[tuple[int, ...]]:
    """Left, top, right and bottom, from 1. A sheet that is opened read-only does not list them."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        return [range_boundaries(found.decode()) for found in MERGED.findall(source.read())]


def _fill_merged(rows: list[list[Any]], merged: list[tuple[int, ...]], header: int) -> None:
    """A cell that spans rows of data, such as the parent of several nodes, stands in each."""
    filled = [bool(row) for row in rows]
    for left, top, _, bottom in merged:
        if header < top <= len(rows) and left <= len(rows[top - 1]):
            for row in itertools.compress(rows[top:bottom], filled[top:bottom]):
                row += [None] * (left - len(row))
                row[left - 1] = rows[top - 1][left - 1]


def _text(cell: Any) -> str | None:
    """Trimmed, unless it was entered with a leading apostrophe."""
    text = ESCAPED.sub(lambda code: chr(int(code[1], 16)), cell.value)
    is_padded = text != text.strip()
    return (text.strip() if is_padded and not cell.style_array.quotePrefix else text) or None


def _as_rows(rows: list[list[Any]]) -> list[Row]:
    return [
        Row(line, [(as_text(value) or "").removesuffix(" 00:00:00") for value in row], line)
        for line, row in enumerate(rows, 1)
    ]
