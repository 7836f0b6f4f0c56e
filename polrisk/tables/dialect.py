"""Splitting delimited text into rows, and finding what separates its cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from polrisk.errors import TreeError
from polrisk.tables.header import SEARCHED_ROWS, Row, named_row
from polrisk.tables.options import Options

# On a tie the first wins: commas also occur inside numbers.
SEPARATORS = "\t;|,"
SPACES = " "
"""Any run of blanks."""
DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)


def split_rows(text: str, separator: str) -> Iterator[tuple[int, list[str], int]]:
    """Each row's first line, its cells and its last line."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    # The reader closes an open quote at the end in silence. It then swallows this last row.
    end = "\0end\0"
    reader = csv.reader(itertools.chain(lines, [end]), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if cells and cells[-1].endswith(end):
                if cells == [end]:
                    return
                break
            yield last + 1, cells, reader.line_num
            last = reader.line_num
    except csv.Error:
        pass
    raise TreeError(f"A quote that opens on line {last + 1} is not closed. Correct it.")


def first_rows(text: str, separator: str, options: Options) -> list[Row]:
    """The rows in which to look for the header. Faults are left for the full reading to report."""
    rows = []
    try:
        count = SEARCHED_ROWS + (options.header or 0)
        for line, cells, last in itertools.islice(split_rows(text, separator), count):
            if line > 1 or not DECLARED.match(text):
                rows.append(Row(line, [cell.strip() for cell in cells], last))
    except TreeError:
        if not rows:
            raise
    return rows


def find_separator(text: str, options: Options) -> str:
    """The one that shows the expected names, or else splits most rows alike."""
    if options.separator:
        return options.separator
    if declared := DECLARED.match(text):
        return declared[1]
    if re.fullmatch(r"[^\n,;\t|]*\n(\s*-?[0-9]+(,[0-9]+)?\s*\n)+[-0-9,\r]*", text[:2000]):
        # One column with decimal commas.
        return ";" if "," in text[:2000] else ","
    scores = {mark: _score(text, mark, options) for mark in SEPARATORS if mark in text}
    best = max(scores, key=lambda mark: scores[mark], default=",")
    has_names, share = scores.get(best, (False, 0.0))
    if not has_names and share < 0.5:
        spaced = _score(text, SPACES, options)
        if spaced[0] or spaced[1] > 0.8 or re.match(r'"[^"\n]*" "', text):
            return SPACES
    return best if has_names or share else ","


def _score(text: str, separator: str, options: Options) -> tuple[bool, float]:
    try:
        rows = [row for row in first_rows(text, separator, options) if row.filled]
    except TreeError:
        return False, 0.0
    widths = Counter(len(row.cells) for row in rows if not row.is_comment)
    alike = max((count for width, count in widths.items() if width > 1), default=0)
    return named_row(rows, options) is not None, alike / max(widths.total(), 1)


def with_row_names(rows: list[Row], text: str, separator: str) -> tuple[list[Row], list[str]]:
    """R's write.table starts each row with its name, and gives that column no cell in the header.

    Returns the rows with that cell added, and a warning unless R's quotes leave no doubt.
    """
    header, body = rows[0] if rows else None, [row for row in rows[1:] if row.filled]
    if not header or len(body) < 2 or {len(r.cells) for r in body} != {len(header.cells) + 1}:
        return rows, []
    names = [row.cells[0] for row in body]
    is_quoted = all(line.startswith('"') for line in text.split("\n", 3)[:3])
    is_counted = any(names == [str(n + first) for n in range(len(names))] for first in (0, 1))
    # A decimal comma that is not quoted also makes one cell more.
    may_be_split = separator == "," and all(
        re.search(r",-?[0-9]+,[0-9]+(,|$)", ",".join(row.cells)) for row in body
    )
    signs = is_quoted + is_counted - may_be_split
    is_title = len(header.cells) == 1 and not (is_quoted and body[0].figures)
    is_named = all(names) and len(set(names)) == len(names) and all(r.cells[-1] for r in body)
    if is_title or not is_named or not (signs > 0 or separator == "\t"):
        return rows, []
    doubt = (
        f"the header on line {header.line} is one cell short, so each row's first cell was taken "
        "for its name, as R writes it. If it is the last column that has no name, give it one."
    )
    return [header._replace(cells=["", *header.cells]), *rows[1:]], [doubt] * (signs < 2)
