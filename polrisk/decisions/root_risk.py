"""The roots' risk of a weighted sum of columns, and its gradient in the weights."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
import polars as pl

from polrisk.analysis.distributions import Distributions
from polrisk.analysis.risk import risk_of
from polrisk.analysis.static import FLOOR, generator_of
from polrisk.decisions.models import Box, box_of_models
from polrisk.engine.backward import Recursion, explain_gaps, guarded
from polrisk.engine.linear import products_down
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.worst_model import WorstModel
from polrisk.util.arrays import Floats, Ints, row_dot
from polrisk.util.blocks import Block

Oracle: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""From weights, roots × columns, to each root's risk and its gradient in the same shape."""

WIDE = 1000
"""With more children than this, a measure's own dual is quicker, as it sorts only the tail."""


class Book:
    """Columns that share their options, below some `roots` that share no node."""

    def __init__(
        self, indexed: Indexed, parts: Sequence[Position], measure: Measure, roots: Ints
    ) -> None:
        graph = indexed.graph
        self.indexed, self.measure, self.roots, self._options = indexed, measure, roots, parts[0]
        reads_all = self._options.flows or (isinstance(measure, Nested) and measure._reads_path)
        read = self._read = graph.reachable & (graph.is_leaf | reads_all)
        self.losses = np.empty((len(parts), graph.size))
        for row, part in zip(self.losses, parts, strict=True):
            row[:] = part.losses(indexed)
            missing = ~np.isfinite(row)
            if (missing & read).any():
                risk_of(indexed, part, measure)  # names the gap, if a result depends on it
            row[missing | ~read] = 0
        discount = self._options.discounts(indexed)
        if isinstance(discount, Varying):
            discount = np.nan_to_num(discount.values[graph.edge_parent])
        self._discount: Floats = np.asarray(discount)
        self._owner = None
        if len(roots) > 1:
            place = np.zeros(graph.size, dtype=np.intp)
            place[roots] = np.arange(len(roots))
            self._owner = place[graph.root_of]

    def position(self, weights: Floats) -> Position:
        """The weighted sum, with each root's weights in its own tree."""
        total = pl.lit(pl.Series("the weighted sum", self._total(weights)))
        return Position(total, True, self._options.flows, self._options.discount)

    def means(self, model: Floats) -> Floats:
        """Each column's expected loss, roots × columns, under probabilities by edge."""
        return self._sums(self._reach(model) * (self.indexed.graph.is_leaf | self._options.flows))

    def sizes(self) -> Floats:
        """Of each column's typical amounts, roots × columns. The last is the base, whose level
        changes no decision, and so counts for little."""
        reach = self._reach(self.indexed.graph.cond_prob) * self._read
        *values, base = self.losses
        level = (self._sums(reach, base[None]) / self._sums(reach, np.ones((1, len(base)))))[:, 0]
        spread = np.abs(base - level[0 if self._owner is None else self._owner])
        rows = chain(map(np.abs, values), [spread + 1e-3 * np.abs(base)])
        return np.hstack([self._sums(reach, row[None]) for row in rows])

    def oracle(self) -> Oracle:
        if isinstance(self.measure, Nested):
            return self._nested(self.measure)
        if isinstance(self.measure, WorstModel):
            return self._worst_model(self.measure)
        return self._static()

    def _total(self, weights: Floats) -> Floats:
        if self._owner is None:
            return weights[0] @ self.losses
        terms = (row * w[self._owner] for row, w in zip(self.losses, weights.T, strict=True))
        return sum(terms, np.zeros(len(self._owner)))

    def _reach(self, q: Floats) -> Floats:
        """The discounted probability of getting to each node from the roots."""
        graph = self.indexed.graph
        factor = q * self._discount if self._options.is_discounted else q
        if len(self.roots) < len(graph.roots):
            others = np.setdiff1d(graph.roots, self.roots)
            reach = products_down(graph, np.where(np.isin(graph.edge_parent, others), 0, factor))
            reach[others] = 0
            return reach
        return products_down(graph, factor)

    def _sums(self, share: Floats, losses: Floats | None = None) -> Floats:
        losses = self.losses if losses is None else losses
        if self._owner is None:
            return (losses @ share)[None]
        return np.column_stack([np.bincount(self._owner, row * share) for row in losses])

    def _nested(self, measure: Nested) -> Oracle:
        graph, flows = self.indexed.graph, self._options.flows
        recursion = Recursion.of(self.indexed, self._options, measure)
        q, staying = np.zeros(graph.edge_count), (graph.is_leaf | flows).astype(np.float64)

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

        risk = np.empty(graph.size)
        visit = recursion.stepper(risk, risk, risk, step)

        def oracle(weights: Floats) -> tuple[Floats, Floats]:
            risk[:] = self._total(weights)
            graph.backward(visit)
            if not np.isfinite(risk[self.roots]).all():
                explain_gaps(self.indexed, self.position(weights), measure, risk)
            return risk[self.roots], self._sums(self._reach(q) * staying)

        return oracle

    def _worst_model(self, measure: WorstModel) -> Oracle:
        means = np.array([self.means(self.indexed.model(column)) for column in measure.columns])

        def oracle(weights: Floats) -> tuple[Floats, Floats]:
            risks = (means * weights).sum(axis=2)
            return risks.max(axis=0), means[risks.argmax(axis=0), np.arange(len(weights))]

        return oracle

    def _static(self) -> Oracle:
        """A root's outcomes are linear in the weights, so they are spelled out only once."""
        indexed, generator = self.indexed, generator_of(self.indexed, self.measure)
        own = self.losses[:, self.roots].T
        own = own * (indexed.graph.is_leaf[self.roots, None] | self._options.flows)
        laws = self._laws() if indexed.graph.live_stages else {}

        def oracle(weights: Floats) -> tuple[Floats, Floats]:
            risk, gradient = (own * weights).sum(axis=1), own.copy()

            def visit(block: Block) -> None:
                place, losses, _ = laws[int(block.parent_rows()[0])]
                loss = (weights[place] @ losses)[None]
                found = generator._bound(block)._dual(loss, block.prob)
                risk[place] += found.risk[0]
                gradient[place] += losses @ found.q[0]

            for _, _, block in laws.values():
                guarded(indexed, visit)(block)
            return risk, gradient

        return oracle

    def _laws(self) -> dict[int, tuple[int, Floats, Block]]:
        """By root: its place, its outcomes' losses in each column, and them as its children."""
        losses = []
        for unit in np.eye(len(self.losses)):
            column = self.position(np.tile(unit, (len(self.roots), 1)))
            distributions = Distributions(self.indexed, column)
            [(_, outcomes)] = deque(distributions.backward(), maxlen=1)
            losses.append(outcomes.loss)
        table, ends = np.array(losses), np.cumsum(outcomes.counts)
        places, laws = {root: place for place, root in enumerate(self.roots.tolist())}, {}
        for slot, root in enumerate(distributions.parents[0].tolist()):
            if root in places:
                cells = slice(ends[slot] - outcomes.counts[slot], ends[slot])
                rows, prob = outcomes.rows[None, cells], outcomes.weights[0][None, cells]
                block = Block(np.array([root]), rows, rows, np.maximum(prob, FLOOR))
                laws[root] = places[root], table[:, cells], block
        return laws


def separate_roots(indexed: Indexed) -> list[Ints]:
    """The roots in groups that share no node: all together, or else each alone."""
    graph, roots = indexed.graph, np.sort(indexed.graph.roots)
    if graph.is_tree or len(roots) == 1:
        return [roots]
    shared = (graph.root_of[graph.edge_parent] != graph.root_of[graph.edge_child]).any()
    return list(roots[:, None]) if shared else [roots]
