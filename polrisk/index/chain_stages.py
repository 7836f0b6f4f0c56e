"""A chain up to a horizon as a lattice, with a node for every stage and state."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, TreeError
from polrisk.index.chain import IndexedChain
from polrisk.index.edges import Links, link
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.lattice import judge_edges
from polrisk.index.lattice_blocks import Steps
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.tree_blocks import Layout
from polrisk.util.arrays import Column, Floats, Ints
from polrisk.util.blocks import Block


class Repeated(Table):
    """Rows of a chain's table, each at some stage. An expression sees the table only once."""

    def __init__(self, table: Table, rows: Ints, stage: Ints) -> None:
        self.keys, self.height, self.schema = table.keys, len(rows), table.schema
        self._table, self.rows, self.stage, self.origin = table, rows, stage, table.origin

    def select(self, names: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame({name: self.evaluate(name) for name in names})

    def evaluate(self, column: Column) -> pl.Series:
        if isinstance(column, pl.Expr) and not column.meta.root_names():
            # A sum of values comes as a literal that has these rows already.
            literal = self._table.select(self.keys[:1]).clear().select(column).to_series()
            if len(literal) == self.height != self._table.height:
                return literal
        return self._table.evaluate(column).gather(self.rows)

    def labels(self, rows: Ints) -> list[str]:
        shown = rows[:EXAMPLES]
        names = self._table.labels(self.rows[shown])
        return [f"{name} at stage {t}" for name, t in zip(names, self.stage[shown], strict=True)]


class Stages(Indexed):
    """Every node is a root, as the chain may start in any state and at any stage."""

    nodes: Repeated
    edges: Repeated

    @property
    def depth(self) -> Ints:
        return self.nodes.stage

    @cached_property
    def planned_steps(self) -> int | None:
        return len(self.graph.stages)


class ChangingChain(IndexedChain):
    """A state steps once in each stage of its graph, so sums by state need the stages apart."""

    def model(self, column: Column) -> Floats:
        return written_out(self, len(self.graph.stages)).model(column)


def written_out(chain: Indexed, horizon: int) -> Stages:
    """Its nodes are in the order of stage and state, and its edges in the chain's."""
    graph = chain.graph
    if (stage := edge_stage(chain)) is None:
        stage, rows = np.divmod(np.arange(horizon * graph.edge_count), max(graph.edge_count, 1))
    else:
        rows = np.flatnonzero(stage < horizon)
        stage = stage[rows]
    links = Links(graph.edge_parent[rows], graph.edge_child[rows], graph.cond_prob[rows])
    return _laid_out(
        chain.nodes, Repeated(chain.edges, rows, stage), links, horizon, chain.normalize
    )


def edge_stage(chain: Indexed) -> Ints | None:
    """For a chain whose transitions change with the stage, the stage that each edge leaves."""
    return chain.edge_stage if isinstance(chain, IndexedChain) else None


def index_staged_chain(edges: Table, states: Table, shape: Shape, stage: str) -> Indexed:
    """Index a chain that has other transitions at each stage, as one stage of blocks for each."""
    number, size = _stage_numbers(edges.loaded[stage]), states.height
    links, horizon = link(edges, states, shape, number), int(number.max()) + 1
    whole = _laid_out(
        states, Repeated(edges, np.arange(edges.height), number), links, horizon, shape.normalize
    )
    plain = whole.graph.all_live
    judge_edges(Layout(whole.graph, whole.graph.size, plain), links, edges, whole.nodes, shape)
    stages = [
        [Block(b.parent_rows() % size, b.child_rows() % size, b.edges, b.prob) for b in blocks]
        for blocks in whole.graph.stages
    ]
    graph = Graph(size, edges.height, np.arange(size), stages, is_tree=False, all_live=plain)
    return ChangingChain(states, edges, graph, shape.normalize, edge_stage=number)


def _laid_out(
    states: Table, edges: Repeated, links: Links, horizon: int, normalize: bool
) -> Stages:
    size, first = states.height, edges.stage * states.height
    stage, rows = np.divmod(np.arange((horizon + 1) * size), size)
    steps = Steps(len(rows), first + links.parent, first + size + links.child, links.weights)
    ends = np.searchsorted(steps.families.parent, np.arange(horizon + 1) * size)
    stages = [steps.blocks(np.arange(ends[t], ends[t + 1])) for t in range(horizon)]
    graph = Graph(len(rows), edges.height, np.arange(len(rows)), stages, False, steps.conditional)
    return Stages(Repeated(states, rows, stage), edges, graph, normalize)


def _stage_numbers(labels: pl.Series) -> Ints:
    """Counted from 0, where the column may count from 1, or in years."""
    numbers = labels.cast(pl.Int64, strict=False) if labels.dtype.is_numeric() else None
    if (
        numbers is None
        or not len(numbers)
        or not numbers.eq_missing(labels).all()
        or labels.has_nulls()
    ):
        raise TreeError(
            f"Column {labels.name!r} must hold a whole number, the stage, in every row."
        )
    present = numbers.unique().sort().to_numpy()
    if len(gaps := np.flatnonzero(np.diff(present) > 1)):
        raise TreeError(
            f"There are no transitions where {labels.name!r} is {present[gaps[0]] + 1}. "
            "Number the stages without gaps."
        )
    return numbers.to_numpy() - int(present[0])
