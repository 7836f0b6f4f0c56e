"""The minimal penalty of a model under a measure that is not nested (Föllmer and Penner, 4.5).

The penalty of the next s steps is that of the measure on positions which are known by then.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from polrisk.analysis.distributions import NOTHING, Distributions
from polrisk.analysis.dual_sweep import refuse_undefined
from polrisk.analysis.outcomes import Outcomes, Visit, merged, visit_laws
from polrisk.analysis.static import FLOOR, generator_of, refuse_underflow, where_defined
from polrisk.analysis.worst_model import models_and_costs
from polrisk.engine.step import checked_shape
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import DualStep
from polrisk.measures.multiple_priors import cheapest_blend
from polrisk.measures.worst_model import WorstModel
from polrisk.numerics.failure import within
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block, laid_out


def static_penalty(
    indexed: Indexed, measure: Measure, q: Floats, steps: int | None = None
) -> Floats:
    """At each node, the penalty of the law that `q` gives the next `steps` steps, or all."""
    penalty = np.where(indexed.graph.is_leaf, 0.0, np.nan)
    models, write = _writer(indexed, measure, q, penalty)
    laws = Distributions(indexed, NOTHING, models, by_density=True)
    if steps is None or steps >= indexed.steps:
        laws.each(write)
    elif needs_leaves(measure):
        _by_groups_of_leaves(laws, generator_of(indexed, measure), steps, penalty)
    else:
        ahead = _Ahead(indexed.graph, models)
        for nodes in filter(len, laws.parents):
            visit_laws(indexed, nodes, next(islice(ahead.laws(nodes), steps - 1, None)), write)
    refuse_undefined(indexed, np.isnan(penalty), f"{measure!r} gave no penalty")
    return penalty


def root_penalties(indexed: Indexed, measure: Measure, q: Floats) -> Floats:
    """Stages × roots: the penalty of the steps up to each stage, unless it `needs_leaves`."""
    roots, penalty = indexed.graph.roots, np.zeros(indexed.graph.size)
    models, write = _writer(indexed, measure, q, penalty)
    stepping, by_stage = roots[~indexed.graph.is_leaf[roots]], [penalty[roots]]
    for outcomes in islice(_Ahead(indexed.graph, models).laws(stepping), indexed.steps):
        visit_laws(indexed, stepping, outcomes, write)
        by_stage.append(penalty[roots])
    return np.array(by_stage)


def needs_leaves(measure: Measure) -> bool:
    """Whether it tells leaves apart even for a position that is known earlier."""
    return not (isinstance(measure, WorstModel) or measure.law_invariant)


def _writer(
    indexed: Indexed, measure: Measure, q: Floats, penalty: Floats
) -> tuple[list[Floats], Visit]:
    """The models whose laws are needed, and a visitor that writes `penalty` from them."""
    if isinstance(measure, WorstModel):
        listed, costs = models_and_costs(indexed, measure)

        def in_hull(block: Block, loss: Floats, models: Sequence[Floats]) -> None:
            cost = np.column_stack([block.at_parents(cost) for cost in costs])
            rows = np.flatnonzero(np.isfinite(loss.sum(axis=1) + cost.sum(axis=1)))
            with within(rows):
                own, *others = (model[rows] for model in models)
                penalty[block.parent_rows()[rows]] = cheapest_blend(others, cost[rows], own)

        return [q, *listed], in_hull

    def of_law(bound: Generator, block: Block, _: Floats, models: Sequence[Floats]) -> None:
        # Where both probabilities have underflowed, they count as equal.
        lost = (block.prob <= FLOOR) & (models[0] <= FLOOR)

        def against(prob: Floats) -> Floats:
            found = bound.penalty(np.where(lost, prob, models[0]), prob)
            return checked_shape(found, (len(prob),), bound, "penalty")

        penalty[block.parents] = found = against(block.prob)
        refuse_underflow(against, block.prob, found)

    return [q], where_defined(generator_of(indexed, measure), of_law)


class _Ahead:
    """Where scenarios are after each number of steps. A leaf stays where it is."""

    def __init__(self, graph: Graph, models: Sequence[Floats]) -> None:
        edges = np.flatnonzero((graph.edge_parent >= 0) & (graph.cond_prob > 0))
        ends = np.setdiff1d(np.arange(graph.size), graph.edge_parent[edges])
        parent = np.concatenate([graph.edge_parent[edges], ends])
        order, stay = np.argsort(parent, kind="stable"), np.ones(len(ends))
        self._graph, self._counts = graph, np.bincount(parent)
        self._first = np.cumsum(self._counts) - self._counts
        self._child = np.concatenate([graph.edge_child[edges], ends])[order]
        self._steps = [np.append(one[edges], stay)[order] for one in [graph.cond_prob, *models]]

    def laws(self, nodes: Ints) -> Iterator[Outcomes]:
        ones = np.ones(len(nodes))
        law = Outcomes(ones.astype(np.intp), nodes, ones, [ones] * len(self._steps))
        while True:
            widths = self._counts[law.rows]
            shift = self._first[law.rows] - (np.cumsum(widths) - widths)
            edges = np.repeat(shift, widths) + np.arange(widths.sum())
            pairs = zip(law.weights, self._steps, strict=True)
            law = Outcomes(
                np.add.reduceat(widths, np.cumsum(law.counts) - law.counts),
                self._child[edges],
                np.zeros(len(edges)),
                [np.repeat(weight, widths) * step[edges] for weight, step in pairs],
            )
            law = law if self._graph.is_tree else merged(law, self._graph.size, by_density=True)
            yield law


def _by_groups_of_leaves(
    laws: Distributions, generator: Generator, steps: int, penalty: Floats
) -> None:
    """In a tree, the leaves below one node `steps` stages on share a loss."""
    graph = laws.indexed.graph
    head = np.arange(graph.size)

    def step(bound: Generator, block: Block, _: Floats, models: Sequence[Floats]) -> None:
        group = np.cumsum(np.diff(block.at_children(head), prepend=-1) != 0, axis=1) - 1
        for last in np.unique(group[:, -1]):
            rows = np.flatnonzero(group[:, -1] == last)
            part, q, prob = bound._on_rows(rows), models[0][rows], block.prob[rows]
            with within(rows):
                if last < group.shape[1] - 1:
                    part = _Grouped(part, group[rows], prob)
                    q, prob = part.summed(q), part.summed(prob)
                penalty[block.parent_rows()[rows]] = part.penalty(q, prob)

    for stage, outcomes in laws.backward():
        deeper = outcomes.rows[graph.depth[head[outcomes.rows]] > stage + steps]
        head[deeper] = graph.edge_parent[head[deeper]]
        laws.visit(stage, outcomes, where_defined(generator, step))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Grouped(Generator):
    """A bound generator on losses that are equal within each `group` of its outcomes."""

    generator: Generator
    group: Ints
    leaf_prob: Floats

    @property
    def convex(self) -> bool:
        return True

    @property
    def coherent(self) -> bool:
        return self.generator.coherent

    @property
    def _name(self) -> str:
        return self.generator._name

    def summed(self, mass: Floats) -> Floats:
        firsts = np.flatnonzero(np.diff(self.group, prepend=-1))
        return np.add.reduceat(mass.ravel(), firsts).reshape(len(mass), -1)

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self.generator.kernel(self._at_leaves(loss), self.leaf_prob)

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        found = self.generator._dual(self._at_leaves(loss), self.leaf_prob)
        return found._replace(q=self.summed(found.q))

    def _on_rows(self, rows: Ints) -> _Grouped:  # type: ignore[override]
        return _Grouped(self.generator._on_rows(rows), self.group[rows], self.leaf_prob[rows])

    def _at_leaves(self, loss: Floats) -> Floats:
        return laid_out(np.take_along_axis(loss, self.group, axis=1))
