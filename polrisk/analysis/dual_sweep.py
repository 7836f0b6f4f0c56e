"""The backward sweep that keeps each step's worst model, and the forward one for its density."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from polrisk.engine.backward import Recursion, nested_risk
from polrisk.engine.position import Position
from polrisk.engine.single_children import Shortcut, shortcut_of
from polrisk.engine.step import checked_shape
from polrisk.errors import MeasureError, PolriskError, broken_rule
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.table import Table
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.numerics.ties import with_ties_restored
from polrisk.util.arrays import Bools, Floats, Ints, row_dot
from polrisk.util.blocks import Block

LARGEST = float(np.finfo(np.float64).max)


class Dual(NamedTuple):
    """`q` is by edge and the rest by node. NaN is only on branches of probability zero."""

    risk: Floats
    step_penalty: Floats
    penalty: Floats
    q: Floats


def dual_sweep(
    indexed: Indexed, position: Position, measure: Nested, with_density: bool
) -> tuple[Dual, Floats | None]:
    """The dual and, if asked for, the product of q/p from the root of a tree."""
    if found := _skipping_runs(indexed, position, measure, with_density):
        return found
    dual = _backward(indexed, position, measure)
    return dual, density_of(indexed.graph, dual.q) if with_density else None


def unset_steps(graph: Graph) -> Floats:
    """Zeros by node, with NaN wherever a sweep might skip a step as undefined."""
    return np.where(graph.is_leaf, 0.0, np.nan) if graph.has_dead_edges else np.zeros(graph.size)


def unsplit_steps(graph: Graph) -> Floats:
    """The step penalties of a measure that is not nested, whose penalty is no sum of them."""
    return np.where(graph.is_leaf, 0.0, np.nan)


def refuse_undefined(indexed: Indexed, undefined: Bools, problem: str) -> None:
    if undefined.any() and len(rows := np.flatnonzero(undefined & indexed.graph.reachable)):
        remedy = "If the measure is your own, make it return numbers there, not NaN."
        raise MeasureError(broken_rule(problem, len(rows), indexed.labels(rows), remedy, "node"))


def _backward(indexed: Indexed, position: Position, measure: Nested) -> Dual:
    graph, discount = indexed.graph, position.discounts(indexed)
    # Pages of zeros cost nothing until they are written, so a coherent measure's never are.
    q, size = np.zeros(graph.edge_count), np.zeros(graph.size)
    step_penalty, penalty = unset_steps(graph), unset_steps(graph)
    penalised = has_gaps = graph.has_dead_edges
    above_leaves = {id(block) for stage in graph.live_stages[-1:] for block in stage}

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        nonlocal penalised, has_gaps
        factor = discount.at(block) if isinstance(discount, Varying) else np.asarray(discount)
        amounts, goes_on = np.abs(loss), id(block) not in above_leaves
        tied = loss
        if goes_on:
            np.maximum(amounts, block.at_children(size) * factor[..., None], out=amounts)
            tied = with_ties_restored(loss, amounts)
        found = bound._dual_step(own, tied, block.prob)
        checked_shape(found.q, loss.shape, bound, "worst_model")
        block.set_edges(q, found.q)
        size[block.parents] = weighed = row_dot(found.q, amounts)
        here = found.penalty
        if np.isnan((weighed + here).sum()):
            here, has_gaps = np.where(np.isnan(weighed), np.nan, here), True
        if penalised or here.any():
            later = factor * row_dot(found.q, block.at_children(penalty)) if goes_on else 0.0
            step_penalty[block.parents], penalty[block.parents] = here, here + later
            penalised = True
        # Ties choose among models, and must not move the risk.
        return found.risk if tied is loss else bound._step(own, loss, block.prob)

    risk = nested_risk(indexed, position, measure, step)
    if has_gaps:
        undefined = np.isnan(step_penalty)
        refuse_undefined(indexed, undefined, f"{measure!r} gave no worst model")
        q[undefined[graph.edge_parent]] = np.nan
    if graph.is_tree:
        q[graph.roots] = 1
    return Dual(risk, step_penalty, penalty, q)


def density_of(graph: Graph, q: Floats) -> Floats:
    density = np.full(graph.size, np.nan) if graph.has_dead_edges else np.empty(graph.size)
    density[graph.roots] = 1

    def visit(block: Block) -> None:
        # Finite, so that a step which the model avoids gives 0 even after an overflow.
        above = np.minimum(block.at_parents(density), LARGEST)
        with np.errstate(over="ignore"):
            ratio = block.at_edges(q) * above[:, None]
            ratio /= block.prob
        block.set_edges(density, ratio)

    graph.forward(visit, live=True)
    return density


_runs: WeakKeyDictionary[Graph, tuple[Shortcut, Ints] | None] = WeakKeyDictionary()


def _runs_of(graph: Graph) -> tuple[Shortcut, Ints] | None:
    """The tree without its runs of single children, and the edges at which it branches."""
    if graph not in _runs:
        _runs[graph] = None
        if graph.is_tree and not graph.has_dead_edges and (shortcut := shortcut_of(graph)):
            forks = [b.edge_rows().ravel() for b in graph.blocks() if b.prob.shape[1] > 1]
            _runs[graph] = shortcut, np.concatenate([graph.roots, *forks])
    return _runs[graph]


def _skipping_runs(
    indexed: Indexed, position: Position, measure: Nested, with_density: bool
) -> tuple[Dual, Floats | None] | None:
    """None where there is little to skip, or something is amiss that the full sweep will name."""
    if (runs := _runs_of(indexed.graph)) is None:
        return None
    if not (plain := Recursion.of(indexed, position, measure)).skips_single_children:
        return None
    (graph, rows, slot), forks = runs
    table = Table(pl.DataFrame({"row": rows, "loss": position.losses(indexed, rows)}), ["row"])
    try:
        few = _backward(Indexed(table, table, graph), Position("loss", loss=True), plain.measure)
    except PolriskError:
        return None

    def spread(values: Floats) -> Floats:
        return runs[0].spread(values) if values.any() else np.zeros(len(slot))

    q, step_penalty = np.ones(len(slot)), np.zeros(len(slot))
    q[forks] = few.q[slot[forks]]
    paid = np.flatnonzero(few.step_penalty)
    step_penalty[rows[paid]] = few.step_penalty[paid]
    dual = Dual(spread(few.risk), step_penalty, spread(few.penalty), q)
    return dual, spread(density_of(graph, few.q)) if with_density else None
