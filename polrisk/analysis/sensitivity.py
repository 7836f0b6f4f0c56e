"""Where a small loss raises no capital (Föllmer and Penner, section 3).

A loss that one step passes on is still a small loss, so each step is tried afresh. Multiplying
the steps' responses along a path would underflow.
"""

from __future__ import annotations

import numpy as np

from polrisk.analysis.distributions import NOTHING
from polrisk.analysis.pasting import at_or_below
from polrisk.analysis.sensitivity_probe import Sensitivity, probe, small_loss
from polrisk.analysis.sensitivity_trial import Trial
from polrisk.analysis.static import require_static
from polrisk.analysis.static_sensitivity import of_static, of_worst_model
from polrisk.engine.backward import nested_risk
from polrisk.errors import MeasureError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.static import Static
from polrisk.measures.worst_model import WorstModel
from polrisk.util.arrays import Bools, Floats
from polrisk.util.blocks import Block


def sensitivity(indexed: Indexed, measure: Measure, epsilon: float | None = None) -> Sensitivity:
    """To a loss of `epsilon`, or for None to one however small."""
    graph, epsilon = indexed.graph, None if measure.coherent else epsilon
    if isinstance(measure, Nested):
        found = _of_nested(indexed, measure, epsilon)
    elif isinstance(measure, WorstModel):
        found = of_worst_model(indexed, measure, epsilon)
    elif measure._reads_path:
        found = _of_whole_paths(indexed, require_static(measure), epsilon)
    else:
        found = of_static(indexed, measure, epsilon)
    if not graph.is_tree:
        return found
    # One model serves a whole nested tree's sensitive branches, but only a static measure's root.
    start = graph.edge_parent if isinstance(measure, Nested) else graph.root_of
    start = np.where(graph.edge_parent < 0, np.arange(graph.size), start)
    exists = (found.sensitive & found.known)[start] & measure.convex
    model = np.where(graph.edge_parent < 0, 1.0, found.equivalent)
    blind = found.blind & graph.reachable
    return found._replace(blind=blind, equivalent=np.where(exists, model, np.nan))


def _of_nested(indexed: Indexed, measure: Nested, epsilon: float | None) -> Sensitivity:
    graph, small = indexed.graph, small_loss(measure._resolved(indexed), epsilon, indexed.steps)
    missed, model = np.zeros(graph.edge_count, dtype=np.bool_), np.zeros(graph.edge_count)
    sensitive = np.ones(graph.size, dtype=np.bool_)

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        seen, q = probe(Trial(bound, loss, block.prob), small, epsilon)
        block.set_edges(missed, ~seen)
        block.set_edges(model, q)
        sensitive[block.parents] = (seen & block.at_children(sensitive)).all(axis=1)
        return bound._step(own, loss, block.prob)

    known = np.isfinite(nested_risk(indexed, NOTHING, measure, step))
    blind = at_or_below(graph, missed) if graph.is_tree else np.zeros(graph.size, dtype=np.bool_)
    if epsilon is not None and missed.any():
        blind, sensitive = _carried_up(indexed, measure, epsilon, missed, blind)
    return Sensitivity(blind, sensitive, known, model)


def _carried_up(
    indexed: Indexed, measure: Nested, epsilon: float, missed: Bools, suspects: Bools
) -> tuple[Bools, Bools]:
    """`blind` and `sensitive` for a loss of `epsilon`, which shrinks on its way to the root.

    It must be large enough at each edge on which a small loss is `missed`. Only the `suspects`
    can be blind.
    """
    size, hit = indexed.graph.size, np.flatnonzero(suspects)
    at, amount, blind = hit.copy(), np.full(len(hit), epsilon), np.zeros(size, dtype=np.bool_)
    sensitive, least = np.ones(size, dtype=np.bool_), np.full(size, epsilon)
    slot = np.zeros(size, dtype=np.intp)

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        trial, children = Trial(bound, loss, block.prob), block.child_rows().ravel()
        cells, misses = np.arange(loss.size), block.at_edges(missed)
        rows, places = np.divmod(cells, loss.shape[1])
        rise = trial.of_runs(rows, places, 1, least[children]).reshape(loss.shape)
        passes = ((rise > 0) | ~misses) & block.at_children(sensitive)
        sensitive[block.parents], least[block.parents] = passes.all(axis=1), rise.min(axis=1)
        if len(here := np.flatnonzero(np.isin(at, children))):
            slot[children] = cells
            cell = slot[at[here]]
            amount[here] = trial.of_runs(rows[cell], places[cell], 1, amount[here])
            blind[hit[here]] |= (amount[here] == 0) & misses.ravel()[cell]
            at[here] = block.parent_rows()[rows[cell]]
        return bound._step(own, loss, block.prob)

    nested_risk(indexed, NOTHING, measure, step)
    return blind, sensitive


def _of_whole_paths(indexed: Indexed, measure: Static, epsilon: float | None) -> Sensitivity:
    """A loss must get back along its own path, and then past the generator."""
    if epsilon is not None:
        raise MeasureError(
            f"The sensitivity of {measure!r} is known only for a small loss. Leave out epsilon."
        )
    along = _of_nested(indexed, measure._along_one_path, None)
    once = of_static(indexed, Static(measure._on_outcomes), None)
    return Sensitivity(
        along.blind | once.blind,
        along.sensitive & once.sensitive,
        along.known & once.known,
        np.full(indexed.graph.size, np.nan),
    )
