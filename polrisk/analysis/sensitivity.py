"""Where a small loss raises no capital (Föllmer and Penner, section 3).

A loss that one step passes on is still a small loss, so each step is tried afresh. Multiplying
the steps' responses along a path would underflow.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polrisk.analysis.distributions import NOTHING, Distributions
from polrisk.analysis.pasting import at_or_below, log_reach
from polrisk.analysis.sensitivity_probe import probe, sees_events, small_loss
from polrisk.analysis.static import FLOOR, generator_of, where_defined
from polrisk.engine.backward import nested_risk
from polrisk.engine.linear import accumulate_back, products_down
from polrisk.errors import MeasureError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.worst_model import WorstModel
from polrisk.util.arrays import Bools, Floats
from polrisk.util.blocks import Block


class Sensitivity(NamedTuple):
    """`blind` and `equivalent` have a meaning in a tree only."""

    blind: Bools
    sensitive: Bools
    known: Bools
    """False at nodes of probability zero where the measure is undefined."""
    equivalent: Floats


def sensitivity(indexed: Indexed, measure: Measure) -> Sensitivity:
    graph = indexed.graph
    if isinstance(measure, Nested):
        found = _of_nested(indexed, measure)
    elif isinstance(measure, WorstModel):
        found = _of_models(indexed, [indexed.model(column) for column in measure.columns])
    else:
        found = _of_static(indexed, measure)
    if not graph.is_tree:
        return found
    # One model serves a whole nested tree's sensitive branches, but only a static measure's root.
    start = graph.edge_parent if isinstance(measure, Nested) else graph.root_of
    start = np.where(graph.edge_parent < 0, np.arange(graph.size), start)
    exists = (found.sensitive & found.known)[start] & measure.convex
    model = np.where(graph.edge_parent < 0, 1.0, found.equivalent)
    blind = found.blind & graph.reachable
    return found._replace(blind=blind, equivalent=np.where(exists, model, np.nan))


def _of_nested(indexed: Indexed, measure: Nested) -> Sensitivity:
    graph, small = indexed.graph, small_loss(measure._resolved(indexed))
    missed, model = np.zeros(graph.edge_count, dtype=np.bool_), np.zeros(graph.edge_count)
    sensitive = np.ones(graph.size, dtype=np.bool_)

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        seen, q = probe(bound, loss, block.prob, small)
        block.set_edges(missed, ~seen)
        block.set_edges(model, q)
        sensitive[block.parents] = (seen & block.at_children(sensitive)).all(axis=1)
        return bound._step(own, loss, block.prob)

    known = np.isfinite(nested_risk(indexed, NOTHING, measure, step))
    return Sensitivity(
        at_or_below(graph, missed) if graph.is_tree else missed, sensitive, known, model
    )


def _of_models(indexed: Indexed, models: Sequence[Floats]) -> Sensitivity:
    """A leaf is seen if one model takes every step to it. The models' even mixture weighs it."""
    graph = indexed.graph
    if not graph.is_tree:
        raise MeasureError(
            "Whether one model reaches an outcome depends on the path, and a lattice merges "
            "paths. Unroll it with to_tree() first."
        )
    sensitive, known = np.ones(graph.size, dtype=np.bool_), graph.is_leaf.copy()

    def visit(block: Block, loss: Floats, reached: Sequence[Floats]) -> None:
        sensitive[block.parents] = np.any(reached, axis=0).all(axis=1)
        known[block.parents] = np.isfinite(loss).all(axis=1)

    Distributions(indexed, NOTHING, [np.sign(model) for model in models]).each(visit)
    mass = np.logaddexp.reduce([log_reach(graph, model) for model in models])
    with np.errstate(all="ignore"):
        mixture = np.exp(mass - mass[graph.edge_parent])
    return Sensitivity(mass == -np.inf, sensitive, known, _or_own(graph, mixture))


def _of_static(indexed: Indexed, measure: Measure) -> Sensitivity:
    graph, generator = indexed.graph, generator_of(indexed, measure)
    if not generator.convex and not generator.law_invariant:
        raise MeasureError(
            f"The sensitivity of {measure!r} needs a generator that is convex or law-invariant. "
            "If yours is either, declare `convex = True` or `law_invariant = True`."
        )
    small = small_loss(generator)
    sensitive, known = np.ones(graph.size, dtype=np.bool_), graph.is_leaf.copy()
    seen_by_root, mass = np.zeros((2, graph.size))
    seen_by_root[graph.roots] = 1

    def visit(bound: Generator, block: Block, loss: Floats, _: Sequence[Floats]) -> None:
        seen, q = probe(bound, loss, block.prob, small)
        sensitive[block.parents], known[block.parents] = seen.all(axis=1), True
        if graph.depth[block.parent_rows()[0]] == 0:
            seen_by_root[block.parents] = 0
            seen_by_root[block.children], mass[block.children] = seen, q

    Distributions(indexed, NOTHING).each(where_defined(generator, visit))
    if not generator.convex:
        return Sensitivity(_unseen_events(graph, generator, small), sensitive, known, mass)
    # A convex measure sees a loss on several leaves only if it sees one on one of them.
    accumulate_back(graph, np.ones(graph.edge_count), [seen_by_root, mass])
    if generator.law_invariant:
        return Sensitivity(seen_by_root == 0, sensitive, known, graph.cond_prob)
    with np.errstate(all="ignore"):
        model = _or_own(graph, mass / mass[graph.edge_parent])
    return Sensitivity(seen_by_root == 0, sensitive, known, model)


def _unseen_events(graph: Graph, generator: Generator, small: float) -> Bools:
    """The nodes that are too unlikely for their root's law-invariant generator."""
    chance = np.clip(products_down(graph, graph.cond_prob), FLOOR, 1)
    rows = np.flatnonzero(graph.reachable & (graph.depth > 0))
    blind = np.zeros(graph.size, dtype=np.bool_)
    if len(rows):
        at_roots = generator._mapped(Varying, lambda varying: varying.values)
        with np.errstate(all="ignore"):
            blind[rows] = ~sees_events(at_roots, graph.root_of[rows], chance[rows], small)
    return blind


def _or_own(graph: Graph, model: Floats) -> Floats:
    """`model`, with the table's own probabilities below nodes that it never reaches."""
    return np.where(np.isnan(model), graph.cond_prob, model)
