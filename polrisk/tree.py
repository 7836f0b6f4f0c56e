"""The scenario tree."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import counted
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.tree import index_frame
from polrisk.methods.display import DisplayMethods
from polrisk.methods.duality import DualityMethods
from polrisk.methods.dynamics import DynamicsMethods
from polrisk.methods.editing import renamed_frame, renamed_shape, unchanged
from polrisk.methods.optimize import OptimizeMethods
from polrisk.methods.reshape import ReshapeMethods
from polrisk.methods.risk import RiskMethods
from polrisk.methods.storage import StorageMethods
from polrisk.methods.with_values import ValuesMethods
from polrisk.util.columns import check_columns
from polrisk.util.frames import as_frame, with_columns


class Tree(
    RiskMethods,
    DualityMethods,
    DynamicsMethods,
    OptimizeMethods,
    ReshapeMethods,
    StorageMethods,
    ValuesMethods,
    DisplayMethods,
):
    """A parent-child table, checked and indexed once.

    `frame` is a polars DataFrame or LazyFrame, a pandas frame, an Arrow table or a dict of
    columns. `prob` may be conditional or unconditional, as fractions or in percent, and None
    means equal. `by` names columns that separate independent trees, whose ids may repeat.
    `normalize=True` declares the probabilities to be weights of any size.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "prob": [1, 0.6, 0.4]})
    >>> tree
    <Tree: 3 nodes, 2 leaves, 1 step>
    """

    def __init__(
        self,
        frame: Any,
        *,
        node: str = "node",
        parent: str = "parent",
        prob: str | None = "prob",
        by: str | Sequence[str] | None = None,
        normalize: bool = False,
    ) -> None:
        self._shape = Shape.of(node, parent, prob, by, normalize)
        self._indexed = index_frame(as_frame(frame), self._shape)

    def __len__(self) -> int:
        return self._indexed.graph.size

    def __repr__(self) -> str:
        graph = self._indexed.graph
        counts = [
            (len(graph.roots), "tree", "trees"),
            (graph.size, "node", "nodes"),
            (int(graph.is_leaf.sum()), "leaf", "leaves"),
            (len(graph.stages), "step", "steps"),
        ][len(graph.roots) == 1 :]
        return f"<Tree: {', '.join(counted(*count) for count in counts)}>"

    def with_columns(self, *exprs: Any, **named: Any) -> Self:
        """A tree with more columns, given as to polars' `with_columns`.

        It is indexed again only if the ids, parents or probabilities change.
        """
        before = self.frame
        after = with_columns(before, exprs, named)
        if unchanged(before, after, self._shape.columns):
            return self._with_table(after, self._shape)
        tree = self._from_frame(after, self._shape)
        # A root that had no row has one by now, but still no cash flow.
        kept = np.intersect1d(self._indexed.implied_roots, tree._indexed.graph.roots)
        implied = np.union1d(kept, tree._indexed.implied_roots)
        tree._indexed = dataclasses.replace(tree._indexed, implied_roots=implied)
        return tree

    def rename(self, names: Mapping[str, str]) -> Self:
        """A tree with columns renamed, without indexing again."""
        check_columns(names, self._indexed.nodes.schema)
        return self._with_table(renamed_frame(self.frame, names), renamed_shape(self._shape, names))

    @classmethod
    def _from_frame(cls, frame: pl.DataFrame, shape: Shape) -> Self:
        return cls(frame, **dataclasses.asdict(shape))

    def _with_table(self, frame: pl.DataFrame, shape: Shape) -> Self:
        tree, table = copy.copy(self), Table(frame, shape.keys)
        tree._shape = shape
        tree._indexed = dataclasses.replace(self._indexed, nodes=table, edges=table)
        return tree
