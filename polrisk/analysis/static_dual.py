"""The worst-case model of a static measure (Föllmer and Penner, 2.3).

Each node has a model of its own. Only that of a starting node is written out as steps.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from polrisk.analysis.distributions import NOTHING, Distributions
from polrisk.analysis.dual_sweep import Dual, refuse_undefined, unsplit_steps
from polrisk.analysis.outcomes import Outcomes
from polrisk.analysis.path_outcomes import PathOutcomes
from polrisk.analysis.static import laws_of, refuse_underflow, settled, where_defined
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.generator import Generator
from polrisk.measures.static import Static
from polrisk.numerics.tolerances import TINY
from polrisk.util import progress
from polrisk.util.arrays import Floats, Ints, row_dot
from polrisk.util.blocks import Block


def static_dual(
    indexed: Indexed, position: Position, measure: Static, parts: Sequence[Position], starts: Ints
) -> tuple[Dual, list[Floats]]:
    """Each node's risk and penalty, and the expected loss of each of `parts` in its own model.

    `q` is the model of the nodes `starts`, which are of one stage and have no leaf in common.
    """
    graph, (generator, laws) = indexed.graph, laws_of(indexed, position, measure)
    # A path measure's own penalties are carried back like one more part.
    free = dataclasses.replace(position, value=NOTHING.value)
    carried = [Distributions(indexed, one) for one in [*parts, *[free] * measure._reads_path]]
    risk, *shares = (np.where(graph.is_leaf, one.own, np.nan) for one in [laws, *carried])
    penalty = np.where(graph.is_leaf, 0.0, np.nan)
    is_start, ending = np.zeros(graph.size, dtype=np.bool_), np.zeros(graph.size)
    is_start[starts] = True

    def step(bound: Generator, block: Block, loss: Floats, amounts: Sequence[Floats]) -> None:
        found = bound._dual(loss, block.prob)
        checked_shape(found.risk, loss.shape[:1], bound)
        checked_shape(found.q, loss.shape, bound, "worst_model")
        refuse_underflow(lambda prob: bound.kernel(loss, prob), block.prob, found.risk)
        risk[block.parents] = found.risk
        penalty[block.parents] = np.where(np.isnan(found.q.sum(axis=1)), np.nan, found.penalty)
        for share, amount in zip(shares, amounts, strict=True):
            share[block.parents] = row_dot(found.q, amount)
        if (rows := block.at_parents(is_start)).any():
            unit = 1.0 if measure._reads_path else block.prob[rows]
            ending[block.child_rows()[rows]] = found.q[rows] / unit

    outcomes: Outcomes | None = None
    others: Sequence[Outcomes | None] = [None] * len(carried)
    onward: list[tuple[Ints, Ints, Floats]] = []
    for stage in reversed(range(len(laws.parents))):
        others = now = [
            one.step_back(stage, later, one.own) for one, later in zip(carried, others, strict=True)
        ]
        if isinstance(laws, PathOutcomes):
            outcomes, along = laws.dual_step_back(stage, outcomes)
            nodes, goes_on = np.repeat(laws.parents[stage], outcomes.counts), along.q[:, 0]
            with np.errstate(all="ignore"):
                for one, other in zip(carried, now, strict=True):
                    staying = 0.0 if position.flows else (1 - goes_on) * one.own[nodes]
                    other.loss[:] = goes_on * other.loss + staying
                now[-1].loss[:] += along.penalty
            if len(starts) and stage >= graph.depth[starts[0]]:
                onward.append((nodes, outcomes.rows, goes_on))
        else:
            outcomes = laws.step_back(stage, outcomes, laws.own)
        weights = [outcomes.weights[0], *(other.loss for other in now)]
        laws.visit(stage, outcomes._replace(weights=weights), where_defined(generator, step))
        progress.report("Computing", 1 - stage / len(laws.parents))
    if position.flows:
        for result, one in zip([risk, *shares], [laws, *carried], strict=True):
            with np.errstate(all="ignore"):
                result += np.where(graph.is_leaf, 0.0, one.own)
    undefined = np.isnan(settled(indexed, position, measure, risk))
    refuse_undefined(indexed, np.isnan(penalty), f"{measure!r} gave no worst model")
    if measure._reads_path:
        penalty += shares.pop()
        _stop_on_the_way(ending, onward[::-1])
    for result in [penalty, *shares]:
        result[undefined] = np.nan
    q = _steps_of(graph, ending, as_density=not measure._reads_path)
    return Dual(risk, unsplit_steps(graph), penalty, q), shares


def _stop_on_the_way(ending: Floats, onward: Sequence[tuple[Ints, Ints, Floats]]) -> None:
    """In place: move each leaf's mass to the nodes on its path at which it ends.

    `onward` has, stage by stage, pairs of a node and a leaf, and the share that goes on.
    """
    for nodes, leaves, goes_on in onward:
        mass = ending[leaves]
        ending[leaves] = going = np.where(mass > 0, mass * goes_on, 0.0)
        np.add.at(ending, nodes, mass - going)


def _steps_of(graph: Graph, ending: Floats, as_density: bool) -> Floats:
    """The steps of the model that has the mass, or the density, `ending` where scenarios end.

    From a node that it never reaches, it takes the table's own steps.
    """
    q = graph.cond_prob.copy()

    def visit(block: Block) -> None:
        later, own = block.at_children(ending), block.at_parents(ending)
        # In units of the largest, so that the steps to a very rare outcome survive.
        unit = np.maximum(later.max(axis=1), own)
        with np.errstate(all="ignore"):
            flow = later / unit[:, None] * (block.prob if as_density else 1.0)
            total = flow.sum(axis=1) + own / unit
            block.set_edges(q, np.where(unit[:, None] > 0, flow / total[:, None], block.prob))
            ending[block.parents] = np.where(unit > 0, np.maximum(total * unit, TINY), 0.0)

    graph.backward(visit)
    return q
