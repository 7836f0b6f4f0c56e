"""Checking and indexing a parent-child table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.index.cycles import cycles_in_tree, report_cycles
from polrisk.index.ids import blank_ids, comparable, without_decimals
from polrisk.index.indexed import Indexed
from polrisk.index.matching import Match, match
from polrisk.index.probabilities import conclude, judge
from polrisk.index.problems import Problems
from polrisk.index.roots import settle_roots, with_roots
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.tree_blocks import lay_out
from polrisk.util import progress
from polrisk.util.arrays import Ints
from polrisk.util.columns import as_stated
from polrisk.util.threads import over_spans


def index_frame(frame: pl.DataFrame | pl.LazyFrame, shape: Shape) -> Indexed:
    """Read what the structure needs, and index it."""
    shape.check_present(frame.collect_schema().names())
    progress.report("Reading")
    return index_tree(Table.read(frame, shape.keys, shape.columns), shape)


def index_tree(table: Table, shape: Shape, grouping: str = "by=") -> Indexed:
    """Index a table, or raise one error that lists every rule it breaks.

    `grouping` is how the caller's users keep trees apart.
    """
    if not table.height:
        raise TreeError("The table has no rows. A tree needs at least a root.")
    progress.report("Indexing")
    frame, problems = table.loaded, Problems(table.labels)
    by = [frame[name] for name in shape.by]
    node, parent = comparable(frame[shape.node], frame[shape.parent])
    weights = None if shape.prob is None else as_stated(frame[shape.prob], shape.prob)
    report_blanks(node, problems)
    (parent_row, duplicates), parent = _find_parents(node, parent, by)
    report_duplicates(duplicates, problems, grouping)
    roots = _orphans(parent_row)
    is_own_parent = parent_row[roots] >= 0
    parent_row[roots] = -1
    implied = settle_roots(roots, is_own_parent, parent, by, weights, shape.normalize, problems)
    added = np.arange(table.height, table.height + implied.root.max(initial=-1) + 1)
    if len(added):
        assert shape.prob is not None
        assert weights is not None
        parent_row = np.concatenate([parent_row, np.full(len(added), -1)])
        parent_row[implied.rows] = added[implied.root]
        roots = np.concatenate([np.setdiff1d(roots, implied.rows), added])
        weights = np.concatenate([weights, np.ones(len(added))])
        table = table.extended(
            with_roots(frame, implied, shape.node, shape.parent, shape.prob, shape.by)
        )
        problems.labels = table.labels
    layout = lay_out(parent_row, roots, weights)
    if layout.reached < table.height:
        report_cycles(cycles_in_tree(layout, parent_row), problems)
    warning = None
    if weights is not None and not layout.conditional:
        warning = judge(layout.graph, weights, str(shape.prob), shape.normalize, problems, problems)
    conclude(warning, problems)
    return Indexed(table, table, layout.graph, shape.normalize, added)


def report_blanks(node: pl.Series, problems: Problems) -> None:
    problems.add("The id is missing", blank_ids(node), "Give every row an id.")


def report_duplicates(rows: Ints, problems: Problems, grouping: str = "by=") -> None:
    problems.add(
        "The id is duplicated",
        rows,
        "Give each node one row. If the table holds several trees, name what tells them apart "
        f"with {grouping}. If a node has several parents, use pr.Lattice.",
    )


def _find_parents(
    node: pl.Series, parent: pl.Series, by: Sequence[pl.Series]
) -> tuple[Match, pl.Series]:
    found = match(node, parent, by)
    if parent.dtype == pl.String:
        unmatched = parent.gather(np.flatnonzero(found.rows < 0))
        if without_decimals(unmatched, node) is not None:
            parent = without_decimals(parent, node)  # type: ignore[assignment]
            found = match(node, parent, by)
    return found, parent


def _orphans(parent_row: Ints) -> Ints:
    """The rows whose parent is no other row."""

    def search(part: slice) -> Ints:
        rows, parents = np.arange(part.start, part.stop), parent_row[part]
        return rows[(parents < 0) | (parents == rows)]

    return np.concatenate(over_spans(search, len(parent_row)))
