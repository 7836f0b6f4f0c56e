"""Other trees and tables made from a tree."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.engine.lazy_result import check_new_names, deferred
from polrisk.errors import TreeError
from polrisk.methods.base import TreeScenarios
from polrisk.reshape.scenario_paths import PATH_COLUMNS, path_rows, path_table
from polrisk.reshape.subtree import subtree_table
from polrisk.util.arguments import branching_by_step, seeded
from polrisk.util.arrays import Ints
from polrisk.util.columns import check_columns
from polrisk.util.limits import check_nodes


class ReshapeMethods(TreeScenarios):
    def reduce(
        self, value: str | Sequence[str], *, branching: int | Sequence[int], seed: int = 0
    ) -> tuple[Self, float]:
        """A tree with at most `branching` children a node, and the distance it moved.

        From the root down, nodes merge where the columns `value` and their expected futures are
        alike. Every stage keeps its mean. The distance is √E[Σ (old − new)²], summed over the
        stages and `value` columns of each scenario. It bounds the Wasserstein-2 distance between
        the two laws of paths, but is not the nested distance.

        Ids are new. Other columns stay if merged nodes agree on them, are averaged if they hold
        floats, and are dropped otherwise. So are nodes of probability zero.

        >>> small, distance = pr.example_tree().reduce("price", branching=[4, 2, 2, 2])
        >>> small
        <Tree: 61 nodes, 32 leaves, 4 steps>
        """
        from polrisk.reshape.reduce import reduced

        names: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
        if not names or not all(isinstance(name, str) for name in names):
            raise TreeError("reduce takes one or more column names. Add others with with_columns.")
        check_columns(names, self._indexed.nodes.schema)
        if taken := [name for name in names if name in self._shape.columns]:
            raise TreeError(f"Column {taken[0]!r} is part of the structure, not a value.")
        shape = dataclasses.replace(self._shape, prob=self._shape.prob or "prob")
        if self._shape.prob is None:
            check_new_names(self._indexed.nodes, ["prob"])
        counts = branching_by_step(branching, self._indexed.steps)
        frame, distance = reduced(
            self._indexed, shape, [*dict.fromkeys(names)], counts, seeded(seed)
        )
        tree = self._from_frame(frame, shape)
        return tree._implying(self._implied_among(self._indexed.graph.roots)), distance

    def subtree(self, node: object) -> Self:
        """The tree that has `node` as its root, with conditional probabilities.

        Depths count from there. In a forest, every tree that has the id gives its part.

        >>> pr.example_tree().subtree("crash-up")
        <Tree: 21 nodes, 16 leaves, 2 steps>
        """
        frame, rows = subtree_table(self._indexed, self._shape, node)
        return self._from_frame(frame, self._shape)._implying(self._implied_among(rows))

    def paths(self, *, max_nodes: int | None = None) -> pl.LazyFrame:
        """A row for each scenario and stage: the `scenario`, which is its leaf's id, its
        probability `scenario_prob`, the `depth`, and the columns of the node it passes there.

        >>> pr.example_tree().paths().select("scenario", "node").collect().row(1)
        ('crash-crash-crash-crash', 'crash')
        """
        nodes, node = self._indexed.nodes, self._shape.node
        check_new_names(nodes, PATH_COLUMNS)
        check_nodes(path_rows(self._indexed.graph), max_nodes, "The table of paths")
        new = dict(zip(PATH_COLUMNS, (nodes.schema[node], pl.Float64, pl.Int64), strict=True))
        return deferred(new | dict(nodes.schema), partial(path_table, self._indexed, node))

    def _implied_among(self, rows: Ints) -> Ints:
        return np.flatnonzero(np.isin(rows, self._indexed.implied_roots))

    def _implying(self, roots: Ints) -> Self:
        self._indexed = dataclasses.replace(self._indexed, implied_roots=roots)
        return self
