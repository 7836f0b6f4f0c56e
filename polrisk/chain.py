"""The Markov chain."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.engine.markov import check_stages, checked_horizon
from polrisk.errors import TreeError, counted
from polrisk.index.chain import index_chain
from polrisk.index.edges import read_tables
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.transition_matrix import chain_frames
from polrisk.lattice import Lattice
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.expectation import Expectation
from polrisk.methods.chain_results import Jobs, staged_result, stationary_result
from polrisk.methods.display import ChainDisplay
from polrisk.methods.editing import unchanged
from polrisk.methods.risk import risk_columns
from polrisk.reshape.unroll_chain import ReachableStates, lattice_tables
from polrisk.reshape.unroll_lattice import ORIGIN, tree_table
from polrisk.tree import Tree
from polrisk.util.arrays import Column, Ints
from polrisk.util.frames import with_columns
from polrisk.util.limits import check_nodes


class MarkovChain(ChainDisplay):
    """States that recur, with the same transition probabilities at every stage.

    `transitions` is a table of edges as for a `Lattice`, from `parent` to `node`, or a square
    matrix with a row for each state that is left: an array, nested lists or a frame. `states` is a
    table of `node`, the values and the parameters, or just a list of ids. Without `node`, its rows
    are the matrix's. A state that no edge leaves ends the chain, like a leaf.

    >>> chain = pr.MarkovChain(
    ...     [[0.75, 0.25], [0.5, 0.5]], {"node": ["calm", "storm"], "cost": [0, 8]}
    ... )
    >>> chain
    <MarkovChain: 2 states, 4 transitions>
    >>> risk = chain.risk("cost", pr.AVaR(tail=0.5), horizon=2, loss=True).collect()
    >>> risk.filter(stage=0)["risk"].to_list()
    [6.0, 8.0]
    """

    def __init__(
        self,
        transitions: Any,
        states: Any = None,
        *,
        node: str = "node",
        parent: str = "parent",
        prob: str | None = "prob",
        by: str | Sequence[str] | None = None,
        normalize: bool = False,
    ) -> None:
        shape = self._shape = Shape.of(node, parent, prob, by, normalize)
        tables = read_tables(*chain_frames(transitions, states, shape), shape)
        self._indexed = index_chain(*tables, shape)

    def __len__(self) -> int:
        return self._indexed.graph.size

    def __repr__(self) -> str:
        counts = {"state": len(self), "transition": self._indexed.graph.edge_count}
        shown = (counted(count, unit) for unit, count in counts.items())
        return f"<MarkovChain: {', '.join(shown)}>"

    @property
    def states(self) -> pl.DataFrame:
        """The table of states."""
        return self._indexed.nodes.frame

    @property
    def transitions(self) -> pl.DataFrame:
        """The table of edges. For a matrix, its entries that are not zero."""
        return self._indexed.edges.frame

    def with_columns(self, *exprs: Any, **named: Any) -> Self:
        """A chain with more columns on its states, given as to polars' `with_columns`."""
        states, keys = with_columns(self.states, exprs, named), self._shape.keys
        if not unchanged(self.states, states, keys):
            return type(self)(self.transitions, states, **dataclasses.asdict(self._shape))
        chain = copy.copy(self)
        chain._indexed = dataclasses.replace(self._indexed, nodes=Table(states, keys))
        return chain

    def risk(
        self,
        value: Column | Sequence[Column],
        measure: Measure | Mapping[str, Measure],
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """The states at each `stage` from 0 to `horizon`, with their `risk`.

        With `horizon=None` and a discount below 1, each state has one row: the `risk` of an
        infinite horizon, which is within `error_bound` of the true one. Several values or measures
        give columns as for `Tree.risk`, each with a `<column>_error_bound`.
        """
        jobs = {}
        for name, (column, one) in risk_columns(value, measure).items():
            self._check_measure(one)
            nested = require_nested(one, "A Markov chain")
            jobs[name] = (self._position(column, loss, flows, discount), nested)
        return self._result(jobs, None, horizon, max_nodes)

    def expectation(
        self,
        value: Column | Sequence[Column],
        under: Column | None = None,
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """Like `risk`, with the `expectation` in the column's own sign, whatever `loss` says.

        `under` names another model's probabilities among the transitions.
        """
        self._check_models(under)
        mean = Expectation()
        jobs = {
            name: (self._position(column, True, flows, discount), mean)
            for name, (column, _) in risk_columns(value, {"expectation": mean}).items()
        }
        return self._result(jobs, under, horizon, max_nodes)

    def to_lattice(
        self, horizon: int, *, start: Any = None, max_nodes: int | None = None
    ) -> Lattice:
        """The lattice of `horizon` steps from the state `start`, a list of them, or all.

        Its ids count from 0. Its nodes have `stage`, `state` and the states' other columns.
        """
        return self._lattice(self._reach(horizon, start, max_nodes))

    def to_tree(self, horizon: int, *, start: Any = None, max_nodes: int | None = None) -> Tree:
        """The tree of every path of `to_lattice`, if it has at most `max_nodes` nodes."""
        reach = self._reach(horizon, start, max_nodes)
        check_nodes(reach.paths(), max_nodes, "The unrolled tree")
        lattice = self._lattice(reach)
        paths = tree_table(lattice._indexed, lattice._shape)
        return Tree._from_frame(paths.drop(ORIGIN), lattice._shape)

    def _reach(self, horizon: int, start: Any, max_nodes: int | None) -> ReachableStates:
        return ReachableStates(
            self._indexed.graph, self._rows_of(start), checked_horizon(horizon), max_nodes
        )

    def _lattice(self, reach: ReachableStates) -> Lattice:
        shape = self._shape
        tables = lattice_tables(self._indexed, shape, reach)
        return Lattice(*tables, prob=shape.prob, by=shape.by, normalize=shape.normalize)

    def _rows_of(self, start: Any) -> Ints:
        if start is None:
            return self._indexed.graph.roots
        several = isinstance(start, Iterable) and not isinstance(start, str)
        chosen = set(start) if several else {start}
        ids = self._indexed.column(self._shape.node).to_list()
        if not chosen or not chosen.issubset(ids):
            raise TreeError(
                f"start must be a state, such as {ids[0]!r}, or a list of them, not {start!r}."
            )
        return np.flatnonzero([state in chosen for state in ids])

    def _result(
        self,
        jobs: Jobs,
        under: Column | None,
        horizon: int | None,
        max_nodes: int | None,
    ) -> pl.LazyFrame:
        if horizon is None:
            return stationary_result(self._indexed, jobs, under)
        steps = check_stages(self._indexed, horizon, max_nodes)
        return staged_result(self._indexed, jobs, under, steps)
