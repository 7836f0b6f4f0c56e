"""Results in a screenful, however large the tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from polrisk.analysis.risk import expectation_of
from polrisk.analysis.scenario_losses import ending_share, scenario_losses
from polrisk.cli.text_layout import paragraph, table
from polrisk.engine.linear import products_down
from polrisk.engine.position import Position
from polrisk.errors import counted
from polrisk.measures.base.measure import Measure
from polrisk.numerics.ties import TIE
from polrisk.tree import Tree
from polrisk.util.arrays import Floats, Ints, as_expr, to_floats

ROOTS, STAGES, NODES = 10, 16, 5
"""The most that are listed."""

OF_PREMIUM = 1e-9
"""The share of a risk's distance from the mean by which a solver may miss."""


def stage_table(columns: Mapping[str, Sequence[object]]) -> list[str]:
    """A row for each stage, without the middle ones of a deep tree."""
    half = STAGES // 2
    return table(
        {
            name: [*cells[:half], "...", *cells[-half:]] if len(cells) > STAGES + 1 else cells
            for name, cells in columns.items()
        }
    )


class Summary:
    """Figures by node, and tables of them. A table is lines, of which the first is blank."""

    def __init__(self, tree: Tree, query: pl.LazyFrame) -> None:
        self.model, self._graph = tree, tree._indexed.graph
        self.is_leaf, self.reachable = self._graph.is_leaf, self._graph.reachable
        new = [name for name in query.collect_schema() if name not in tree._indexed.nodes.schema]
        self._results = query.select(map(as_expr, new)).collect()

    def __getitem__(self, name: str) -> Floats:
        return to_floats(self._results[name])

    @cached_property
    def prob(self) -> Floats:
        """Of reaching each node."""
        return products_down(self._graph, self._graph.cond_prob)

    def ending_prob(self, measure: Measure) -> Floats:
        """That a scenario of the worst-case model `q` ends at each node."""
        q = self["q"]
        return products_down(self._graph, q) * ending_share(self._graph, measure, q)

    def losses(self, position: Position) -> Floats:
        """Of the scenario that ends at each node."""
        return scenario_losses(self.model._indexed, position, partial(products_down, self._graph))

    def rounding(self, position: Position) -> Floats:
        """How far off each node's `risk` may be. No other tree and no sure amount adds to that,
        beyond the digits that the amount takes."""
        indexed, risk = self.model._indexed, self["risk"]
        amounts = replace(position, value=as_expr(position.value).cast(pl.Float64).abs(), loss=True)
        mean, size = (expectation_of(indexed, one) for one in (position, amounts))
        return OF_PREMIUM * np.abs(risk - mean) + TIE * (np.abs(risk) + size)

    def roots(self, names: Sequence[str]) -> list[str]:
        roots = np.sort(self._graph.roots)
        lines = self.nodes(
            "root", roots[:ROOTS], {name: self[name] for name in names}, style=".10g"
        )
        hidden = len(roots) - ROOTS
        return [*lines, *[f"... and {counted(hidden, 'more tree')}"] * (hidden > 0)]

    def nodes(
        self, title: str, rows: Ints, columns: Mapping[str, Floats], style: str = ".6g"
    ) -> list[str]:
        shape = self.model._shape
        keys = self.model._indexed.nodes.select(shape.keys)[rows]
        labels = [" / ".join(map(str, key)) for key in keys.iter_rows()]
        heading = " / ".join([*shape.by, title])
        cells = {name: _cells(values[rows]) for name, values in columns.items()}
        return ["", *table({heading + " " * (heading in cells): labels, **cells}, style=style)]

    def largest(self, scores: Floats) -> Ints:
        """The few rows with the highest positive scores."""
        rows = np.flatnonzero(scores > 0)
        return rows[np.argsort(-scores[rows], kind="stable")[:NODES]]

    def ranges(self, name: str) -> list[str]:
        """The least, mean and greatest of a result at each stage."""
        values, depth, rows = self[name], self._graph.depth, self.reachable
        least, most = np.full((2, depth.max() + 1), np.nan)
        np.fmin.at(least, depth[rows], values[rows])
        np.fmax.at(most, depth[rows], values[rows])
        columns = {"min": least, "mean": self._means(name), "max": most}
        return self._by_stage(f"{name} by stage, with the mean weighted by probability:", columns)

    def means(self, title: str, names: Sequence[str]) -> list[str]:
        return self._by_stage(title, {name: self._means(name) for name in names})

    def _means(self, name: str) -> Floats:
        depth, prob = self._graph.depth, self.prob
        with np.errstate(all="ignore"):
            total = np.bincount(depth, np.where(prob > 0, prob * self[name], 0))
            return total / np.bincount(depth, prob)

    def _by_stage(self, title: str, columns: Mapping[str, Floats]) -> list[str]:
        counts = np.bincount(self._graph.depth)
        cells = {name: _cells(values) for name, values in columns.items()}
        stages = {"stage": range(len(counts)), "nodes": counts.tolist(), **cells}
        return ["", *paragraph(title), *stage_table(stages)]


def _cells(values: Floats) -> list[float | None]:
    return pl.Series(values).fill_nan(None).to_list()
