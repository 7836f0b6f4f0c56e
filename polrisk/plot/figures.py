"""One position under one measure, seen from one node: the figures behind every picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.analysis.acceptance import what_is_read
from polrisk.analysis.contributions import sum_of
from polrisk.analysis.duality import Dual, worst_case
from polrisk.analysis.risk import risk_of
from polrisk.engine.position import Position
from polrisk.errors import PolriskError, TreeError, broken_rule
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure, spelled
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.expectation import Expectation
from polrisk.methods.base import Scenarios
from polrisk.methods.risk import risk_columns
from polrisk.plot.formatting import plain, rounded
from polrisk.util.arrays import Bools, Column, Floats, Ints
from polrisk.util.columns import as_numbers

Values = Column | Sequence[Column]
"""A column, or a list of them whose sum is meant."""


@dataclass(frozen=True, eq=False)
class View:
    """What follows the node `start`."""

    indexed: Indexed
    start: int
    note: str = ""
    """What a reader must know about the choice of that node."""

    @classmethod
    def of(cls, indexed: Indexed, start: Any = None) -> View:
        roots = indexed.graph.roots
        if start is not None:
            row = _find(indexed, start)
            return cls(indexed, row, f"From node {indexed.labels(np.array([row]))[0]} on.")
        row = int(roots.min())
        if len(roots) == 1:
            return cls(indexed, row)
        first = indexed.labels(np.array([row]))[0]
        return cls(indexed, row, f"This is the first of {len(roots):,} roots, {first}.")

    @property
    def graph(self) -> Graph:
        return self.indexed.graph

    @cached_property
    def prob(self) -> Floats:
        """Each node's probability, given the start."""
        return self.spread(self.graph.cond_prob)

    @cached_property
    def inside(self) -> Bools:
        """The start and all that follows it, however unlikely."""
        inside = np.zeros(self.graph.size, dtype=np.bool_)
        inside[self.start] = True
        for block in self.graph.blocks():
            inside[block.child_rows()[block.at_parents(inside)]] = True
        return inside

    @cached_property
    def stages(self) -> dict[int, Ints]:
        """The rows inside, by stage."""
        rows = np.flatnonzero(self.inside)
        rows = rows[np.argsort(self.graph.depth[rows], kind="stable")]
        numbers, firsts = np.unique(self.graph.depth[rows], return_index=True)
        return dict(zip(numbers.tolist(), np.split(rows, firsts[1:]), strict=True))

    def spread(self, factor: Floats) -> Floats:
        """The product of `factor` over the edges from the start, summed over a lattice's paths."""
        graph, factor = self.graph, np.nan_to_num(factor)
        product = np.zeros(graph.size)
        product[self.start] = 1
        for stage in graph.stages[graph.depth[self.start] :]:
            for block in stage:
                flow = block.at_edges(factor) * block.at_parents(product)[:, None]
                np.add.at(product, block.child_rows().ravel(), flow.ravel())
        return product

    def ids(self, rows: Ints) -> list[str]:
        nodes = self.indexed.nodes
        return [plain(node) for node in nodes.evaluate(nodes.keys[-1]).gather(rows)]

    def column(self, column: Column) -> pl.Series:
        return self.indexed.column(one_column(column))

    def numbers(self, column: Column) -> Floats:
        """A column to draw, with NaN for whatever is not finite."""
        values = as_numbers(self.column(column), column)
        return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True, eq=False)
class Study:
    view: View
    parts: Sequence[Position]
    measure: Measure

    @classmethod
    def of(
        cls,
        scenarios: Scenarios,
        value: Values,
        measure: Measure,
        loss: bool,
        flows: bool,
        discount: Parameter,
        start: Any = None,
    ) -> Self:
        scenarios._check_measure(measure)
        listed: Any = value if isinstance(value, list | tuple) else [value]
        columns = [column for column, _ in risk_columns(listed, measure).values()]
        parts = [scenarios._position(column, loss, flows, discount) for column in columns]
        return cls(View.of(scenarios._indexed, start), parts, measure)

    def under(self, measure: Measure) -> Self:
        return replace(self, measure=measure)

    @property
    def name(self) -> str:
        return " + ".join(part.name for part in self.parts)

    @property
    def terms(self) -> str:
        """The measure and the options, in a line."""
        first = self.parts[0]
        reading = what_is_read(self.measure, first.flows) + (", as costs" if first.loss else "")
        if first.is_discounted:
            reading += f", with a discount factor of {plain(rounded(spelled(first.discount)), 40)}"
        return f"{plain(rounded(repr(self.measure)), 160)} of {reading}."

    @cached_property
    def position(self) -> Position:
        """The sum of the parts. It is missing wherever one of them is."""
        return sum_of(self.view.indexed, self.parts)

    @cached_property
    def risk(self) -> Floats:
        risk = risk_of(self.view.indexed, self.position, self.measure)
        if np.isnan(risk[self.view.start]):
            raise TreeError("The risk is undefined at start, a node of probability zero.")
        return risk

    @property
    def capital(self) -> float:
        return float(self.risk[self.view.start])

    @cached_property
    def expected_loss(self) -> float:
        return self.under(Expectation()).capital

    @property
    def why_no_dual(self) -> str:
        """Empty if there is a worst-case model."""
        if not self.measure.convex:
            return "This measure is not convex, so it has no worst-case model."
        return ""

    @cached_property
    def dual(self) -> Dual:
        """If the measure is not nested, `q` is the model of the start."""
        start = np.array([self.view.start])
        return worst_case(self.view.indexed, self.position, self.measure, start)

    @cached_property
    def worst(self) -> Floats | None:
        """Each node's probability in the worst-case model, given the start."""
        return None if self.why_no_dual else self.view.spread(self.dual.q)


def one_column(value: object) -> Column:
    if not isinstance(value, str | pl.Expr):
        raise PolriskError(f"This takes one column name or expression, not {value!r}.")
    return value


def _find(indexed: Indexed, start: Any) -> int:
    """The row of a node id, or the first in time of the rows that match a dict."""
    wanted = start if isinstance(start, Mapping) else {indexed.nodes.keys[-1]: start}
    matches = np.ones(indexed.graph.size, dtype=np.bool_)
    for name, value in wanted.items():
        column = indexed.column(name)
        try:
            matches &= column.eq_missing(value).to_numpy()
        except (pl.exceptions.PolarsError, TypeError, ValueError, NotImplementedError):
            matches[:] = False
    rows = np.flatnonzero(matches)
    if not len(rows):
        example = indexed.labels(indexed.graph.roots[:1])[0]
        raise PolriskError(f"start={start!r} matches no node. A root is {example}.")
    rows = rows[indexed.graph.depth[rows] == indexed.graph.depth[rows].min()]
    if len(rows) > 1:
        keys = ", ".join(f"{key!r}: ..." for key in indexed.nodes.keys)
        raise PolriskError(
            broken_rule(
                f"start={start!r} matches more than one node",
                len(rows),
                indexed.labels(rows),
                f"Write it as start={{{keys}}}.",
            )
        )
    return int(rows[0])
