"""How capital closes in on the final loss, stage by stage (Föllmer and Penner, section 5)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polrisk.analysis.acceptance import discounts
from polrisk.analysis.distributions import Distributions
from polrisk.analysis.duality import model_of, require_separate_roots, step_penalties, total_penalty
from polrisk.analysis.outcomes import TooManyDensities
from polrisk.analysis.risk import risk_of
from polrisk.analysis.static_penalty import needs_leaves, root_penalties, static_penalty
from polrisk.engine.linear import products_down
from polrisk.engine.position import Position
from polrisk.errors import warn
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.util.arrays import Column, Floats, Ints, row_dot, to_series
from polrisk.util.blocks import Block

FIGURES = (
    "expected_uncovered",
    "max_uncovered",
    "expected_excess",
    "max_excess",
    "expected_penalty",
    "penalty_so_far",
)


def asymptotics(
    indexed: Indexed, position: Position, measure: Measure, under: Column | None
) -> tuple[Ints, pl.DataFrame]:
    """For each stage of each tree: the row of its root, and its `depth` and `FIGURES`."""
    graph, q = indexed.graph, model_of(indexed, measure, under)
    stages = _Stages(graph, q, discounts(indexed, position))
    distributions = Distributions(indexed, position, [q])
    risk = risk_of(indexed, position, measure)
    capital = risk - distributions.own if position.flows else risk
    uncovered, excess = np.zeros((2, 2, graph.size))

    def visit(block: Block, loss: Floats, models: Sequence[Floats]) -> None:
        miss = loss - block.at_parents(capital)[:, None]
        for (mean, most), part in ((uncovered, miss), (excess, -miss)):
            part = np.maximum(part, 0.0)
            mean[block.parents], most[block.parents] = row_dot(models[0], part), part.max(axis=1)

    distributions.each(visit)
    ahead = so_far = np.full(len(stages.depth), np.nan)
    if measure.convex and isinstance(measure, Nested):
        step = step_penalties(indexed, measure, q)
        ahead = stages.mean(total_penalty(indexed, q, step, position.discounts(indexed)))
        so_far = stages.sum_before(stages.mean(step))
    elif measure.convex:
        try:
            ahead = stages.mean(static_penalty(indexed, measure, q))
            if not needs_leaves(measure):
                so_far = root_penalties(indexed, measure, q)[stages.depth, stages.tree]
        except TooManyDensities as error:
            warn(f"The penalties are left out. {error}")
    figures = [stages.mean(uncovered[0]), stages.most(uncovered[1])]
    figures += [stages.mean(excess[0]), stages.most(excess[1]), ahead, so_far]
    columns = [pl.Series("depth", stages.depth), *map(to_series, FIGURES, figures)]
    return stages.roots, pl.DataFrame(columns)


class _Stages:
    """Sums up nodes by tree and depth, in the root's money. An early leaf adds nothing later."""

    def __init__(self, graph: Graph, q: Floats, discount: Floats) -> None:
        require_separate_roots(graph, "Figures by stage depend")
        counts = graph.horizon[graph.roots].astype(np.intp) + 1
        first = np.zeros(graph.size, dtype=np.intp)
        first[graph.roots] = np.cumsum(counts) - counts
        self.tree = np.repeat(np.arange(len(counts)), counts)
        self.roots = graph.roots[self.tree]
        self.depth = np.arange(len(self.roots)) - first[self.roots]
        self._row = first[graph.root_of] + graph.depth
        self._possible, self._reached = graph.reachable, graph.reweighted(q).reachable
        self._mass = products_down(graph, q)
        self._discount = np.ones(graph.size)
        for block in graph.blocks(live=True):
            live = block.at_parents(self._possible)
            onward = block.at_parents(self._discount) * block.at_parents(discount)
            self._discount[block.child_rows()[live]] = onward[live, None]

    def mean(self, amounts: Floats) -> Floats:
        with np.errstate(all="ignore"):
            # An infinite amount counts even where its probability has underflowed.
            terms = np.where(np.isinf(amounts), amounts, self._mass * self._discount * amounts)
        total = np.bincount(self._row[self._reached], terms[self._reached], len(self.depth))
        return np.asarray(total, dtype=np.float64)

    def most(self, amounts: Floats) -> Floats:
        most, possible = np.zeros(len(self.depth)), self._possible
        np.maximum.at(most, self._row[possible], self._discount[possible] * amounts[possible])
        return most

    def sum_before(self, by_stage: Floats) -> Floats:
        stages = pl.DataFrame({"root": self.roots, "term": by_stage})
        before = pl.col("term").shift(fill_value=0.0).cum_sum().over("root")
        return stages.select(before).to_series().to_numpy()
