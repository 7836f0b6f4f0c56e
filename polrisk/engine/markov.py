"""Risk on a Markov chain: the same step again and again, up to a horizon or to a fixed point."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np

from polrisk.engine.backward import Recursion
from polrisk.engine.position import DISCOUNT, Position
from polrisk.errors import MeasureError, PolriskError, TreeError, broken_rule, warn
from polrisk.index.chain import NoStages, StagedChain
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util import progress
from polrisk.util.arrays import Floats
from polrisk.util.limits import check_nodes
from polrisk.util.threads import map_blocks

TOLERANCE = 1e-12
"""The error at which a fixed point is good enough, relative to the largest amount."""

STEP_ROUNDING = 64 * 2.0**-52
"""The least error that one step is taken to make, relative to the largest amount."""

STEP_NOISE = 1e-6
"""The most that a step which is solved numerically may be off, relative to the largest amount."""

MAX_SWEEPS = 100_000


class FixedPoint(NamedTuple):
    risk: Floats
    error_bound: float


def risk_by_stage(chain: Indexed, position: Position, measure: Nested, horizon: int) -> Floats:
    """The risk as stages × states, for the stages 0 to `horizon`."""
    own, recursion_at = _losses(chain, position), _recursions(chain, position, measure, horizon)
    risk = np.tile(own, (horizon + 1, 1))
    for stage in reversed(range(horizon)):
        _sweep(recursion_at(stage), own, risk[stage + 1], risk[stage], measure)
        progress.report("Computing", 1 - stage / horizon)
    return risk


def fixed_point(chain: Indexed, position: Position, measure: Nested) -> FixedPoint:
    """The risk that one more step leaves as it is, by iterating that step.

    A monotone step shrinks the distance between two risks by the largest discount β. So after a
    change of d, with an error of e in the step, the fixed point is within (β·d + e) / (1 − β).
    """
    own, recursion = _losses(chain, position), Recursion.of(chain, position, measure)
    beta = _contraction(recursion)
    # Where adding c to every state adds β·c to every step, a change that is the same in all states
    # is a geometric series. Jumping to its sum saves most of the steps as β nears 1.
    may_jump = not (
        measure._reads_path or chain.graph.is_leaf.any() or isinstance(recursion.discount, Varying)
    )
    widest = max((block.prob.shape[1] for block in chain.graph.blocks(live=True)), default=1)
    rounding, largest = STEP_ROUNDING + widest * 2.0**-52, float(np.abs(own).max())
    risk, later, previous, noise = own.copy(), own.copy(), np.inf, 0.0
    for sweep in range(MAX_SWEEPS):
        risk, later = later, risk
        _sweep(recursion, own, later, risk, measure)
        moved = risk - later
        low, high = float(moved.min()), float(moved.max())
        change, scale = max(high, -low), max(largest, float(np.abs(risk).max()))
        noise = max(noise, change - beta * previous)
        if noise > STEP_NOISE * scale:
            raise MeasureError(
                f"The steps of {measure!r} do not contract, so no fixed point can be vouched for. "
                "Is it monotone and cash-invariant? pr.check_axioms tests that."
            )
        step_error = rounding * scale + noise
        enough = max(TOLERANCE * scale * (1 - beta), step_error)
        if beta * change <= enough:
            break
        previous = change
        if may_jump and high - low <= enough and sweep < MAX_SWEEPS - 1:
            risk += beta / (1 - beta) * (high + low) / 2
            may_jump, previous = False, np.inf
    else:
        warn(
            f"The fixed point was not reached in {MAX_SWEEPS:,} steps, as the discount is so close "
            "to 1. The column of error bounds says how far off the result may be."
        )
    return FixedPoint(risk, (beta * change + step_error) / (1 - beta))


def check_infinite(chain: Indexed, position: Position, measure: Nested) -> None:
    """Refuse, before any column is read, what has no meaning without a horizon."""
    if isinstance(position.discount, float) and position.discount >= 1:
        raise MeasureError(
            f"An infinite horizon needs a discount below 1, not {position.discount:g}. "
            "Give a discount, or a horizon."
        )
    if not (position.flows or measure._reads_path or chain.graph.is_leaf.any()):
        raise MeasureError(
            f"The value {position.name!r} is paid at the horizon, so an infinite one never pays "
            "it. Give a horizon, or pass flows=True if it is paid at every stage."
        )


def _recursions(
    chain: Indexed, position: Position, measure: Nested, horizon: int
) -> Callable[[int], Recursion]:
    """The recursion of each stage. Parameters are spread over the stages only if they differ."""
    try:
        steady = Recursion.of(chain, position, measure)
    except NoStages:
        source = StagedChain(chain, horizon)
    else:
        return lambda stage: steady
    resolved = measure._resolved(source)
    discount = DISCOUNT.resolved(position.discount, "discount", source)
    return lambda stage: Recursion(
        chain,
        resolved._mapped(Varying, partial(source.at_stage, stage)),
        position.flows,
        source.at_stage(stage, discount) if isinstance(discount, Varying) else discount,
    )


def _sweep(recursion: Recursion, own: Floats, later: Floats, risk: Floats, named: Nested) -> None:
    """Take one step from `later` into `risk`, in every state that takes any."""
    chain, visit = recursion.indexed, recursion.stepper(own, later, risk)
    (blocks,) = chain.graph.live_stages
    map_blocks(visit, blocks, chain.graph.edge_count)
    if not np.isfinite(risk).all():
        rows = np.flatnonzero(~np.isfinite(risk))
        rule = f"{named!r} gave no finite number"
        remedy = "If the amounts are too large for floating point, use a larger unit."
        raise MeasureError(broken_rule(rule, len(rows), chain.labels(rows), remedy, "state"))


def _losses(chain: Indexed, position: Position) -> Floats:
    own = position.losses(chain)
    if len(rows := np.flatnonzero(~np.isfinite(own))):
        rule = f"The value {position.name!r} is null, NaN or infinite"
        remedy = "Every state needs a value. Fill those rows, with 0 if that is what they mean."
        raise TreeError(broken_rule(rule, len(rows), chain.labels(rows), remedy))
    return own


def _contraction(recursion: Recursion) -> float:
    chain, discount = recursion.indexed, recursion.discount
    if not isinstance(discount, Varying):
        return discount
    factors = np.where(chain.graph.is_leaf, 0.0, discount.values)
    if len(rows := np.flatnonzero(factors >= 1)):
        rule = "An infinite horizon needs a discount below 1 in every state, and it is not"
        remedy = "Correct it, or give a horizon."
        raise MeasureError(broken_rule(rule, len(rows), chain.labels(rows), remedy, "state"))
    return float(factors.max())


def check_stages(chain: Indexed, horizon: int, max_nodes: int | None = None) -> int:
    """`horizon`, if a table of the states at each stage up to it is within the limit."""
    steps = checked_horizon(horizon)
    check_nodes(chain.graph.size * (steps + 1), max_nodes, "The table of states by stage")
    return steps


def checked_horizon(horizon: object) -> int:
    if isinstance(horizon, bool) or not isinstance(horizon, Integral) or int(horizon) < 0:
        raise PolriskError(f"horizon must be a whole number of steps, not {horizon!r}.")
    return int(horizon)
