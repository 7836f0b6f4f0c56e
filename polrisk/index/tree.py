"""Checking and indexing a parent-child table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import TreeError, unknown_column
from polrisk.index.ids import comparable, without_decimals
from polrisk.index.indexed import Indexed
from polrisk.index.matching import Match, match
from polrisk.index.probabilities import conclude, judge
from polrisk.index.problems import Problems
from polrisk.index.roots import settle_roots, with_roots
from polrisk.index.table import Table
from polrisk.index.tree_blocks import Layout, lay_out
from polrisk.util import progress
from polrisk.util.arrays import Ints
from polrisk.util.columns import as_stated
from polrisk.util.threads import over_spans

# Only ever suggestions: `p` is the probability in some files and the parent in others.
LIKELY = {
    "node": r"(node|child|vertex|state|scenario)(_?(id|name|no))?|id|name|n|no|sc|to",
    "parent": r".*(parent|ancestor|pred|father|mother|pai|padre|vater).*|p|from",
    "prob": r".*(prob|weight|wahrsch|likelihood).*|p|pr",
}


@dataclass(frozen=True)
class Shape:
    """Which columns make a table a tree."""

    node: str = "node"
    parent: str = "parent"
    prob: str | None = "prob"
    by: tuple[str, ...] = ()
    normalize: bool = False

    @classmethod
    def of(
        cls,
        node: str,
        parent: str,
        prob: str | None,
        by: str | Sequence[str] | None,
        normalize: bool,
    ) -> Shape:
        """From the keywords as users give them."""
        several = isinstance(by, Iterable) and not isinstance(by, str)
        groups: tuple[Any, ...] = () if by is None else tuple(by) if several else (by,)
        shape = cls(node, parent, prob, groups, normalize)
        if odd := [name for name in shape.columns if not isinstance(name, str)]:
            raise TreeError(f"node, parent, prob and by take column names, not {odd[0]!r}.")
        if odd := [name for name in shape.columns if is_pattern(name)]:
            raise TreeError(
                f"Polars reads the name {odd[0]!r} as a pattern, so that column cannot serve as "
                "node, parent, prob or by. Rename it."
            )
        if not isinstance(normalize, bool | np.bool_):
            raise TreeError(f"normalize must be True or False, not {normalize!r}.")
        if len(set(shape.columns)) < len(shape.columns):
            raise TreeError(
                f"node, parent, prob and by must name different columns: {shape.columns}."
            )
        return shape

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [*self.by, self.node]

    @property
    def columns(self) -> list[str]:
        return [*self.keys, self.parent, *([] if self.prob is None else [self.prob])]

    def check_present(self, present: Sequence[str]) -> None:
        roles = [("node", self.node), ("parent", self.parent), ("prob", self.prob)]
        others = [name for name in present if name not in self.columns]
        problems = []
        for role, name in roles + [("by", name) for name in self.by]:
            if name is not None and name not in present:
                pattern = LIKELY.get(role, "(?!)")
                likely = [c for c in others if re.fullmatch(pattern, c.strip(), re.IGNORECASE)]
                equal = ", or pass prob=None for equal probabilities" if role == "prob" else ""
                problems.append(
                    f"{unknown_column(name, present, likely)} Name the right one with "
                    f"{role}= (--{role} on the command line){equal}."
                )
        if problems:
            raise TreeError(*problems)


def is_pattern(name: str) -> bool:
    """Whether polars takes a column's name for a selection of columns."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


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
        report_cycles(_on_cycles(layout, parent_row), problems)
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


def report_cycles(rows: Ints, problems: Problems) -> None:
    rule = "A cycle: following the parents never reaches a root"
    problems.add(rule, rows, "Correct one of these nodes' parents.")


def blank_ids(ids: pl.Series) -> Ints:
    if ids.dtype == pl.String:
        return (ids.str.len_bytes().fill_null(0) == 0).arg_true().to_numpy()
    return ids.is_null().arg_true().to_numpy() if ids.null_count() else np.empty(0, dtype=np.intp)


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


def _on_cycles(layout: Layout, parent_row: Ints) -> Ints:
    """Jumping far enough up from a row that no root reaches lands on its cycle."""
    lost = np.flatnonzero((layout.graph.depth == 0) & (parent_row >= 0))
    jump = np.searchsorted(lost, parent_row[lost])
    for _ in range(len(lost).bit_length()):
        jump = jump[jump]
    return lost[np.unique(jump)]
