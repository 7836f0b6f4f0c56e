"""Worst-case models, and the minimal penalty of any model (Cheridito and Kupper, 2.2 and 3.3).

A model is given by edge, as conditional probabilities that are 1 at a tree's roots. Under a
measure of the whole path, siblings may sum to less than 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polrisk.analysis.dual_sweep import Dual as Dual
from polrisk.analysis.dual_sweep import dual_sweep, refuse_undefined, unset_steps
from polrisk.analysis.outcomes import UNROLL
from polrisk.analysis.static import require_static
from polrisk.analysis.static_dual import static_dual
from polrisk.analysis.worst_model import worst_model_dual
from polrisk.engine.backward import guarded
from polrisk.engine.linear import accumulate_back
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.errors import TreeError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.models import path_models
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested, require_nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.worst_model import WorstModel
from polrisk.numerics.failure import within
from polrisk.util.arrays import Column, Floats, Ints, written
from polrisk.util.blocks import Block

NO_NODES = np.empty(0, dtype=np.intp)


def require_dual(measure: object, user: str, wanted: str = "dual") -> Nested:
    """`measure`, if it is nested and convex."""
    nested = require_nested(measure, user)
    nested._require_convex(wanted)
    return nested


def require_convex(measure: Measure, wanted: str = "dual") -> None:
    """Refuse a measure, nested or not, that has no worst-case model."""
    if not isinstance(measure, WorstModel):
        step = measure if isinstance(measure, Nested) else require_static(measure).generator
        step._require_convex(wanted)


def worst_case(
    indexed: Indexed, position: Position, measure: Measure, starts: Ints | None = None
) -> Dual:
    """Every node's risk, a worst-case model, and its penalties.

    A nested measure has one model for all nodes. For any other, `q` is that of the nodes `starts`,
    by default the roots, and each node has the penalty of its own model.
    """
    require_convex(measure)
    if isinstance(measure, Nested):
        return dual_sweep(indexed, position, measure, with_density=False)[0]
    if starts is None:
        require_separate_roots(indexed.graph, "The worst-case model of this measure depends")
        starts = indexed.graph.roots
    return whole_horizon_dual(indexed, position, measure, [], starts)[0]


def whole_horizon_dual(
    indexed: Indexed,
    position: Position,
    measure: Measure,
    parts: Sequence[Position] = (),
    starts: Ints = NO_NODES,
) -> tuple[Dual, list[Floats]]:
    """`worst_case` if not nested, and the expected loss of `parts` in each node's own model."""
    if isinstance(measure, WorstModel):
        return worst_model_dual(indexed, position, measure, parts, starts)
    return static_dual(indexed, position, require_static(measure), parts, starts)


def require_separate_roots(graph: Graph, what_depends: str) -> None:
    root = graph.root_of
    if not graph.is_tree and (root[graph.edge_parent] != root[graph.edge_child]).any():
        raise TreeError(
            f"{what_depends} on the root, and this lattice's roots share nodes. {UNROLL}"
        )


def model_of(indexed: Indexed, measure: Measure, under: Column | None) -> Floats:
    """The column `under` as a model of `measure`; for None, the table's own probabilities."""
    if under is None:
        return indexed.graph.cond_prob
    if not (isinstance(measure, Nested) and measure._reads_path):
        return indexed.model(under)
    weights = indexed.numbers(under, "edge")
    first, *others = path_models(
        indexed.graph, weights, written(under), indexed.normalize, indexed.edges, indexed.nodes
    )
    if not others or not measure.convex:
        return first
    # A worst-case model can look unconditional by chance. The measure then excludes that reading.
    admitted = (q for q in (first, *others) if _admits(indexed, measure, q))
    return next(admitted, first)


def step_penalties(indexed: Indexed, measure: Measure, q: Floats) -> Floats:
    """The minimal penalty of the step out of each node: 0 at leaves, `inf` where excluded."""
    graph = indexed.graph
    resolved = require_dual(measure, "A penalty", "penalty")._resolved(indexed)
    varies, result = bool(resolved._varying()), unset_steps(graph)

    def visit(block: Block) -> None:
        bound, model = resolved._bound(block) if varies else resolved, block.at_edges(q)
        if graph.has_dead_edges:
            defined = ~(np.isnan(model).any(axis=1) | bound._undefined(len(model)))
            if not defined.all():
                if defined.any():
                    with within(defined):
                        visit(block.subset(defined))
                return
        penalty = bound.penalty(model, block.prob)
        result[block.parents] = checked_shape(penalty, (len(model),), bound, "penalty")

    graph.each(guarded(indexed, visit))
    refuse_undefined(indexed, np.isnan(result), f"{measure!r} gave no penalty")
    return result


def total_penalty(
    indexed: Indexed,
    q: Floats,
    step_penalty: Floats,
    discount: float | Varying = 1.0,
    steps: int | None = None,
) -> Floats:
    """The discounted penalties of the next `steps` steps, or of all, as `q` expects them.

    What `q` never reaches adds nothing, even if it is infinite.
    """
    graph = indexed.graph
    if steps is None or steps >= indexed.steps:
        penalty = step_penalty.copy()
        accumulate_back(graph, q, [penalty], discount)
        return penalty
    # Subtracting two totals would be quicker, but loses small terms and fails on infinite ones.
    edges = np.flatnonzero((graph.edge_parent >= 0) & (q != 0))
    parent, child, weight = graph.edge_parent[edges], graph.edge_child[edges], q[edges]
    weight *= discount.values[parent] if isinstance(discount, Varying) else discount
    penalty = np.zeros(graph.size)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            penalty = step_penalty + np.bincount(parent, weight * penalty[child], graph.size)
    return penalty


def _admits(indexed: Indexed, measure: Nested, q: Floats) -> bool:
    return not np.isinf(step_penalties(indexed, measure, q)).any()
