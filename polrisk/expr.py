"""Risk and expectation as expressions on any parent-child table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import polars as pl

from polrisk.analysis.risk import expectation_of, risk_of
from polrisk.engine.position import Position
from polrisk.errors import EXAMPLES, MeasureError, TreeError
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.tree import index_tree
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure
from polrisk.measures.base.parameters import Parameter
from polrisk.util.arguments import flag
from polrisk.util.arrays import Column, Floats, Ints, column_key, is_pattern, name_of, to_series
from polrisk.util.columns import Engine, check_engine
from polrisk.util.frames import frozen
from polrisk.util.groups import Groups, on_groups


def risk(
    value: Column,
    measure: Measure,
    *,
    node: Column = "node",
    parent: Column = "parent",
    prob: Column | None = "prob",
    normalize: bool = False,
    loss: bool = False,
    flows: bool = False,
    discount: Parameter = 1,
    engine: Engine = "auto",
) -> pl.Expr:
    """`Tree.risk` as an expression named `risk`. With `.over(...)`, each group is a tree.

    >>> books = pl.DataFrame({
    ...     "book": ["a", "a", "a", "b", "b"],
    ...     "node": [1, 2, 3, 1, 2],
    ...     "parent": [None, 1, 1, None, 1],
    ...     "prob": [1.0, 0.5, 0.5, 1.0, 1.0],
    ...     "pnl": [None, 4, -6, None, 3],
    ... })
    >>> books.select(pr.risk("pnl", pr.WorstCase()).over("book"))["risk"].to_list()
    [6.0, -4.0, 6.0, -3.0, -3.0]
    """
    if isinstance(value, list | tuple) or isinstance(measure, Mapping):
        raise MeasureError(
            "An expression gives one column. Write one for each value and measure, or use "
            "pr.Tree(frame).risk(...), which takes several."
        )
    require_measure(measure)
    position = Position(frozen(value), loss, flows, discount)
    return _on_each_group(
        lambda indexed: risk_of(indexed, position, measure),
        position,
        [node, parent, prob],
        normalize,
        engine,
        measure._columns(),
        "risk",
    )


def expectation(
    value: Column,
    under: Column | None = None,
    *,
    node: Column = "node",
    parent: Column = "parent",
    prob: Column | None = "prob",
    normalize: bool = False,
    loss: bool = False,
    flows: bool = False,
    discount: Parameter = 1,
    engine: Engine = "auto",
) -> pl.Expr:
    """`Tree.expectation` as an expression named `expectation`."""
    flag(loss, "loss")
    position, under = Position(frozen(value), True, flows, discount), frozen(under)
    return _on_each_group(
        lambda indexed: expectation_of(indexed, position, under),
        position,
        [node, parent, prob],
        normalize,
        engine,
        [] if under is None else [under],
        "expectation",
    )


class _GroupTable(Table):
    """Its trees are told apart by their numbers, and named in messages by their keys."""

    groups: Groups

    def extended(self, loaded: pl.DataFrame) -> Table:
        table = cast(_GroupTable, super().extended(loaded))
        table.groups = self.groups
        return table

    def labels(self, rows: Ints) -> list[str]:
        shown = self.loaded.select(self.keys)[rows[:EXAMPLES]]
        return [
            f"{node!r}{self.groups.whereabouts(number[0] if number else 0)}"
            for *number, node in shown.iter_rows()
        ]


def _on_each_group(
    compute: Callable[[Indexed], Floats],
    position: Position,
    structure: Sequence[Column | None],
    normalize: bool,
    engine: Engine,
    others: Sequence[Column],
    name: str,
) -> pl.Expr:
    """All groups go to one call, which indexes them as one forest."""
    check_engine(engine)
    flag(normalize, "normalize", TreeError)
    if engine == "polars":
        raise MeasureError(
            "An expression cannot know its tree's depth in advance, so it has no native form. "
            'Use pr.Tree(frame, by=...).risk(..., engine="polars"), or engine="auto" here.'
        )
    position.warn_of_a_rate()
    others = [*position.columns, *others]
    node, parent, prob = map(frozen, structure)
    given: list[Any] = [node, parent, *([] if prob is None else [prob])]

    def run(groups: Groups) -> pl.Series:
        rows, sizes, fields = groups.rows, groups.sizes, groups.packed.fields
        if not rows.height:
            return to_series("", np.empty(0))
        names = [name_of(column) for column in given]
        taken = [*names, "group", *fields.values()]
        if len(set(taken)) < len(taken) or any(map(is_pattern, names)):
            names = ["node", "parent", "prob"][: len(given)]
        named = {name: groups.read(column) for name, column in zip(names, given, strict=True)}
        by = {"group": np.repeat(np.arange(len(sizes)), sizes)} if len(sizes) > 1 else {}
        shape = Shape.of(names[0], names[1], (*names, None)[2], tuple(by), normalize)
        known = {column_key(column): fields[column_key(column)] for column in others}
        table = _GroupTable(rows.with_columns(**named, **by), shape.keys, known=known)
        table.groups = groups
        indexed = index_tree(table, shape, ".over(...)")
        if isinstance(position.discount, str | pl.Expr):
            position.warn_of_a_rate(indexed)
        return to_series("", compute(indexed)[: rows.height])

    return on_groups([*given, *others], run, name, by_row=True)
