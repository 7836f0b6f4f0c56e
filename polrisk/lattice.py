"""The recombining lattice."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import polars as pl

from polrisk.analysis.duality import worst_case
from polrisk.engine.lazy_result import Output, lazy_result
from polrisk.engine.linear import products_down
from polrisk.errors import PolriskError, counted
from polrisk.index.edges import EdgeTable, edge_keys, given_table, read_tables
from polrisk.index.lattice import index_lattice
from polrisk.index.probabilities import totals
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.display import DisplayMethods
from polrisk.methods.duality import DualityMethods
from polrisk.methods.dynamics import DynamicsMethods
from polrisk.methods.editing import renamed_frame, renamed_shape, unchanged
from polrisk.methods.optimize import OptimizeMethods
from polrisk.methods.risk import RiskMethods
from polrisk.methods.storage import StorageMethods
from polrisk.reshape.unroll_lattice import tree_table
from polrisk.tree import Tree
from polrisk.util.arrays import Column, Floats, to_series
from polrisk.util.columns import Engine, check_columns
from polrisk.util.frames import with_columns
from polrisk.util.limits import check_nodes


class Lattice(
    RiskMethods, DualityMethods, DynamicsMethods, OptimizeMethods, StorageMethods, DisplayMethods
):
    """Like a `Tree`, but a node may have several parents.

    `edges` has a row per step, with `parent`, `node` and `prob`, and any other models'
    probabilities. `nodes` has `node`, the values and the parameters; without it, the nodes are
    the ids that the edges name. A root is a node that no edge leads to. The keywords are `Tree`'s,
    and the columns `by` are in both tables. With `flows=True`, a value that is a column of the
    edges is paid on that transition, in the money of the step's start.

    >>> lattice = pr.Lattice(
    ...     {"parent": ["now", "now", "u", "u", "d", "d"],
    ...      "node": ["u", "d", "high", "mid", "mid", "low"],
    ...      "prob": [0.5] * 6},
    ...     {"node": ["now", "u", "d", "high", "mid", "low"], "pnl": [None, None, None, 4, 0, -8]},
    ... )
    >>> lattice
    <Lattice: 6 nodes, 6 edges, 2 steps>
    >>> lattice.risk("pnl", pr.Expectation()).collect()["risk"].to_list()
    [1.0, -2.0, 4.0, -4.0, 0.0, 8.0]
    """

    def __init__(
        self,
        edges: Any,
        nodes: Any = None,
        *,
        node: str = "node",
        parent: str = "parent",
        prob: str | None = "prob",
        by: str | Sequence[str] | None = None,
        normalize: bool = False,
    ) -> None:
        self._shape = Shape.of(node, parent, prob, by, normalize)
        nodes = None if nodes is None else given_table(nodes, "A lattice")
        tables = read_tables(given_table(edges, "A lattice"), nodes, self._shape)
        self._indexed = index_lattice(*tables, self._shape)

    def __len__(self) -> int:
        return self._indexed.graph.size

    def __repr__(self) -> str:
        graph = self._indexed.graph
        counts = {"root": len(graph.roots)} if len(graph.roots) > 1 else {}
        counts |= {"node": graph.size, "edge": graph.edge_count, "step": len(graph.stages)}
        shown = (counted(count, unit) for unit, count in counts.items())
        return f"<Lattice: {', '.join(shown)}>"

    @property
    def nodes(self) -> pl.DataFrame:
        """The table of nodes."""
        return self._indexed.nodes.frame

    @property
    def edges(self) -> pl.DataFrame:
        """The table of edges."""
        return self._indexed.edges.frame

    def with_columns(self, *exprs: Any, **named: Any) -> Self:
        """A lattice with more columns on its nodes, given as to polars' `with_columns`.

        It is indexed again only if the ids change.
        """
        nodes = with_columns(self.nodes, exprs, named)
        same = unchanged(self.nodes, nodes, self._shape.keys)
        return self._with_tables(self.edges, nodes, self._shape, same)

    def with_edge_columns(self, *exprs: Any, **named: Any) -> Self:
        """A lattice with more columns on its edges, such as another model's probabilities.

        It is indexed again only if the ids or the probabilities change.
        """
        edges = with_columns(self.edges, exprs, named)
        same = unchanged(self.edges, edges, self._shape.columns)
        return self._with_tables(edges, self.nodes, self._shape, same)

    def rename(self, names: Mapping[str, str]) -> Self:
        """A lattice with columns renamed in both tables, without indexing again."""
        check_columns(names, {**self._indexed.nodes.schema, **self._indexed.edges.schema})
        edges, nodes = (renamed_frame(frame, names) for frame in (self.edges, self.nodes))
        return self._with_tables(edges, nodes, renamed_shape(self._shape, names), same_index=True)

    def dual(
        self,
        value: Column,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
        per: Literal["edge", "node"] = "edge",
    ) -> pl.LazyFrame:
        """The edges with `q`, their probability in the worst-case model, for a convex measure.

        As on a tree, each row also has the `risk`, `step_penalty` and `penalty` of the `node` it
        leads to, and `stop` for `WorstStopping`. `per="node"` gives the nodes with those columns
        instead, roots included. There is no `density`, which depends on the path.

        >>> lattice = pr.binomial_lattice(1, up=2, prob=0.5)
        >>> lattice.dual("price", pr.AVaR(tail=0.8)).select("node", "q").collect().rows()
        [(1, 0.625), (2, 0.375)]
        """
        if per == "node":
            return super().dual(
                value, measure, loss=loss, flows=flows, discount=discount, engine=engine
            )
        if per != "edge":
            raise PolriskError(f'per must be "edge" or "node", not {per!r}.')
        self._check_dual(measure, "dual", engine, "dual")
        indexed, position = self._indexed, self._position(value, loss, flows, discount)
        schema: dict[str, Any] = dict.fromkeys(["risk", "q", "step_penalty", "penalty"], pl.Float64)
        if measure._has_stopping_rule:
            schema["stop"] = pl.Boolean

        def compute() -> dict[str, Floats | pl.Series]:
            by_node = worst_case(indexed, position, measure)._asdict()
            q, child = by_node.pop("q"), indexed.graph.edge_child
            columns = {name: values[child] for name, values in by_node.items()} | {"q": q}
            if "stop" in schema:
                columns["stop"] = to_series("stop", totals(indexed.graph, q)[child]) == 0
            return columns

        return lazy_result(indexed.edges, Output(schema, compute))

    def to_tree(self, *, max_nodes: int | None = None) -> Tree:
        """The tree with a node for every path, if it has at most `max_nodes` of them.

        Its ids count from 0, and `lattice_node` holds the lattice's. Each row has the columns of
        that node and of the edge into it, with conditional probabilities.
        """
        graph = self._indexed.graph
        with np.errstate(over="ignore"):
            paths = products_down(graph, np.broadcast_to(1.0, graph.edge_count)).sum()
        check_nodes(paths, max_nodes, "The unrolled tree")
        return self._unrolled(tree_table(self._indexed, self._shape))

    def _unrolled(self, paths: pl.DataFrame) -> Tree:
        implied = np.isin(self._indexed.graph.roots, self._indexed.implied_roots)
        return Tree._from_frame(paths, self._shape)._implying(np.flatnonzero(implied))

    def _with_tables(
        self, edges: pl.DataFrame, nodes: pl.DataFrame, shape: Shape, same_index: bool
    ) -> Self:
        if not same_index:
            lattice = type(self)(edges, nodes, **dataclasses.asdict(shape))
            indexed = lattice._indexed
            implied = np.intersect1d(self._indexed.implied_roots, indexed.graph.roots)
            lattice._indexed = dataclasses.replace(indexed, implied_roots=implied)
            return lattice
        lattice = copy.copy(self)
        lattice._shape = shape
        lattice._indexed = dataclasses.replace(
            self._indexed, nodes=Table(nodes, shape.keys), edges=EdgeTable(edges, edge_keys(shape))
        )
        return lattice
