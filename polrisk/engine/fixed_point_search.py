"""Searching for the risk that one more step of a chain leaves as it is."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from polrisk.engine.chain_step import ChainStep, Taken
from polrisk.engine.divergence import Watch
from polrisk.errors import MeasureError
from polrisk.index.graph import Graph
from polrisk.numerics.sparse_systems import Equations, Pattern
from polrisk.util.arrays import Floats

DOUBTS = 30
"""So many jumps may show no progress. After that, one that shows none is not taken."""

LEAK = 1e-11
"""A discount of 1 is solved for as 1 − LEAK, so that a model that never ends has a solution."""

_patterns: WeakKeyDictionary[Graph, Pattern] = WeakKeyDictionary()


class Found(NamedTuple):
    risk: Floats
    taken: Taken
    """The step from `risk`."""
    sweeps: int
    settled: bool
    jumped: bool
    """Whether it has left the sequence of the risks at ever longer horizons."""


class Linearised:
    """Sums a flow over all stages, under the step's slopes at some risk."""

    def __init__(self, step: ChainStep) -> None:
        self._step = step
        self._equations: Equations | None = None
        self.is_known = False
        """Whether the last slopes were more than a guess."""

    def total(self, flow: Floats, at: Floats, accuracy: float) -> Floats | None:
        """None if the solver fails."""
        step = self._step
        if self._equations is None or not step.is_linear:
            q, self.is_known = step.slopes(at)
            self._equations = equations_under(step.chain.graph, q, step.discount)
        total = np.where(step.fixed, 0.0, self._equations.solve(flow, accuracy))
        return total if np.isfinite(total).all() else None


def equations_under(graph: Graph, q: Floats, discount: Floats) -> Equations:
    if graph not in _patterns:
        _patterns[graph] = Pattern(graph.edge_parent, graph.edge_child, graph.size)
    leaky = discount * (1 - LEAK) if discount.max() >= 1 else discount
    return _patterns[graph].equations(q, leaky)


def is_endless(step: ChainStep, total: Floats | None, flow: Floats) -> bool:
    """Whether only the leak has kept a sum finite."""
    if total is None or step.discount.max() < 1:
        return False
    return bool(np.abs(total).max() * LEAK * 10 > np.abs(flow).max())


def search(
    step: ChainStep,
    start: Floats,
    sweeps: int,
    linearised: Linearised | None,
    watch: Watch | None = None,
) -> Found:
    """Repeat the step until every state's change is down to its own rounding.

    With `linearised`, Newton's method jumps ahead. For a convex measure that is policy iteration.
    """
    risk, taken = start, step.sized(start)
    next_jump = last_jump = -2
    endless = doubts = 0
    for count in range(sweeps):
        if not (change := _unsettled(step, risk, taken)).any():
            return Found(risk, taken, count, True, last_jump >= 0)
        if watch is not None:
            watch.look(risk, change, count)
        largest = np.abs(change).max()
        if linearised is not None and count >= next_jump:
            move = linearised.total(change, risk, _accuracy(step, change, taken))
            if (endless := endless + is_endless(step, move, change)) > 2:
                break
            next_jump = count + max(count, 2)
            if move is not None and (ahead := _tried(step, risk + move)) is not None:
                left = _unsettled(step, risk + move, ahead)
                gains = np.abs(left).max() < 0.9 * largest
                # After a sound jump, a convex step can only raise the risk, by however much.
                doubts += not (gains or (step.has_model and left.min() > -0.01 * largest))
                if gains or (linearised.is_known and not step.is_linear and doubts <= DOUBTS):
                    risk, taken, last_jump, next_jump = risk + move, ahead, count, count + 2
                    continue
        before, risk = taken.risk - risk, taken.risk
        taken = step.sized(risk)
        if count == last_jump + 1 or np.abs(_unsettled(step, risk, taken)).max() >= largest:
            step.watch(before, taken.risk - risk, taken)
    return Found(risk, taken, sweeps, False, last_jump >= 0)


def _unsettled(step: ChainStep, risk: Floats, taken: Taken) -> Floats:
    """The change, without what is noise. The noise of large amounts would drown small ones."""
    change = taken.risk - risk
    change[np.abs(change) <= step.rounding * taken.usual + 2 * step.noise * taken.largest] = 0
    return change


def _accuracy(step: ChainStep, change: Floats, taken: Taken) -> float:
    """Enough to settle in one go if the slopes hold, and no more than they deserve otherwise."""
    if not step.is_linear:
        return 1e-4
    moving = change != 0
    wanted = step.rounding * float(np.median(taken.usual[moving][:: moving.sum() // 1000 + 1]))
    return float(np.clip(wanted / 8 / np.abs(change).max(), 1e-15, 1e-2))


def _tried(step: ChainStep, risk: Floats) -> Taken | None:
    """A jump may land where the measure fails, though the answer lies elsewhere."""
    try:
        return step.sized(risk)
    except MeasureError:
        return None
