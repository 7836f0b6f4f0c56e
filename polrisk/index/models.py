"""Reading another model's probabilities against the table's own."""

from __future__ import annotations

import numpy as np

from polrisk.errors import TreeError, broken_rule
from polrisk.index.graph import Graph
from polrisk.index.probabilities import SILENT, conclude, invalid_weights, judge, totals
from polrisk.index.problems import Problems
from polrisk.index.table import Table
from polrisk.util.arrays import Floats


def conditional_model(
    graph: Graph, weights: Floats, name: str, normalize: bool, edges: Table, nodes: Table
) -> Floats:
    """Conditional probabilities by edge. Where the model says nothing of a step, because it never
    gets there, the step keeps the table's own probabilities (Cheridito and Kupper's ξ = 1)."""
    edge_problems, node_problems = Problems(edges.labels), Problems(nodes.labels)
    weights = screened(graph, weights, name, edge_problems)
    total = totals(graph, weights)[graph.edge_parent]
    with np.errstate(all="ignore"):
        model = np.where(total > 0, weights / total, 0.0)
    warning = judge(graph.reweighted(model), weights, name, normalize, edge_problems, node_problems)
    conclude(warning, edge_problems, node_problems)
    return np.where((total > 0) & (graph.edge_parent >= 0), model, graph.cond_prob)


def path_models(
    graph: Graph, weights: Floats, name: str, normalize: bool, edges: Table, nodes: Table
) -> list[Floats]:
    """The readings of a column for a measure of the whole path, whose models may lose mass.

    Siblings that sum to at most 1 are taken as they are. Unconditional probabilities do that too,
    so a column that fits them exactly has two readings, the unconditional one first.
    """
    problems = Problems(edges.labels)
    given = screened(graph, weights, name, problems)
    missing, negative = invalid_weights(graph, given)
    problems.add(
        f"The probability {name!r} is missing or infinite", np.flatnonzero(missing), "Fill it in."
    )
    problems.add(f"The probability {name!r} is negative", np.flatnonzero(negative), "Correct it.")
    problems.raise_any()
    total = totals(graph, given)
    if len(over := np.flatnonzero(total > 1 + SILENT)):
        try:
            return [conditional_model(graph, weights, name, normalize, edges, nodes)]
        except TreeError as error:
            rule = f"Children's probabilities {name!r} sum to more than 1"
            remedy = "They must sum to at most 1 everywhere, or all fit a reading of `prob`."
            complaint = broken_rule(rule, len(over), nodes.labels(over), remedy, "node")
            raise TreeError(complaint, *error.problems) from None
    is_edge = graph.edge_parent >= 0
    as_given = np.where(is_edge, given / np.maximum(total, 1)[graph.edge_parent], 1.0)
    if not _is_unconditional(graph, given, total):
        return [as_given]
    return [conditional_model(graph, weights, name, normalize, edges, nodes), as_given]


def _is_unconditional(graph: Graph, weights: Floats, total: Floats) -> bool:
    """Whether what flows into each step flows out of it, and is somewhere less than all."""
    is_edge, stepping = graph.edge_parent >= 0, ~graph.is_leaf
    inflow = np.bincount(graph.edge_child[is_edge], weights[is_edge], graph.size).astype(float)
    inflow[graph.roots] = 1
    inflow, outflow = inflow[stepping], total[stepping]
    conserved = (np.abs(outflow - inflow) <= SILENT * inflow).all()
    return bool(conserved and ((outflow > 0) & (outflow < 1 - SILENT)).any())


def screened(graph: Graph, weights: Floats, name: str, problems: Problems) -> Floats:
    """A model's weights, zero where they cannot matter. Records mass on impossible steps."""
    if not graph.has_dead_edges:
        return weights
    parent = graph.edge_parent
    impossible = graph.cond_prob == 0
    unknown = np.isnan(weights) & (impossible | ~graph.reachable[parent])
    weights = np.where(unknown | np.isin(parent, graph.stranded), 0.0, weights)
    problems.add(
        f"The model {name!r} has mass where the table's probability is zero",
        np.flatnonzero(impossible & (weights > 0)),
        "A model can only weigh outcomes that are possible. Set it to zero there.",
    )
    return weights
