"""CSV, TSV and other delimited text.

Polars reads what is well formed. What it refuses goes through Python's more forgiving reader,
which can also name the line of a fault.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables import numbers
from polrisk.tables.cells import Cells
from polrisk.tables.column_types import typed
from polrisk.tables.decoding import HEAD_BYTES, Content
from polrisk.tables.dialect import SPACES, find_separator, first_rows, split_rows, with_row_names
from polrisk.tables.escape import escaped, unescaped
from polrisk.tables.header import SEARCHED_ROWS
from polrisk.tables.header_rows import Header, read_header
from polrisk.tables.ids import are_plain
from polrisk.tables.locate import extension
from polrisk.tables.margins import trimmed
from polrisk.tables.names import column_names
from polrisk.tables.options import Options, option
from polrisk.tables.stored import may_be_stored
from polrisk.util.arrays import as_expr

SEPARATOR_BY_EXTENSION = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
PARSED_AS = {"text": pl.String, "integer id": pl.String, "integer": pl.Int64, "float": pl.Float64}
PLAIN_INTEGER = re.compile("0|-?[1-9][0-9]{0,17}")
PLAIN_FLOAT = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")


class Layout(NamedTuple):
    """What the start of a file tells."""

    separator: str
    header: Header
    names: list[str]
    body: list[list[str]]
    """The first rows of data."""
    suits_polars: bool
    may_be_stored: bool


def read_delimited(content: Content, options: Options) -> pl.DataFrame:
    head = _plain_head(content, options)
    text = content.text(options.encoding) if head is None else None
    layout = find_layout(head or text or "", options)
    for doubt in layout.header.doubts:
        content.warn(doubt)
    cells = None
    if layout.suits_polars and text is None:
        cells = read_fast(content.path.absolute(), layout, options)
    if cells is None:
        text = content.text(options.encoding) if text is None else text
        cells = read_fast(text.encode(), layout, options) if layout.suits_polars else None
        cells = _read_slowly(text, layout, options) if cells is None else cells
    return typed(trimmed(cells, options, content.warn), options)


def find_layout(text: str, options: Options) -> Layout:
    sample = _whole_lines(text, 16 * HEAD_BYTES)
    separator = find_separator(sample, options)
    rows = first_rows(sample, separator, options)
    is_stored = may_be_stored(rows, separator, options)
    rows, doubts = with_row_names(rows, sample, separator)
    header = read_header(rows, options, is_stored)
    cells = header.cells
    if any(cell.startswith("'") for cell in cells):
        untrimmed = next(c for line, c, _ in split_rows(sample, separator) if line == header.line)
        plain = unescaped(pl.Series(untrimmed)).fill_null("")
        spelled = dict(zip(map(str.strip, untrimmed), plain, strict=True))
        cells = [spelled.get(cell, cell) for cell in cells]
    return Layout(
        separator,
        header._replace(doubts=doubts + header.doubts),
        column_names(cells, options.wanted),
        [row.cells for row in rows if row.line > header.last_line],
        separator != SPACES and separator.isascii() and f'{separator} "' not in sample,
        is_stored,
    )


def _cells(columns: list[pl.Series], lines: pl.Series, layout: Layout, options: Options) -> Cells:
    named = {
        name: unescaped(column, not options.is_id(name)) if column.dtype == pl.String else column
        for name, column in zip(layout.names, columns, strict=True)
    }
    return Cells(
        named,
        lines,
        separator=layout.separator,
        implies_point=layout.separator in (",", SPACES),
        proven_decimal="." if any(column.dtype.is_float() for column in columns) else None,
        may_be_stored=layout.may_be_stored,
    )


def _plain_head(content: Content, options: Options) -> str | None:
    """The start of a long file, if polars can read the file as it lies."""
    if not content.is_plain or options.encoding or len(content.head) < HEAD_BYTES:
        return None
    try:
        head = codecs.getincrementaldecoder("utf-8-sig")().decode(content.head)
    except UnicodeDecodeError:
        return None
    is_enough = head.count("\n") > 20 + (options.header or 0)
    return _whole_lines(head, HEAD_BYTES // 4 - 1) if is_enough and "\0" not in head else None


def _whole_lines(text: str, size: int) -> str:
    """At least `size` characters, and 20 lines if there are as many."""
    end = text.find("\n", size)
    if end < 0:
        return text
    return text[: end + 1] if text.count("\n", 0, end) > 20 else text[: text.rfind("\n") + 1]


def read_fast(
    source: Path | bytes, layout: Layout, options: Options, forecast: Sequence[str] | None = None
) -> Cells | None:
    """Parse at once the columns whose first rows show plain numbers, or else none of them."""
    separator, header, names = layout[:3]
    forecast = forecast or forecast_types(layout, options)
    for kinds in dict.fromkeys([tuple(forecast), ("text",) * len(names)]):
        scan = pl.scan_csv(
            source,
            has_header=False,
            separator=separator,
            skip_lines=header.last_line,
            schema={str(place): PARSED_AS[kind] for place, kind in enumerate(kinds)},
            missing_columns="insert",
            glob=False,
        )
        # Polars reads 007 as 7, so integer ids are read as text and checked by their lengths.
        places = [place for place, kind in enumerate(kinds) if kind == "integer id"]
        ids = [pl.nth(place).cast(pl.Int64) for place in places]
        lengths = [pl.nth(place).str.len_bytes().alias(f"length{place}") for place in places]
        try:
            frame = scan.with_columns(*ids, *lengths).collect()
        except (pl.exceptions.PolarsError, OSError):
            continue
        columns = frame.get_columns()[: len(names)]
        for place in places:
            columns[place] = columns[place].rechunk()
        if all(are_plain(columns[place], frame[f"length{place}"]) for place in places):
            first = header.last_line + 1
            lines = pl.int_range(first, first + frame.height, dtype=pl.UInt32, eager=True)
            return _cells(columns, lines, layout, options)
    return None


def forecast_types(layout: Layout, options: Options) -> list[str]:
    """A key of `PARSED_AS` for each column."""
    return [_forecast(name, place, layout.body, options) for place, name in enumerate(layout.names)]


def _forecast(name: str, place: int, body: list[list[str]], options: Options) -> str:
    cells = [row[place] for row in body if place < len(row) and row[place]]
    if len(body) < SEARCHED_ROWS // 2 or not cells:
        return "text"
    if all(map(PLAIN_INTEGER.fullmatch, cells)):
        return "integer id" if options.is_id(name) else "integer"
    if options.is_id(name) or options.decimal == "," or not all(map(PLAIN_FLOAT.fullmatch, cells)):
        return "text"
    if all(re.match(numbers.MONTH_AND_YEAR, cell) for cell in cells):
        return "text"
    proves_point = any("." in c and not re.match(numbers.MAY_BE_THOUSANDS, c) for c in cells)
    return "float" if proves_point else "text"


def _read_slowly(text: str, layout: Layout, options: Options) -> Cells:
    separator, header, width = layout.separator, layout.header, len(layout.names)
    lines, rows = [], []
    for line, cells, _ in split_rows(text, separator):
        if line <= header.last_line or (not cells and width > 1):
            continue
        # Between runs of blanks, nothing shows which cell of a short row is the missing one.
        if "".join(cells[width:]).strip() or (separator == SPACES and len(cells) < width):
            raise TreeError(
                f"There are {len(cells)} cells on line {line}, but {width} in the header on line "
                f"{header.line}. Quote cells that hold {separator!r}, such as numbers with a "
                f"decimal comma. If the header or the separator is another, name it, as in "
                f"{option('header', 3)} or {option('separator', ';')}."
            )
        lines.append(line)
        rows.append(cells[:width] + [""] * (width - len(cells)))
    columns = [pl.Series([row[n] for row in rows], dtype=pl.String) for n in range(width)]
    return _cells(columns, pl.Series(lines, dtype=pl.UInt32), layout, options)


def write_delimited(table: pl.LazyFrame, path: Path) -> None:
    schema = table.collect_schema()
    texts = [
        name for name, dtype in schema.items() if dtype in (pl.String, pl.Categorical, pl.Enum)
    ]
    header = pl.select(escaped(pl.lit(pl.Series(schema.names(), dtype=pl.String)))).to_series()
    safe = table.with_columns(escaped(as_expr(name).cast(pl.String)).alias(name) for name in texts)
    renames = {old: new for old, new in zip(schema, header, strict=True) if old != new}
    safe.rename(renames).sink_csv(path, separator=SEPARATOR_BY_EXTENSION.get(extension(path), ","))
