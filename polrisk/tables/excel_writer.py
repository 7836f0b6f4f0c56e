"""Writing xlsx workbooks, in which text stays text and floats keep every digit."""

from __future__ import annotations

import datetime
import decimal
import math
from pathlib import Path
from typing import Any

import polars as pl

from polrisk.errors import TreeError, import_extra

MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 1_048_575, 16_384, 32_767
EXACT_INTEGERS = 10**15
"""A spreadsheet keeps 15 digits, so longer ids are stored as text."""


class _Exact(float):
    """XlsxWriter prints 16 digits, and a float may need 17."""

    def __format__(self, spec: str) -> str:
        return float.__repr__(self)


def write_excel(table: pl.LazyFrame, path: Path) -> None:
    xlsxwriter = import_extra("xlsxwriter", "excel")
    frame = table.collect()
    _check_size(frame)
    frame = frame.with_columns(c.cast(pl.String) for c in frame if _is_beyond_python(c))
    book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": str(path.parent)})
    book.use_zip64()
    sheet = _Sheet(book)
    for place, name in enumerate(frame.columns):
        sheet.write(0, place, name)
    for number, row in enumerate(frame.iter_rows(), 1):
        for place, value in enumerate(row):
            if value is not None:
                sheet.write(number, place, value)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _check_size(frame: pl.DataFrame) -> None:
    texts = [c.cast(pl.String) for c in frame if c.dtype in (pl.String, pl.Categorical, pl.Enum)]
    if frame.height > MAX_ROWS or frame.width > MAX_COLUMNS:
        cause = f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns, and the table has {frame.shape}"
    elif long := [c.name for c in texts if (c.alias("").str.len_chars() > MAX_TEXT).any()]:
        cause = f"{MAX_TEXT:,} characters in a cell, and column {long[0]!r} has more"
    else:
        return
    raise TreeError(f"A sheet holds at most {cause}. Write Parquet or CSV instead.")


def _is_beyond_python(column: pl.Series) -> bool:
    """Python's dates have years from 1 to 9999, and no nanoseconds."""
    if column.dtype not in (pl.Date, pl.Datetime):
        return False
    is_fine = column.dtype == pl.Datetime and (column.dt.nanosecond() % 1000 != 0).any()
    return is_fine or not column.dt.year().is_between(1, 9999).all()


def _is_a_float(number: float | decimal.Decimal) -> bool:
    """A decimal is one if a float gives its digits back."""
    if isinstance(number, decimal.Decimal):
        return number == decimal.Decimal(repr(float(number)))
    return math.isfinite(number)


def _is_a_serial(day: datetime.date) -> bool:
    """A spreadsheet's dates start in 1900, have no zone and end at milliseconds."""
    is_whole = getattr(day, "microsecond", 0) % 1000 == 0
    return day.year > 1900 and is_whole and not getattr(day, "tzinfo", None)


class _Sheet:
    def __init__(self, book: Any) -> None:
        self._sheet = book.add_worksheet()
        self._sheet.freeze_panes(1, 0)
        self._literal = book.add_format({"quote_prefix": True})
        self._dates = {
            datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }

    def write(self, row: int, column: int, value: Any) -> None:
        kind = type(value)
        if kind is bool:
            self._sheet.write_boolean(row, column, value)
        elif kind is int and abs(value) < EXACT_INTEGERS:
            self._sheet.write_number(row, column, value)
        elif kind in (float, decimal.Decimal) and _is_a_float(value):
            self._sheet.write_number(row, column, _Exact(value))
        elif kind in self._dates and _is_a_serial(value):
            self._sheet.write_datetime(row, column, value, self._dates[kind])
        else:
            self._write_text(row, column, str(value))

    def _write_text(self, row: int, column: int, text: str) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would copy this into the file as markup.
            self._sheet.write_rich_string(row, column, text[0], text[1], text[2:])
        else:
            # The apostrophe keeps it text even when someone edits the cell.
            is_fragile = text != text.strip() or text.startswith(("=", "+", "-", "@"))
            self._sheet.write_string(row, column, text, self._literal if is_fragile else None)
