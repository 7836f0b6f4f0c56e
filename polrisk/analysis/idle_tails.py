"""Steps at which a tail is thinner than the worst outcome, so that its level has no effect."""

from __future__ import annotations

from typing import Any

import numpy as np

from polrisk.engine.backward import nested_risk
from polrisk.engine.position import Position
from polrisk.errors import counted
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.switch import Switch
from polrisk.util.arrays import Bools, Floats, row_dot
from polrisk.util.blocks import Block

WITH_A_TAIL = {"AVaR", "EVaR", "MeanAVaR", "VaR"}
"""By name, so that those not in use need not be imported."""


def idle_tails(
    indexed: Indexed, position: Position, measure: Measure, among: Bools | None = None
) -> str | None:
    """A sentence that gives their share of the uncertain steps, if there are any."""
    if not isinstance(measure, Nested) or not any(map(_has_a_tail, measure._walk())):
        return None
    idle, uncertain = np.zeros((2, indexed.graph.size), dtype=np.bool_)

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        at_worst = loss == loss.max(axis=1, keepdims=True)
        uncertain[block.parents] = ~at_worst.all(axis=1)
        idle[block.parents] = _is_idle(bound, row_dot(at_worst * 1.0, block.prob))
        return bound._step(own, loss, block.prob)

    nested_risk(indexed, position, measure, step)
    uncertain &= indexed.graph.reachable if among is None else among
    if not (count := int((idle & uncertain).sum())):
        return None
    steps = int(uncertain.sum())
    percent = min(max(round(100 * count / steps), 1), 100 - (count < steps))
    return (
        f"On {percent}% of the steps ({count:,} of {counted(steps, 'step')} with more than one "
        "outcome) the tail is thinner than the worst outcome. It holds only that outcome there, "
        "so a thinner one would change nothing."
    )


def _has_a_tail(measure: Measure) -> bool:
    return measure._is_built_in and type(measure).__name__ in WITH_A_TAIL


def _is_idle(bound: Measure, worst: Floats) -> Any:
    """For each step, given the probability of its worst outcome."""
    if isinstance(bound, Switch):
        return (
            bound._by_branch(len(worst), lambda part, rows: (_is_idle(part, worst[rows]) * 1.0,))[0]
            > 0
        )
    idle = np.zeros(len(worst), dtype=np.bool_)
    if _has_a_tail(bound):
        tail = np.asarray(vars(bound)["tail"])
        # A tail of 0 asks for the worst case.
        idle |= (tail > 0) & (tail < worst * (1 - 1e-9))
    for part in bound._parts():
        idle |= _is_idle(part, worst)
    return idle
