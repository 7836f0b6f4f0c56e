"""The Markov chain."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.engine.markov import checked_horizon
from polrisk.errors import counted
from polrisk.index.chain import index_chain
from polrisk.index.chain_stages import index_staged_chain
from polrisk.index.edges import EdgeTable, edge_keys, read_tables
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.transition_matrix import (
    chain_frames,
    is_by_stage,
    is_matrix,
    on_transitions,
    staged_frames,
)
from polrisk.lattice import Lattice
from polrisk.methods.chain_duality import ChainDualityMethods
from polrisk.methods.chain_risk import ChainRiskMethods
from polrisk.methods.display import ChainDisplay
from polrisk.methods.editing import renamed_frame, renamed_shape, unchanged
from polrisk.reshape.chain_start import start_of
from polrisk.reshape.unroll_chain import ReachableStates, lattice_tables
from polrisk.reshape.unroll_lattice import ORIGIN, check_distinct, tree_table
from polrisk.tree import Tree
from polrisk.util.columns import check_columns
from polrisk.util.frames import with_columns
from polrisk.util.limits import check_nodes


class MarkovChain(ChainRiskMethods, ChainDualityMethods, ChainDisplay):
    """States that recur, and the probabilities of moving between them.

    `transitions` is a table of edges as for a `Lattice`, from `parent` to `node`, or a matrix with
    a row for each state that is left: an array, nested lists, a sparse matrix or a frame. A list
    of them has one for each stage, as has a table whose column `stage` you name. `states` is a
    table of `node`, the values and the parameters, or just a list of ids. Without `node`, its rows
    are the matrix's. A state that has no edge or row ends the chain, like a leaf.

    >>> chain = pr.MarkovChain(
    ...     [[0.75, 0.25], [0.5, 0.5]], {"node": ["calm", "storm"], "cost": [0, 8]}
    ... )
    >>> chain
    <MarkovChain: 2 states, 4 transitions>
    >>> risk = chain.risk("cost", pr.AVaR(tail=0.5), horizon=2, loss=True).collect()
    >>> risk.filter(stage=0)["risk"].to_list()
    [6.0, 8.0]
    """

    _stage: str | None = None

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
        stage: str | None = None,
    ) -> None:
        shape = self._shape = Shape.of(node, parent, prob, by, normalize)
        if is_by_stage(transitions):
            stage = stage or "stage"
            frames = staged_frames(transitions, states, shape, stage)
        else:
            frames = chain_frames(transitions, states, shape)
        self._stage, tables = stage, read_tables(*frames, shape, stage)
        if stage is None:
            self._indexed = index_chain(*tables, shape)
        else:
            self._indexed = index_staged_chain(*tables, shape, stage)

    def __len__(self) -> int:
        return self._indexed.graph.size

    def __repr__(self) -> str:
        counts = {"state": len(self), "transition": self._indexed.graph.edge_count}
        if self._stage is not None:
            counts["step"] = len(self._indexed.graph.stages)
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
        states = with_columns(self.states, exprs, named)
        same = unchanged(self.states, states, self._shape.keys)
        return self._with_tables(self.transitions, states, same)

    def with_edge_columns(self, *exprs: Any, **named: Any) -> Self:
        """A chain with more columns on its transitions, given as to polars' `with_columns`.

        A keyword may also give a matrix, whose rows and columns are in the order of `states` unless
        they are labelled. With `flows=True`, such a value is paid on the transition.

        >>> chain = pr.MarkovChain([[0.8, 0.2], [0.6, 0.4]])
        >>> chain = chain.with_edge_columns(reward=[[5, 5], [-3, 5]])
        >>> risk = chain.risk("reward", pr.AVaR(tail=0.5), flows=True, discount=0.9)
        >>> risk.collect()["risk"].round(4).to_list()
        [-28.8235, -22.9412]
        """
        for name, given in named.items():
            if is_matrix(given):
                named[name] = pl.Series(on_transitions(given, self._indexed, self._shape))
        edges = with_columns(self.transitions, exprs, named)
        same = unchanged(self.transitions, edges, [*self._shape.columns, *self._indexed.edges.keys])
        return self._with_tables(edges, self.states, same)

    def rename(self, names: Mapping[str, str]) -> Self:
        """A chain with columns renamed in both tables, without indexing again."""
        indexed, chain = self._indexed, copy.copy(self)
        check_columns(names, {**indexed.nodes.schema, **indexed.edges.schema})
        chain._shape = renamed_shape(self._shape, names)
        chain._stage = self._stage and names.get(self._stage, self._stage)
        edges, states = (renamed_frame(frame, names) for frame in (self.transitions, self.states))
        return chain._with_tables(edges, states, same_index=True)

    def to_lattice(
        self, horizon: int, *, start: Any = None, max_nodes: int | None = None
    ) -> Lattice:
        """The lattice of `horizon` steps from the state `start`, a list of them, or all.

        Its ids count from 0. Its nodes have `stage`, `state` and the states' other columns.
        `start={state: probability}` adds one root at stage −1, with a first step into those states.

        >>> pr.MarkovChain([[0.9, 0.1], [0, 1]]).to_lattice(2, start={0: 0.75, 1: 0.25})
        <Lattice: 7 nodes, 8 edges, 3 steps>
        """
        return self._lattice(self._reach(horizon, start, max_nodes))

    def to_tree(self, horizon: int, *, start: Any = None, max_nodes: int | None = None) -> Tree:
        """The tree of every path of `to_lattice`, if it has at most `max_nodes` nodes."""
        reach = self._reach(horizon, start, max_nodes)
        check_nodes(reach.paths(), max_nodes, "The unrolled tree")
        lattice = self._lattice(reach)
        return lattice._unrolled(tree_table(lattice._indexed, lattice._shape).drop(ORIGIN))

    def _reach(self, horizon: int, start: Any, max_nodes: int | None) -> ReachableStates:
        chain = self._indexed
        first = start_of(chain, self._shape, start)
        return ReachableStates(chain, first, checked_horizon(horizon, chain), max_nodes)

    def _lattice(self, reach: ReachableStates) -> Lattice:
        shape, roots = self._shape, reach.start.roots
        if roots and shape.prob is None:
            check_distinct(["prob", *self._indexed.edges.schema])
            shape = dataclasses.replace(shape, prob="prob")
        tables = lattice_tables(self._indexed, shape, reach)
        lattice = Lattice(*tables, prob=shape.prob, by=shape.by, normalize=shape.normalize)
        lattice._indexed = dataclasses.replace(lattice._indexed, implied_roots=np.arange(roots))
        return lattice

    def _with_tables(self, edges: pl.DataFrame, states: pl.DataFrame, same_index: bool) -> Self:
        shape = self._shape
        if not same_index:
            return type(self)(edges, states, stage=self._stage, **dataclasses.asdict(shape))
        chain = copy.copy(self)
        tables = Table(states, shape.keys), EdgeTable(edges, edge_keys(shape, self._stage))
        chain._indexed = dataclasses.replace(self._indexed, nodes=tables[0], edges=tables[1])
        return chain
