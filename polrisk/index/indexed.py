"""A table together with its index: what every analysis starts from."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from polrisk.index import unrolled
from polrisk.index.graph import Graph
from polrisk.index.models import conditional_model
from polrisk.index.table import Table
from polrisk.measures.base.parameters import Place
from polrisk.util.arrays import Bools, Column, Floats, Ints, written
from polrisk.util.columns import as_stated


@dataclass(frozen=True, eq=False)
class Indexed:
    """It is also the `Source` that measures read their parameters from."""

    nodes: Table
    edges: Table
    """In a tree, the same table as `nodes`."""
    graph: Graph
    normalize: bool = False
    implied_roots: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    """Roots that had no row in the input. They have no cash flow."""

    @cached_property
    def planned_steps(self) -> int | None:
        """The horizon of the chain that was written out here, if its paths all end sooner."""
        return unrolled.planned_steps(self.nodes, self.graph.roots, len(self.graph.stages))

    @cached_property
    def edge_columns(self) -> frozenset[str]:
        """In an unrolled tree, the columns that were on the edges."""
        return unrolled.edge_columns(self.nodes) if self.graph.is_tree else frozenset()

    @property
    def depth(self) -> Ints:
        return self.graph.depth

    @property
    def horizon(self) -> Ints:
        if self.planned_steps is not None:
            return np.full(self.graph.size, self.planned_steps)
        return self.graph.horizon

    @property
    def steps(self) -> int:
        return len(self.graph.stages)

    @property
    def edge_parent(self) -> Ints:
        return self.graph.edge_parent

    def column(self, column: Column) -> pl.Series:
        return self.nodes.evaluate(column)

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        if place == "model":
            return self.model(column)
        return as_stated(self._table(place).evaluate(column), column)

    def model(self, column: Column) -> Floats:
        """Another model's conditional probabilities by edge, from a column in any reading."""
        weights = self.numbers(column, "edge")
        return conditional_model(
            self.graph, weights, written(column), self.normalize, self.edges, self.nodes
        )

    def needed(self, place: Place, where: Bools | None) -> Bools:
        graph = self.graph
        stepping = graph.reachable & ~graph.is_leaf
        if where is not None:
            stepping &= where
        if place == "parent":
            return stepping
        edges = (graph.edge_parent >= 0) & stepping[graph.edge_parent] & (graph.cond_prob > 0)
        if place != "child" or graph.is_tree:
            return edges
        return np.bincount(graph.edge_child[edges], minlength=graph.size) > 0

    def labels(self, rows: Ints, place: Place = "parent") -> list[str]:
        return self._table(place).labels(rows)

    def _table(self, place: Place) -> Table:
        return self.nodes if place in ("parent", "child") else self.edges
