"""The rows of a file that summarise the others."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.tables import numbers
from polrisk.tables.cells import Cells
from polrisk.tables.figures import is_figure, is_word
from polrisk.tables.options import Options
from polrisk.tables.statistics import Statistic, statistic
from polrisk.tables.stored import closing_summaries
from polrisk.tables.summaries import FEW_ROWS, Verdict, adds_up, judge, named_rows
from polrisk.util.arrays import Floats, to_floats

MOST_LONE_ROWS = 1000
"""More are a forest of single nodes."""


def summary_rows(cells: Cells, options: Options) -> Verdict:
    if len(cells) < 3:
        return Verdict([], [])
    found, doubtful = verdict = _suspected(cells, options)
    if not found or not cells.may_be_stored:
        return verdict
    closing = closing_summaries(cells, _matrix(cells, options), options)
    kept = [row for row in found if row not in closing]
    return Verdict([row for row in found if row in closing], sorted(doubtful + kept))


def _suspected(cells: Cells, options: Options) -> Verdict:
    if (lone := _lone_nodes(cells, options)) is not None:
        return _among_nodes(lone, cells, options)
    named = _named(cells, options)
    first = next(iter(cells.columns.values()))
    ends = [row for row in (0, len(cells) - 1) if first[row] is None and row not in named]
    ends = ends if len(cells) > FEW_ROWS and first.null_count() == 1 else []
    if not named and not ends:
        return Verdict([], [])
    values = _matrix(cells, options)
    verdict = judge(named, values) if named else Verdict([], [])
    for row in ends:
        filled = [(name, cell) for name, cell in cells.row(row).items() if cell]
        is_unnamed = not any(is_word(cell) or options.is_id(name) for name, cell in filled)
        is_mean = len(cells) > FEW_ROWS + 1 and adds_up(values, row, np.nanmean) > 1
        if is_unnamed and (is_mean or adds_up(values, row) > (row == 0)):
            verdict.summaries.append(row)
    return verdict


def suspect_rows(cells: Cells, options: Options) -> list[int]:
    """Every row that `summary_rows` might find in some part of the table."""
    if (lone := _lone_nodes(cells, options)) is not None:
        return lone
    blank = next(iter(cells.columns.values())).is_null().arg_true().to_list()
    return [*blank, *(row for labels in _label_columns(cells) for row in named_rows(labels))]


def _label_columns(cells: Cells) -> list[pl.Series]:
    """The first column, and the first that names nearly every row. Remarks are no labels."""
    first, *others = cells.columns.values()
    for column in [first, *others[:3]]:
        if column.dtype == pl.String and column.null_count() <= len(column) // 10:
            sample = column.head(9).drop_nulls()
            words = sample if column is first else sample.unique()
            if 2 * sum(map(is_word, words)) > len(sample):
                return [first] if column is first else [first, column]
    return [first, *others[:1]] if first.has_nulls() else [first]


def _named(cells: Cells, options: Options) -> dict[int, Statistic]:
    named: dict[int, Statistic] = {}
    for labels in _label_columns(cells):
        if not (found := named_rows(labels)):
            continue
        # Where labels repeat, as in a long table, a repeated "total" is a category like the others.
        others = labels.clone().scatter(list(found), None).drop_nulls()
        is_category = labels.is_duplicated() & (others.n_unique() < len(others))
        if options.known is not None:
            is_category |= labels.is_in(options.known.cast(pl.String).implode())
        named = {row: kind for row, kind in found.items() if not is_category[row]} | named
    return named


def _lone_nodes(cells: Cells, options: Options) -> list[int] | None:
    """The rows with neither parent nor children. None if the table is no tree."""
    by_name = {name.casefold(): column for name, column in cells.columns.items()}
    node, parent = (cells.columns.get(n, by_name.get(n.casefold())) for n in options.link)
    if node is None or parent is None:
        return None
    is_blank = parent.is_null()
    rows = (is_blank | (parent == "-") if parent.dtype == pl.String else is_blank).arg_true()
    if len(rows) == len(cells):
        return None
    if len(rows) and node.dtype != parent.dtype:
        node, parent = node.cast(pl.String), parent.cast(pl.String)
    # Comparing is far quicker than hashing every parent.
    if len(rows) <= FEW_ROWS:
        is_named = [node[row] is not None and (parent == node[row]).any() for row in rows]
        rows = rows.filter(~pl.Series(is_named, dtype=pl.Boolean))
    else:
        rows = rows.filter(~node.gather(rows).is_in(parent.implode()).fill_null(False))
    if len(rows) and (prob := _as_numbers(cells, options.prob or "prob", options)) is not None:
        # Such are the children of a root that has no row.
        whole = 100 if (np.delete(prob, rows) > 1).any() else 1
        rows = rows.filter(~((prob[rows] >= 0) & (prob[rows] < whole)))
    return rows.to_list()


def _among_nodes(lone: list[int], cells: Cells, options: Options) -> Verdict:
    """In a tree, a lone row is a summary by its name, or by two of these: a name that may be
    one, figures that add up, and a probability that is not 1.
    """
    verdict = Verdict([], [])
    if not lone or len(lone) > MOST_LONE_ROWS:
        return verdict
    prob = options.prob or "prob"
    values = _matrix(cells, options, without=prob)
    data = np.delete(values, lone, axis=0)
    for row in lone:
        own = cells.row(row)
        label = own.get(options.link[0]) or next(filter(None, own.values()), "")
        kind, is_sure = statistic(label), own.get(prob, "1") in ("1", "1.0", "100", "100%")
        is_sum = len(data) > 2 and adds_up(np.vstack([data, values[row]]), -1) > 0
        is_forest = len(options.ids) != len(options.link)
        if (kind and kind.is_certain) or bool(kind) + is_sum + (not is_sure) > 1:
            verdict.summaries.append(row)
        elif kind or is_sum or not (is_sure or is_forest or is_figure(label)):
            verdict.doubtful.append(row)
    return verdict


def _matrix(cells: Cells, options: Options, without: str | None = None) -> Floats:
    """The columns of numbers, side by side."""
    names = [name for name in cells.columns if name != without and not options.is_id(name)]
    found = (_as_numbers(cells, name, options) for name in names)
    columns = [column for column in found if column is not None]
    return np.array(columns).reshape(len(columns), len(cells)).T


def _as_numbers(cells: Cells, name: str, options: Options) -> Floats | None:
    column = cells.columns.get(name)
    if column is not None and column.dtype == pl.String:
        point, comma = numbers.readings(column)[:2]
        prefers_comma = options.decimal == "," or (not options.decimal and cells.separator == ";")
        column = comma if point is None or (comma is not None and prefers_comma) else point
    return to_floats(column) if column is not None and column.dtype.is_numeric() else None
