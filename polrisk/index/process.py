"""A decision process is indexed as one stage of steps, from its choices to its states.

A *choice* is a state together with an action that it allows. The graph's nodes are the states and
then the choices, so a chain's checks and a measure's parameters serve as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, ColumnError, TreeError, broken_rule, unknown_column
from polrisk.index.chain import IndexedChain
from polrisk.index.edges import EdgeTable, Links, link
from polrisk.index.graph import Graph
from polrisk.index.lattice import judge_edges
from polrisk.index.lattice_blocks import Steps
from polrisk.index.outcomes import Outcomes
from polrisk.index.problems import Problems
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.transition_matrix import check_orientation
from polrisk.index.tree_blocks import Layout, group_siblings
from polrisk.measures.base.parameters import Place
from polrisk.util.arrays import Column, Floats, Ints, name_of
from polrisk.util.columns import as_stated, names_read


class Transitions(EdgeTable):
    """Its keys end with the action, the parent and the node."""

    def __reduce__(self) -> tuple[type, tuple[pl.DataFrame, list[str]]]:
        return Transitions, (self.frame, self.keys)


class Choices(Table):
    """The states and then the choices, which are in order of state and then of action.

    A choice has its state's columns, and those that its transitions agree on.
    """

    def __init__(
        self, states: Table, edges: Table, state: Ints, action: pl.Series, of_edge: Ints
    ) -> None:
        super().__init__(states.loaded, states.keys)
        self.states, self._edges = states, edges
        self.state, self.action, self.of_edge = state, action, of_edge
        self._row_state = np.concatenate([np.arange(states.height), state])
        self.height = len(self._row_state)

    def __reduce__(self) -> tuple[type, tuple[Table, Table, Ints, pl.Series, Ints]]:  # type: ignore[override]
        return Choices, (self.states, self._edges, self.state, self.action, self.of_edge)

    def evaluate(self, column: Column) -> pl.Series:
        if all(name in self.states.schema for name in names_read(column)):
            return self.states.evaluate(column).gather(self._row_state)
        values, one_edge = self._edges.evaluate(column), np.empty(len(self.state), dtype=np.intp)
        one_edge[self.of_edge] = np.arange(len(values))
        chosen = values.gather(one_edge)
        differs = chosen.gather(self.of_edge).ne_missing(values).to_numpy()
        if len(rows := np.unique(self.of_edge[differs]) + self.states.height):
            rule = f"Column {name_of(column)!r} differs between the transitions of one action"
            remedy = "Give it one value for each state and action."
            raise ColumnError(broken_rule(rule, len(rows), self.labels(rows), remedy, "action"))
        return pl.concat([chosen.clear(self.states.height), chosen])

    def labels(self, rows: Ints) -> list[str]:
        names = self.states.labels(self._row_state[rows[:EXAMPLES]])
        choices = (rows[:EXAMPLES] - self.states.height).tolist()
        return [
            name if choice < 0 else f"{name} under {self.action.name}={self.action[choice]!r}"
            for name, choice in zip(names, choices, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class IndexedProcess(IndexedChain):
    nodes: Choices

    @property
    def states(self) -> Table:
        return self.nodes.states

    @cached_property
    def first_choice(self) -> Ints:
        """Of each state that has any."""
        return np.flatnonzero(np.diff(self.nodes.state, prepend=-1))

    @cached_property
    def deciding(self) -> Ints:
        """The states that have a choice. The others are terminal."""
        return self.nodes.state[self.first_choice]

    @cached_property
    def decider(self) -> Ints:
        """For each choice, its state's place in `deciding`."""
        counts = np.diff(self.first_choice, append=len(self.nodes.state))
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def is_regular(self) -> bool:
        """Whether all deciding states have equally many choices."""
        return not np.ptp(np.bincount(self.decider))

    @cached_property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.graph, self.states.height)

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        if place != "child":
            return super().numbers(column, place)
        return np.pad(as_stated(self.states.evaluate(column), column), (0, len(self.nodes.state)))


def index_table(edges: Table, states: Table, shape: Shape, action: str) -> IndexedProcess:
    """Index a table of transitions. Its actions are ranked by sorting, so row order is moot."""
    if action not in edges.schema:
        raise TreeError(f"{unknown_column(action, edges.schema)} Name the right one with action=.")
    table = Transitions(edges.frame, [*shape.by, action, shape.parent, shape.node])
    given = table.loaded[action]
    if given.dtype.is_nested() or given.dtype == pl.Object:
        raise TreeError(f"Actions must be text or numbers, but {action!r} holds {given.dtype}.")
    blank = given.fill_nan(None) if given.dtype.is_float() else given
    problems = Problems(table.labels)
    remedy = "Give it one. A terminal state needs no row among the transitions."
    problems.add(f"A transition has no {action!r}", blank.is_null().arg_true().to_numpy(), remedy)
    problems.raise_any()
    links = link(table, states, shape, parallel=True)
    actions = given.unique().sort()
    rank = actions.search_sorted(given).to_numpy()
    return index_process(table, states, shape, links, actions, rank)


def index_process(
    edges: Table,
    states: Table,
    shape: Shape,
    links: Links,
    actions: pl.Series,
    rank: Ints,
    from_matrices: bool = False,
) -> IndexedProcess:
    """`rank` is each edge's place in `actions`. Raises an error that lists the broken rules."""
    if not edges.height:
        raise TreeError("A decision process needs at least one transition.")
    key = links.parent.astype(np.int64) * len(actions) + rank
    keys: Ints
    if int(key.max()).bit_length() + len(key).bit_length() > 62:  # too large to sort packed
        keys, of_edge = np.unique(key, return_inverse=True)
    else:
        families = group_siblings(key)
        keys, of_edge = families.parent, np.repeat(np.arange(len(families.width)), families.width)
        if families.order is not None:
            of_edge[families.order] = of_edge.copy()
    state, place = np.divmod(keys, len(actions))
    nodes = Choices(states, edges, state, actions.gather(place), of_edge)
    steps = Steps(nodes.height, of_edge + states.height, links.child, links.weights)
    stage, plain = steps.blocks(np.arange(len(keys))), steps.conditional
    roots = np.arange(states.height, nodes.height)
    graph = Graph(nodes.height, edges.height, roots, [stage], is_tree=False, all_live=plain)
    if from_matrices and not plain and links.weights is not None:
        check_orientation(links.parent, links.child, links.weights, shape.normalize, rank)
    judge_edges(Layout(graph, nodes.height, plain), links, edges, nodes, shape)
    process = IndexedProcess(nodes, edges, graph, shape.normalize)
    _ = process.outcomes  # so that a solve does not pay for it
    return process
