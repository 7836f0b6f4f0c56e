"""Refusing to replace a workbook that was read, if the table is not all that it holds."""

from __future__ import annotations

import contextlib
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from polrisk.errors import TreeError
from polrisk.tables.decoding import check_unpacked

SHEET = re.compile(r"(?:work|chart|dialog|macro)sheets/[^/]+\.xml$")
ROW, VALUE, FORMULA = (
    re.compile(rb"<(?:\w+:)?" + tag) for tag in (b"row[ >]", b"(?:v|is)>", b"f[ >/]")
)
OTHER_ROWS = "rows beside the table, such as a title, notes or totals"
OTHER_PARTS = {
    "comments": re.compile(r"(?i)comments?[^/]*\.xml$"),
    "charts or pictures": re.compile(r"drawings/"),
    "pivot tables": re.compile(r"pivotTables/"),
    "macros": re.compile(r"vbaProject"),
}


def check_only_a_table(book: Path) -> None:
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(book) as archive:
        parts = archive.namelist()
        lost = ["other sheets"] * (len(list(filter(SHEET.search, parts))) > 1)
        lost += ["formulas"] * any(map(FORMULA.search, _sheets(archive)))
        lost += [what for what, part in OTHER_PARTS.items() if any(map(part.search, parts))]
        if lost:
            raise refusal(book, " and its ".join(lost))


def check_only_rows(book: Path, rows: int) -> None:
    """Refuse a sheet with more than a header and so many `rows`."""
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(book) as archive:
        lines = (line for sheet in _sheets(archive) for line in ROW.split(sheet))
        if sum(VALUE.search(line) is not None for line in lines) > rows + 1:
            raise refusal(book, OTHER_ROWS)


def _sheets(archive: zipfile.ZipFile) -> Iterator[bytes]:
    check_unpacked(sum(entry.file_size for entry in archive.infolist()))
    return map(archive.read, filter(SHEET.search, archive.namelist()))


def refusal(path: Path, lost: str) -> TreeError:
    return TreeError(
        f"Cannot write {str(path)!r}: it is an input, and would lose its {lost}. "
        "Choose another name."
    )
