"""Files that `write_table` may have written, in which an odd row is as likely data as not.

Such a file loses only a first row of units and the summaries that close it. These rules are part
of the stored format: they may be narrowed, but a wider one would cost some stored table a row.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.tables import numbers
from polrisk.tables.cells import Cells
from polrisk.tables.header import Row
from polrisk.tables.names import folded
from polrisk.tables.options import Options
from polrisk.tables.statistics import Statistic, statistic
from polrisk.tables.summaries import FEW_ROWS
from polrisk.util.arrays import Bools, Floats

CLOSING_ROWS = 20
CLOSING_LABEL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt\w*|totale|totaal|somme|suma|soma|итого|合计|合計"
    r"|mean|average|avg|expected( value)?|mittelwert|moyenne|m[eé]dia|promedio|mediana?"
    r"|m([ií]n|[aá]x)(imum|imo|ima)?|sd|std|std?\.? ?dev|standard deviation|variance|count"
    r"|[pq] ?[0-9]{1,2}(\.[0-9])?|[0-9.]+(%|th percentile))[:. ]*",
    re.IGNORECASE,
)
WRITTEN_NUMBERS = (r"(-?[0-9]+)?", r"(-?[0-9]+(\.[0-9]+|(\.[0-9]+)?e[+-]?[0-9]+)|NaN|-?inf)?")
"""A column is written as integers throughout, or as floats."""


def may_be_stored(rows: Sequence[Row], separator: str, options: Options) -> bool:
    """By the first rows of delimited text, and what the caller knows that they must hold."""
    rows = [row for row in rows if row.cells]
    if not options.keeps_stored or separator not in ",\t|":
        return False
    if len(rows) < 2 or any(len(row.cells) != len(set(rows[0].cells)) for row in rows):
        return False
    body = [row.cells for row in rows[1:] if row.filled]
    columns = dict(zip(rows[0].cells, zip(*body, strict=True), strict=False))
    columns = {folded(name): cells for name, cells in columns.items()} | columns
    names = options.link[0], options.prob or ""
    nodes, probs = (columns.get(name) or columns.get(folded(name), ()) for name in names)
    if options.known is not None and nodes:
        return nodes[0].lstrip("'") in options.known.cast(pl.String).str.strip_chars()
    if options.prob is None:
        return True
    is_written = any(all(re.fullmatch(form, cell) for cell in probs) for form in WRITTEN_NUMBERS)
    return bool(probs) and all(nodes) and is_written


def are_units(names: Sequence[str], rows: Sequence[Sequence[str]], options: Options) -> bool:
    """Whether the first row has no figure and no id, and its words stand above numbers."""
    if any(cell.startswith("'") for cell in rows[0]):
        return False
    columns = [
        pl.Series([row[place] if place < len(row) else "" for row in rows]).replace("", None)
        for place in range(len(names))
    ]
    ids = {folded(name) for name in options.ids}
    keys = [c for c, n in zip(columns, names, strict=True) if folded(n) in ids or options.is_id(n)]
    keys = keys or columns[:1]
    filled = [column for column in columns if column[0] is not None]
    if any(_are_numbers(column[:1]) and column[0] not in "-–—" for column in filled):
        return False
    for key in (key for key in keys if key[0] is not None):
        if not _are_numbers(key[1:]) or any(key[0] in other[1:] for other in keys):
            return False
    return any(_are_numbers(column[1:]) for column in filled)


def closing_summaries(cells: Cells, values: Floats, options: Options) -> range:
    """The last rows, if one of them agrees with all above, or if a tree links them to nothing."""
    ids = {name: column for name, column in cells.columns.items() if options.is_id(name)}
    end, kinds = len(cells), list[Statistic]()
    for row in range(end - 1, max(end - 1 - CLOSING_ROWS, 1), -1):
        if (kind := _closing_kind(cells, row, ids)) is None:
            break
        kinds.insert(0, kind)
    # P10 may well be the name of a path.
    for start in (row for row in range(end - len(kinds), end) if kinds[row - end].level is None):
        pairs = ((kinds[row - end], values[row]) for row in range(start, end))
        if any(_agrees(values[:start], own, kind).any() for kind, own in pairs):
            return range(start, end)
    if kinds:
        is_tree = set(options.link) <= ids.keys() and all(kind.level is None for kind in kinds)
        return range(end - len(kinds) * is_tree, end)
    filled = [name for name, column in cells.columns.items() if column[-1] is not None]
    sums = _is_close(values[-1], np.nansum(values[:-1], axis=0))
    return range(end - (sums.sum() == len(filled)), end)


def _closing_kind(cells: Cells, row: int, ids: dict[str, pl.Series]) -> Statistic | None:
    """By the row's first cell, unless that recurs, or ids link the row to others."""
    filled = {name: column for name, column in cells.columns.items() if column[row] is not None}
    if not filled:
        return None
    name, column = next(iter(filled.items()))
    if not isinstance(label := column[row], str) or not CLOSING_LABEL.fullmatch(label):
        return None
    others = [other for key, other in ids.items() if key != name]
    is_linked = any(c[row] is not None or (c.dtype == pl.String and label in c) for c in others)
    return None if is_linked or (column == label).sum() > 1 else statistic(label)


def _agrees(above: Floats, stated: Floats, kind: Statistic) -> Bools:
    agrees = np.zeros(len(stated), dtype=np.bool_)
    for place, column in enumerate(above.T if kind.level is None else ()):
        data = column[np.isfinite(column)]
        is_telling = len(data) > 1 if kind.is_total else len(data) > FEW_ROWS and np.ptp(data)
        if is_telling and data.any():
            agrees[place] = any(_is_close(stated[place], f(data, axis=0)) for f in kind.functions)
    return agrees


def _is_close(stated: Floats, exact: Floats) -> Bools:
    """Sheets show rounded figures."""
    with np.errstate(invalid="ignore"):
        return np.abs(stated - exact) <= 5e-3 * np.abs(exact)


def _are_numbers(text: pl.Series) -> bool:
    return numbers.misfits(text, None).is_empty()
