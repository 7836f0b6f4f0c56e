"""The limit of a chain's risk as the horizon grows, with a proven bound on its error.

A step is monotone. So if it lowers risk + w and raises risk − w in every state, by more than its
own error, the limit lies between the two. That holds however the risk was found.
"""

from __future__ import annotations

import numpy as np

from polrisk.engine.chain_step import MAX_SWEEPS, ChainStep
from polrisk.engine.divergence import Watch, no_limit
from polrisk.engine.fixed_point_search import Found, Linearised, is_endless, search
from polrisk.errors import warn
from polrisk.index.probabilities import totals
from polrisk.numerics.sparse_systems import largest_connected
from polrisk.util.arrays import Floats

SWEEPS_WITH_JUMPS = 2000
"""Without a discount, how long Newton's method is given before plain steps take over."""

SHARP = 1e-9
"""A bound within this share of a state's amounts is not worth narrowing."""


def limit_of(step: ChainStep) -> tuple[Floats, Floats]:
    """Each state's risk and its error bound."""
    if step.discount.max() >= 1:
        step.fix_quiet_states()
    return _discounted(step) if step.discount.max() < 1 else _undiscounted(step)


def _discounted(step: ChainStep) -> tuple[Floats, Floats]:
    """The step shrinks every distance by the largest discount, which gives a first bound."""
    linearised = Linearised(step)
    found = search(step, step.own, MAX_SWEEPS, linearised)
    rough = float(_residual(step, found).max() / (1 - step.discount.max()))
    bound = np.where(step.fixed, 0.0, rough)
    if (bound > SHARP * found.taken.usual).any():
        narrower = _enclosure(step, found, linearised)
        bound = bound if narrower is None else np.minimum(bound, narrower)
    return _reported(found, bound)


def _undiscounted(step: ChainStep) -> tuple[Floats, Floats]:
    linearised, start = Linearised(step), step.own
    # Where amounts can grow, another start may have another limit.
    if step.is_linear or step.discount.max() <= 1:
        search(step, start, 17, None, Watch(step))
        found = search(step, start, SWEEPS_WITH_JUMPS, linearised)
        if found.settled and (bound := _enclosure(step, found, linearised)) is not None:
            return found.risk, bound
        # Where the risk rises with the horizon, a convex step's jumps do not pass its limit.
        rises = step.has_model and step.discount.max() <= 1 and (step(start) >= start).all()
        if found.settled and (rises or not found.jumped):
            start = found.risk
    found = search(step, start, MAX_SWEEPS, None, Watch(step))
    bound = _enclosure(step, found, linearised)
    if bound is None and found.settled:
        bound = _enclosure_of_free_loops(step, found)
    if bound is None:
        raise no_limit(step, ~step.fixed if found.settled else found.taken.risk != found.risk)
    return _reported(found, bound)


def _reported(found: Found, bound: Floats) -> tuple[Floats, Floats]:
    if not found.settled:
        warn(
            f"The fixed point was not reached in {found.sweeps:,} steps, as so little is lost to "
            "the discount or to absorption in each. The column of error bounds says how far off "
            "the result may be."
        )
    return found.risk, bound


def _residual(step: ChainStep, found: Found) -> Floats:
    return np.abs(found.taken.risk - found.risk) + step.error(found.taken)


def _reach(step: ChainStep, risk: Floats, width: Floats) -> tuple[Floats, Floats]:
    """How far from `risk` a step from either end of the enclosure lands, and its error."""
    high, low = step.sized(risk + width), step.sized(risk - width)
    return np.maximum(high.risk - risk, risk - low.risk), np.maximum(*map(step.error, (high, low)))


def _enclosure(step: ChainStep, found: Found, linearised: Linearised) -> Floats | None:
    """A width w that the step strictly narrows, or None if none is found."""
    risk, margin = found.risk, _residual(step, found)
    width, lacking = np.zeros(len(risk)), 2 * margin
    for count in range(40 + (0 if step.has_model else found.sweeps)):
        total = linearised.total(lacking, risk + width, 1e-4) if count < 40 else None
        if is_endless(step, total, lacking):
            return None
        width += lacking if total is None else np.maximum(total, lacking)
        reach, error = _reach(step, risk, width)
        if ((excess := reach + error - width) <= 0).all():
            return width
        lacking = np.maximum(excess + margin, 0)
    return None


def _enclosure_of_free_loops(step: ChainStep, found: Found) -> Floats | None:
    """A model that can stay for ever at no cost keeps any width as it is, so none is narrowed.

    One that is kept, to within rounding, still holds the risks of all longer horizons.
    """
    graph = step.chain.graph
    live = (graph.cond_prob > 0) & ~step.fixed[graph.edge_child]
    size = largest_connected(graph.edge_parent[live], graph.edge_child[live], found.taken.largest)
    drift = (step.rounding + step.noise) * max(found.sweeps, 1000)
    width = np.where(step.fixed, 0.0, max(SHARP, drift) * size)
    for _ in range(found.sweeps + 1000):
        reach, error = _reach(step, found.risk, width)
        if (reach - 2 * error <= width).all():
            # An escape so rare that rounding hides it would look the same.
            stays = any(_stays_for_ever(step, found.risk, lead) for lead in (width, -width))
            return width if stays else None
        width = np.maximum(width, reach)
    return None


def _stays_for_ever(step: ChainStep, risk: Floats, lead: Floats) -> bool:
    """Whether the step's model keeps to some undiscounted states, given a `lead` to break ties."""
    graph, states = step.chain.graph, step.discount >= 1
    while states.any():
        q, _ = step.slopes(risk + lead * states)
        leaving = totals(graph, q * ~states[graph.edge_child]) > 0
        kept = states & ~leaving & (totals(graph, q) > 1 - SHARP)
        if (kept == states).all():
            return True
        states = kept
    return False
