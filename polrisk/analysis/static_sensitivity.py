"""Where a loss raises no capital, under a measure that is not nested."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polrisk.analysis.distributions import NOTHING, Distributions
from polrisk.analysis.outcomes import UNROLL
from polrisk.analysis.pasting import log_reach
from polrisk.analysis.sensitivity_probe import Sensitivity, probe, small_loss
from polrisk.analysis.sensitivity_trial import Trial, rise_by_chance
from polrisk.analysis.static import FLOOR, generator_of, where_defined
from polrisk.analysis.worst_model import mixture_of, models_and_costs
from polrisk.engine.linear import accumulate_back, products_down, sums_down
from polrisk.errors import MeasureError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Varying
from polrisk.measures.worst_model import WorstModel
from polrisk.numerics.tolerances import ROUNDING
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import Block


def of_worst_model(indexed: Indexed, measure: WorstModel, epsilon: float | None) -> Sensitivity:
    """A loss is seen by a free model that reaches it, or by one whose expected loss then exceeds
    its penalty. The even mixture of the models that cost less than the loss weighs it."""
    graph, (models, costs) = indexed.graph, models_and_costs(indexed, measure)
    if not graph.is_tree:
        raise MeasureError(
            "Whether one model reaches an outcome depends on the path, and a lattice merges "
            f"paths. {UNROLL}"
        )
    size, count = (epsilon or 0.0) * (1 - ROUNDING), len(models)
    sensitive, known = np.ones(graph.size, dtype=np.bool_), graph.is_leaf.copy()

    def sees(reached: Bools, chance: Floats, cost: Floats) -> Bools:
        return np.asarray(np.where(cost == 0, reached, size * chance > cost).any(axis=0))

    def visit(block: Block, loss: Floats, laws: Sequence[Floats]) -> None:
        cost = np.array([block.at_parents(one) for one in costs])
        seen = sees(np.array(laws[:count]) > 0, np.array(laws[count:]), cost[:, :, None])
        sensitive[block.parents] = seen.all(axis=1)
        known[block.parents] = np.isfinite(loss).all(axis=1) & np.isfinite(cost).all(axis=0)

    Distributions(indexed, NOTHING, [*map(np.sign, models), *models]).each(visit)
    reach, cost = np.array([log_reach(graph, m) for m in models]), np.array(costs)[:, graph.root_of]
    blind = ~sees(reach > -np.inf, np.exp(reach), cost)
    mixture = mixture_of(graph, models, ((cost == 0) | (cost < size)) * 1.0)
    return Sensitivity(blind, sensitive, known, mixture)


def of_static(indexed: Indexed, measure: Measure, epsilon: float | None) -> Sensitivity:
    graph, generator = indexed.graph, generator_of(indexed, measure)
    if not generator.convex and not generator.law_invariant:
        raise MeasureError(
            f"The sensitivity of {measure!r} needs a generator that is convex or law-invariant. "
            "If yours is either, declare `convex = True` or `law_invariant = True`."
        )
    small = small_loss(generator, epsilon)
    if generator.law_invariant and epsilon is not None:
        small, epsilon = epsilon, None
    sensitive, known = np.ones(graph.size, dtype=np.bool_), graph.is_leaf.copy()
    blind, mass = np.zeros(graph.size, dtype=np.bool_), np.zeros(graph.size)
    runs = None if generator.law_invariant else _runs_of_leaves(graph)

    def visit(bound: Generator, block: Block, loss: Floats, _: Sequence[Floats]) -> None:
        trial = Trial(bound, loss, block.prob)
        seen, q = probe(trial, small, epsilon)
        if runs is not None and graph.depth[block.parent_rows()[0]] == 0:
            mass[block.children] = q
            nodes, rows = _below(graph, block.parent_rows())
            blind[nodes] = _unseen_runs(trial, seen, rows, runs[0][nodes], runs[1][nodes], epsilon)
        if epsilon is not None:
            rows, places = np.nonzero(~seen)
            seen[rows, places] = trial.of_runs(rows, places, 1, np.full(len(rows), epsilon)) > 0
        sensitive[block.parents], known[block.parents] = seen.all(axis=1), True

    Distributions(indexed, NOTHING).each(where_defined(generator, visit))
    if not generator.convex:
        return Sensitivity(_unseen_events(graph, generator, small), sensitive, known, mass)
    accumulate_back(graph, np.ones(graph.edge_count), [mass])
    with np.errstate(all="ignore"):
        model = mass / mass[graph.edge_parent]
    return Sensitivity(blind, sensitive, known, np.where(np.isnan(model), graph.cond_prob, model))


def _runs_of_leaves(graph: Graph) -> tuple[Ints, Ints]:
    """Where each node's leaves start among its root's outcomes, and how many there are."""
    count, before = graph.is_leaf.astype(np.float64), np.zeros(graph.size)
    accumulate_back(graph, np.ones(graph.size), [count])
    for block in graph.blocks(live=True):
        leaves = block.at_children(count)
        block.set_edges(before, np.cumsum(leaves, axis=1) - leaves)
    return sums_down(graph, before).astype(np.intp), count.astype(np.intp)


def _below(graph: Graph, roots: Ints) -> tuple[Ints, Ints]:
    """The possible nodes of the trees of `roots`, and the place of each one's root among them."""
    place = np.full(graph.size, -1)
    place[roots] = np.arange(len(roots))
    nodes = np.flatnonzero((place[graph.root_of] >= 0) & graph.reachable)
    return nodes, place[graph.root_of[nodes]]


def _unseen_runs(
    trial: Trial, seen: Bools, rows: Ints, first: Ints, count: Ints, epsilon: float | None
) -> Bools:
    """A convex measure sees a small loss on several leaves only if it sees one on one of them."""
    so_far = np.cumsum(np.pad(seen, [(0, 0), (1, 0)]), axis=1)
    unseen = so_far[rows, first + count] == so_far[rows, first]
    if epsilon is not None:
        size = np.full(np.count_nonzero(unseen), epsilon)
        unseen[unseen] = trial.of_runs(rows[unseen], first[unseen], count[unseen], size) == 0
    return unseen


def _unseen_events(graph: Graph, generator: Generator, size: float) -> Bools:
    """The nodes that are too unlikely for their root's law-invariant generator."""
    chance = np.clip(products_down(graph, graph.cond_prob), FLOOR, 1)
    rows = np.flatnonzero(graph.reachable & (graph.depth > 0))
    blind = np.zeros(graph.size, dtype=np.bool_)
    if len(rows):
        at_roots = generator._mapped(Varying, lambda varying: varying.values)
        with np.errstate(all="ignore"):
            sizes = np.full(len(rows), size)
            blind[rows] = rise_by_chance(at_roots, graph.root_of[rows], chance[rows], sizes) == 0
    return blind
