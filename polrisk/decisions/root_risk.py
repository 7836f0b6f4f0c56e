"""The roots' risk of a weighted sum of columns, and its gradient in the weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
import polars as pl

from polrisk.analysis.duality import worst_case
from polrisk.analysis.risk import risk_of
from polrisk.decisions.models import Box, box_of_models
from polrisk.decisions.root_laws import RootLaws
from polrisk.engine.backward import Recursion, explain_gaps
from polrisk.engine.edge_flows import EdgeFlows, edge_losses, own_losses
from polrisk.engine.linear import products_down
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.static import Static
from polrisk.util.arrays import Bools, Floats, Ints, row_dot
from polrisk.util.blocks import Block

Oracle: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""From weights, roots × columns, to each root's risk and its gradient in the same shape."""

WIDE = 1000
"""With more children than this, a measure's own dual is quicker, as it sorts only the tail."""


class Book:
    """Columns that share their options, below some `roots` that share no node.

    A column's `losses` are those of the nodes, and then of the edges if any column is paid there.
    """

    def __init__(
        self, indexed: Indexed, parts: Sequence[Position], measure: Measure, roots: Ints
    ) -> None:
        graph = indexed.graph
        self.indexed, self.measure, self.roots, self._options = indexed, measure, roots, parts[0]
        self._on_edges = any(isinstance(part, EdgeFlows) for part in parts)
        self._ends = graph.is_leaf | self._options.flows
        read = self._read = graph.reachable & (self._ends | measure._reads_path)
        self.losses = np.zeros((len(parts), graph.size + self._on_edges * graph.edge_count))
        for row, part in zip(self.losses, parts, strict=True):
            own = own_losses(indexed, part)
            on_edges, known = edge_losses(indexed, part), np.isfinite(own)
            if (read & ~known).any() or on_edges is not None:
                risk_of(indexed, part, measure)  # refuses, in this column's name, what it must
            np.copyto(row[: graph.size], own, where=read & known)
            if on_edges is not None:
                row[graph.size :] = np.nan_to_num(on_edges)
        discount = self._options.discounts(indexed)
        if isinstance(discount, Varying):
            discount = np.nan_to_num(discount.values[graph.edge_parent])
        self._discount: Floats = np.asarray(discount)
        self._owner = None
        if len(roots) > 1:
            place = np.zeros(graph.size, dtype=np.intp)
            place[roots] = np.arange(len(roots))
            owner = place[graph.root_of]
            self._owner = np.append(owner, owner[graph.edge_child]) if self._on_edges else owner

    def position(self, weights: Floats) -> Position:
        """The weighted sum, with each root's weights in its own tree."""
        own, on_edges = (
            pl.lit(pl.Series("the weighted sum", losses))
            for losses in np.split(self._total(weights), [self.indexed.graph.size])
        )
        at_nodes = Position(own, True, self._options.flows, self._options.discount)
        if not self._on_edges:
            return at_nodes
        return EdgeFlows(on_edges, True, True, at_nodes.discount, at_nodes)

    def means(self) -> Floats:
        """Each column's expected loss, roots × columns."""
        return self._sums(self._shares(self.indexed.graph.cond_prob, self._ends))

    def sizes(self) -> Floats:
        """Of each column's typical amounts, roots × columns. The last is the base, whose level
        changes no decision, and so counts for little."""
        share = self._shares(self.indexed.graph.cond_prob, self._read)
        *values, base = self.losses
        level = (self._sums(share, base[None]) / self._sums(share, np.ones((1, len(base)))))[:, 0]
        spread = np.abs(base - level[0 if self._owner is None else self._owner])
        rows = chain(map(np.abs, values), [spread + 1e-3 * np.abs(base)])
        return np.hstack([self._sums(share, row[None]) for row in rows])

    def oracle(self) -> Oracle:
        """The gradient is each column's expected loss in the worst-case model."""
        measure, roots = self.measure, self.roots
        if isinstance(measure, Nested):
            return self._nested(measure)
        has_laws = not (measure._reads_path or self.indexed.graph.is_leaf[roots].any())
        if not (isinstance(measure, Static) and has_laws):
            return self._by_dual
        units = (np.tile(unit, (len(roots), 1)) for unit in np.eye(len(self.losses)))
        return RootLaws(self.indexed, map(self.position, units), measure, roots)

    def _total(self, weights: Floats) -> Floats:
        if self._owner is None:
            return weights[0] @ self.losses
        terms = (row * w[self._owner] for row, w in zip(self.losses, weights.T, strict=True))
        return sum(terms, np.zeros(len(self._owner)))

    def _shares(self, q: Floats, staying: Floats | Bools) -> Floats:
        """What each loss counts for at the roots, if a node's own counts with `staying`."""
        graph = self.indexed.graph
        factor = q * self._discount if self._options.is_discounted else q
        if len(self.roots) < len(graph.roots):
            others = np.setdiff1d(graph.roots, self.roots)
            reach = products_down(graph, np.where(np.isin(graph.edge_parent, others), 0, factor))
            reach[others] = 0
        else:
            reach = products_down(graph, factor)
        if not self._on_edges:
            return reach * staying
        return np.append(reach, np.where(graph.edge_parent < 0, 0, q * reach[graph.edge_parent]))

    def _sums(self, share: Floats, losses: Floats | None = None) -> Floats:
        losses = self.losses if losses is None else losses
        if self._owner is None:
            return (losses @ share)[None]
        return np.column_stack([np.bincount(self._owner, row * share) for row in losses])

    def _by_dual(self, weights: Floats) -> tuple[Floats, Floats]:
        dual = worst_case(self.indexed, self.position(weights), self.measure, self.roots)
        q, staying = np.nan_to_num(dual.q), self._ends.astype(np.float64)
        if self.measure._reads_path:
            staying[~self._ends] = 1 - totals(self.indexed.graph, q)[~self._ends]
        return dual.risk[self.roots], self._sums(self._shares(q, staying))

    def _nested(self, measure: Nested) -> Oracle:
        """As `_by_dual`, but several times quicker: it is set up once, and ignores ties."""
        graph, total = self.indexed.graph, np.empty(self.losses.shape[1])
        risk, on_edges = np.split(total, [graph.size])
        recursion = Recursion.of(self.indexed, self._options, measure)
        recursion = dataclasses.replace(recursion, on_edges=on_edges if self._on_edges else None)
        q, staying = np.zeros(graph.edge_count), self._ends.astype(np.float64)

        boxes = {}
        for block in graph.blocks(live=True):
            if block.prob.shape[1] <= WIDE:
                with np.errstate(all="ignore"):
                    box = box_of_models(recursion.measure._bound(block), block.prob)
                boxes[id(block)] = box and Box(*box, block.prob.shape)

        def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
            if box := boxes.get(id(block)):
                block.set_edges(q, model := box.worst(loss))
                return row_dot(model, loss)
            found = bound._dual_step(own, loss, block.prob)
            block.set_edges(q, checked_shape(found.q, loss.shape, bound, "worst_model"))
            if own is not None:
                staying[block.parents] = 1 - found.q.sum(axis=1)
            return found.risk

        visit = recursion.stepper(risk, risk, risk, step)

        def oracle(weights: Floats) -> tuple[Floats, Floats]:
            total[:] = self._total(weights)
            graph.backward(visit)
            if not np.isfinite(risk[self.roots]).all():
                explain_gaps(self.indexed, self.position(weights), measure, risk)
            return risk[self.roots], self._sums(self._shares(q, staying))

        return oracle


def separate_roots(indexed: Indexed) -> list[Ints]:
    """The roots in groups that share no node: all together, or else each alone."""
    graph, roots = indexed.graph, np.sort(indexed.graph.roots)
    if graph.is_tree or len(roots) == 1:
        return [roots]
    shared = (graph.root_of[graph.edge_parent] != graph.root_of[graph.edge_child]).any()
    return list(roots[:, None]) if shared else [roots]
