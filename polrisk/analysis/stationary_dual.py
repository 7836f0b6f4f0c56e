"""The worst-case model of a chain over an infinite horizon, which is the same at every stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polrisk.analysis.dual_sweep import Dual, refuse_undefined
from polrisk.analysis.edge_contributions import flow_of_one_step, sum_of
from polrisk.engine.chain_step import ChainStep, state_losses
from polrisk.engine.fixed_point import SHARP, limit_of
from polrisk.engine.fixed_point_search import equations_under
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.errors import MeasureError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.measures.base.nested import Nested
from polrisk.numerics.ties import with_ties_restored
from polrisk.util.arrays import Floats
from polrisk.util.blocks import Block

REFINEMENTS = 30


def stationary_dual(
    chain: Indexed, parts: Sequence[Position], measure: Nested
) -> tuple[Dual, list[Floats], Floats]:
    """The dual of the sum of `parts`, each one's expected loss, and the risk's error bound."""
    graph, own = chain.graph, [state_losses(chain, part) for part in parts]
    step = ChainStep(chain, parts[0] if len(parts) == 1 else sum_of(chain, parts), measure)
    discount = step.discount
    risk, bound = limit_of(step)
    q, step_penalty = _worst_steps(step, risk)
    refuse_undefined(chain, np.isnan(step_penalty + totals(graph, q)), f"{measure!r} gave no model")
    solve = equations_under(graph, q, discount).solve

    def total(flow: Floats, start: Floats) -> Floats:
        """The discounted sum of `flow` under q, refined until each state is down to rounding."""
        value = start
        for _ in range(REFINEMENTS):
            terms = q * value[graph.edge_child]
            later, size = (
                np.bincount(graph.edge_parent, t, len(flow)) for t in (terms, abs(terms))
            )
            change = flow + discount * later - value
            change[np.abs(change) <= step.rounding * (np.abs(flow) + size)] = 0
            if not change.any():
                break
            value = value + solve(change, 1e-10)
        return value

    # Without flows, a state's own value counts with the mass that does not go on.
    staying = 1 - totals(graph, q) if measure._reads_path else graph.is_leaf
    shares = [
        total(flow_of_one_step(chain, part, q) if part.flows else staying * start, start)
        for part, start in zip(parts, own, strict=True)
    ]
    penalty = total(step_penalty, step_penalty)
    amounts = np.abs(shares).sum(axis=0) + np.abs(penalty) + step.sized(risk).largest
    gap = np.abs(np.sum(shares, axis=0) - penalty - risk)
    if len(rows := np.flatnonzero(~(gap <= 1e3 * (bound + SHARP * amounts)))):
        raise MeasureError(
            broken_rule(
                "The worst-case model is never absorbed, and no model that is the same at every "
                "stage gives each value a finite mean and attains the risk",
                len(rows),
                chain.labels(rows),
                "Give a discount below 1, or a horizon.",
                "state",
            )
        )
    return Dual(risk, step_penalty, penalty, q), shares, bound


def _worst_steps(step: ChainStep, risk: Floats) -> tuple[Floats, Floats]:
    q, penalty = np.zeros(step.chain.graph.edge_count), np.zeros(len(risk))

    def take(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        amounts = np.maximum(np.abs(loss), np.abs(block.at_children(risk)))
        found = bound._dual_step(own, with_ties_restored(loss, amounts), block.prob)
        block.set_edges(q, checked_shape(found.q, loss.shape, bound, "worst_model"))
        penalty[block.parents] = found.penalty
        return found.risk

    step(risk, take)
    return q, penalty
