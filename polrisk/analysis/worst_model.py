"""The worst of several whole models: its risk, and the model that attains it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import reduce

import numpy as np

from polrisk.analysis.dual_sweep import Dual, unsplit_steps
from polrisk.analysis.pasting import log_reach
from polrisk.engine.backward import nested_risk
from polrisk.engine.position import Position
from polrisk.engine.step import Step
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.expectation import Expectation
from polrisk.measures.worst_model import WorstModel
from polrisk.numerics.ties import TIE
from polrisk.util.arrays import Floats, Ints, as_expr, row_dot
from polrisk.util.blocks import Block


def models_and_costs(indexed: Indexed, measure: WorstModel) -> tuple[list[Floats], list[Floats]]:
    """Each model's conditional probabilities by edge, and its penalty by node, 0 at the leaves."""
    resolved = measure._resolved(indexed)
    costs = (cost.values if isinstance(cost, Varying) else cost for cost in resolved._costs)
    models = [model.values for model in resolved.columns if isinstance(model, Varying)]
    return models, [np.where(indexed.graph.is_leaf, 0.0, cost) for cost in costs]


def mean_under(model: Floats) -> Step:
    """The step that takes the mean under probabilities given by edge."""

    def step(block: Block, measure: Nested, own: Floats | None, loss: Floats) -> Floats:
        return row_dot(block.at_edges(model), loss)

    return step


def worst_model_risk(indexed: Indexed, position: Position, measure: WorstModel) -> Floats:
    pairs = zip(*models_and_costs(indexed, measure), strict=True)
    return reduce(np.maximum, (_mean(indexed, position, model) - cost for model, cost in pairs))


def worst_model_dual(
    indexed: Indexed,
    position: Position,
    measure: WorstModel,
    parts: Sequence[Position],
    starts: Ints,
) -> tuple[Dual, list[Floats]]:
    """As `static_dual`. Tied models are averaged; in a lattice, the first of them is taken, as
    the steps of their mixture would depend on the path."""
    graph, (models, costs) = indexed.graph, models_and_costs(indexed, measure)
    results = np.array([_mean(indexed, position, model) for model in models]) - costs
    amounts = dataclasses.replace(position, value=as_expr(position.value).cast(float).abs())
    sizes = np.abs([_mean(indexed, amounts, model) for model in models])
    risk = results.max(axis=0)
    tied = results >= risk - TIE * sizes
    if not graph.is_tree:
        tied &= np.cumsum(tied, axis=0) == 1
    with np.errstate(invalid="ignore"):
        weights = tied / tied.sum(axis=0)
    shares = [
        (weights * [_mean(indexed, part, model) for model in models]).sum(axis=0) for part in parts
    ]
    from_start = np.zeros(weights.shape)
    from_start[:, starts] = weights[:, starts]
    for block in graph.blocks():
        for weight in from_start:
            above = block.at_parents(weight)
            weight[block.child_rows()[above > 0]] = above[above > 0, None]
    if graph.is_tree:
        q = mixture_of(graph, models, from_start, graph.depth[starts].max(initial=0))
    else:
        chosen = from_start[:, graph.edge_parent]
        q = np.where(chosen.any(axis=0), (chosen * models).sum(axis=0), graph.cond_prob)
    return Dual(risk, unsplit_steps(graph), (weights * costs).sum(axis=0), q), shares


def mixture_of(graph: Graph, models: Sequence[Floats], weights: Floats, stage: int = 0) -> Floats:
    """In a tree, the steps of the mixture that draws one model at `stage` and keeps it.

    `weights` has each model's chance by node. Where no model gets to, they are drawn afresh.
    """
    later = graph.depth > stage
    with np.errstate(all="ignore"):
        reach = np.array([log_reach(graph, np.where(later, model, 1.0)) for model in models])
        belief = np.log(weights) + reach
        best = belief.max(axis=0)
        belief = np.where(best > -np.inf, np.exp(belief - best), weights)
        belief = (belief / belief.sum(axis=0))[:, graph.edge_parent]
    q = (belief * models).sum(axis=0)
    return np.where(np.isnan(q) | (graph.edge_parent < 0), graph.cond_prob, q)


def _mean(indexed: Indexed, position: Position, model: Floats) -> Floats:
    return nested_risk(indexed, position, Expectation(), mean_under(model))
