"""Which part of the tree each row and column of a plan belongs to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from polrisk.decisions.plans.linear_plan import LinearPlan
from polrisk.index.graph import Graph
from polrisk.util.arrays import Bools, Ints


class Reach(NamedTuple):
    """The nodes at which some decisions are all known, as a range of places in depth-first order.

    It is empty where the decisions lie on different branches.
    """

    start: Ints
    end: Ints
    stage: Ints
    """Of the latest decision, or −1 where there is none."""

    def at(self, index: Ints) -> Reach:
        return Reach(*(field[index] for field in self))

    def shared(self, group: Ints, groups: int) -> Reach:
        """For each group, the reach of its members together."""
        start, stage = np.full((2, groups), -1)
        end = np.full(groups, np.iinfo(start.dtype).max)
        np.maximum.at(start, group, self.start)
        np.minimum.at(end, group, self.end)
        np.maximum.at(stage, group, self.stage)
        return Reach(start, end, stage)

    def by_row(self, matrix: csr_array) -> Reach:
        cells = matrix.tocoo()
        return self.at(cells.col).shared(cells.row, matrix.shape[0])


class Layout:
    """Auxiliary rows and columns form *terms*. A term goes wherever a row or a cost uses it."""

    def __init__(self, graph: Graph, plan: LinearPlan) -> None:
        self._plan = plan
        self.nodes = _subtrees(graph)
        self.is_decision, self.is_requirement = plan.columns.node >= 0, plan.rows.node >= 0
        self.columns = self.nodes.at(plan.columns.node)
        self._row_term = np.full(len(self.is_requirement), -1)
        self._column_term = np.full(len(self.is_decision), -1)
        if not self.is_decision.all():
            self._find_terms()
        self.rows = self.columns.by_row(plan.matrix)
        self.costs = self.columns.by_row(plan.cost)
        self.ties_branches = bool((self.rows.start >= self.rows.end)[self.is_requirement].any())

    def with_terms(self, rows: Ints, columns: Ints, nodes: Ints) -> tuple[Ints, Ints]:
        """Requirements and decisions, with the terms that they and the nodes' costs use."""
        if self.is_decision.all():
            return rows, columns
        used = np.concatenate([self._plan.matrix[rows].indices, self._plan.cost[nodes].indices])
        terms = self._column_term[used[~self.is_decision[used]]]
        return (
            np.append(rows, np.flatnonzero(np.isin(self._row_term, terms))),
            np.append(columns, np.flatnonzero(np.isin(self._column_term, terms))),
        )

    def terms_of(self, rows: Bools) -> Bools:
        """The columns of the terms that any of these rows define."""
        return np.isin(self._column_term, self._row_term[rows & ~self.is_requirement])

    def node_of(self, rows: Ints) -> Ints:
        """Where each row is required, or where its last decision is made if that is later."""
        declared, reach = self._plan.rows.node[rows], self.rows.at(rows)
        is_later = (reach.start < reach.end) & (reach.stage > self.nodes.stage[declared])
        return np.where(is_later, np.argsort(self.nodes.start)[reach.start], declared)

    def looks_ahead(self) -> Bools:
        """The nodes whose cost depends on a decision that is not made on the way to them."""
        return (self.costs.start > self.nodes.start) | (self.costs.end <= self.nodes.start)

    def _find_terms(self) -> None:
        rows, columns = np.flatnonzero(~self.is_requirement), np.flatnonzero(~self.is_decision)
        definitions = self._plan.matrix[rows]
        links = definitions[:, columns] != 0
        count, term = connected_components(block_array([[None, links], [links.T, None]]))
        self._row_term[rows], self._column_term[columns] = term[: len(rows)], term[len(rows) :]
        cells = definitions.tocoo()
        decided = self.is_decision[cells.col]
        terms = self.columns.at(cells.col[decided]).shared(term[cells.row[decided]], count)
        for field, of_terms in zip(self.columns, terms, strict=True):
            field[columns] = of_terms[self._column_term[columns]]


def _subtrees(graph: Graph) -> Reach:
    """Each node's subtree, branches of probability zero included."""
    size, start = np.ones(graph.size, dtype=np.int64), np.zeros(graph.size, dtype=np.int64)
    blocks = list(graph.blocks())
    for block in reversed(blocks):
        size[block.parents] += block.at_children(size).sum(axis=1)
    start[graph.roots] = np.cumsum(size[graph.roots]) - size[graph.roots]
    for block in blocks:
        sizes = block.at_children(size)
        block.set_edges(start, block.at_parents(start)[:, None] + 1 + sizes.cumsum(axis=1) - sizes)
    return Reach(start, start + size, graph.depth.astype(np.int64))
