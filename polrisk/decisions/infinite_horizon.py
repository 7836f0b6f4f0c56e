"""The best decisions with no horizon, and a bound on their error."""

from __future__ import annotations

import numpy as np

from polrisk.decisions.bellman import Bellman
from polrisk.decisions.policy_iteration import PolicyIteration, Solution
from polrisk.errors import MeasureError, broken_rule
from polrisk.numerics.ties import TIE
from polrisk.util.arrays import Bools, Floats

FIRST_LEAK = 1e-3
"""With no discount, a problem with this rate of discount gives the risks to start from."""

LEAKS = (1e-7, 1e-10)
"""The share of each step that is then held at the last estimate. It keeps every policy's equations
solvable, and the second serves processes that last for millions of steps."""

ROUNDS = 12
WIDENINGS = 5
PEELS = 20


def solve_infinite(bellman: Bellman) -> Solution:
    """Both the least risk and the risk of the policy are within the bound of the result."""
    process, start = bellman.process, bellman.costs.final.copy()
    beta = float(np.max(bellman.discount))
    if beta > 1:
        raise MeasureError(
            f"An infinite horizon needs a discount of at most 1, not {beta:g}. "
            "Correct it, or give a horizon."
        )
    if beta == 1:
        return _undiscounted(bellman, start)
    start[process.deciding] = 0
    risk, gap = PolicyIteration(bellman).solve(start)
    least = bellman.least
    policy, own = bellman.decide(risk, 10 * TIE)
    risk[process.deciding] = own
    # A step shrinks distances by β, so a gap of d leaves the fixed point within d / (1 − β).
    return Solution(risk, policy, (gap + float((own - least).max())) / (1 - beta))


def _undiscounted(bellman: Bellman, final: Floats) -> Solution:
    """Each round solves a discounted problem that is drawn towards the last round's risks."""
    deciding, held = bellman.process.deciding, _absorbing(bellman, final)
    final[deciding[~held]] = 0
    keep = np.where(held, 0, 1 - FIRST_LEAK)
    risk = PolicyIteration(bellman, keep).solve(final, final[deciding]).risk
    for sign in (1, -1):
        if (endless := _runs_away(bellman, risk, sign)).any():
            raise _no_answer(bellman, endless, "grows without end")
    for leak in LEAKS:
        keep = np.where(held, 0, 1 - leak)
        solver, anchor = PolicyIteration(bellman, keep), final[deciding]
        previous = np.full(len(deciding), np.inf)
        for _ in range(ROUNDS):
            risk, gap = solver.solve(risk, (1 - keep) * anchor, near=True)
            drift = leak * np.abs(risk[deciding] - anchor)
            if drift.max() <= gap:
                return _enclosed(bellman, solver, keep, risk, 2 * gap)
            if (endless := (drift > gap) & (drift > previous / 2)).any():
                break
            anchor, previous = risk[deciding], drift
    raise _no_answer(bellman, endless if endless.any() else drift > gap, "grows without end")


def _runs_away(bellman: Bellman, risk: Floats, sign: int) -> Bools:
    """Deciding states whose risks each step moves further from 0, however far behind it leaves
    those of all other states. This finds most infinite answers early, but need not find all."""
    deciding, own = bellman.process.deciding, sign * risk[bellman.process.deciding]
    inside = own > max(float(own.max()) / 2, FIRST_LEAK * float(np.abs(risk).max()))
    # A discount would pull a state back at last, however it moves now.
    discounts = np.broadcast_to(bellman.discount, len(bellman.process.decider))
    inside &= np.minimum.reduceat(discounts, bellman.process.first_choice) == 1
    for _ in range(PEELS):
        if not inside.any():
            break
        later = np.full(len(risk), -sign * 1e6 * float(np.abs(risk).max()))
        later[deciding[inside]] = risk[deciding[inside]]
        moves = sign * bellman.best(later)[0] > own * (1 + FIRST_LEAK / 2)
        if moves[inside].all():
            return inside
        inside &= moves
    return np.zeros_like(inside)


def _enclosed(
    bellman: Bellman, solver: PolicyIteration, keep: Floats, risk: Floats, gap: float
) -> Solution:
    """Prove bounds by solving again with every step a little cheaper, and a little dearer.

    Risks that every step raises lie below the answer, and those that a policy's step lowers lie
    above that policy's. A loop that costs nothing moves nothing, and is worth 0 if it never ends.
    So a lower bound of at most 0, or an upper one of at least 0, need only stay put (Everett).
    """
    deciding, moves = bellman.process.deciding, keep > 0
    extra, margin = (1 - keep) * risk[deciding], 4 * gap * moves
    low = high = risk
    result = risk.copy()
    result[deciding] = bellman.best(risk)[0]  # without the last trace of the leak
    for _ in range(WIDENINGS):
        # A free loop further on uses up one margin, so a state that must move gets two.
        low, low_gap = solver.solve(risk, extra - margin * (1 + (low[deciding] > 0)), near=True)
        rise = bellman.best(low)[0] - low[deciding]
        high, high_gap = solver.solve(risk, extra + margin * (1 + (high[deciding] < 0)), near=True)
        # Within rounding, but not so far that going round a loop ties with leaving it.
        size = max(bellman.scale(bellman.best(high)[1], high), 1e-300)
        policy, own = bellman.decide(high, min(high_gap / size, TIE))
        fall = high[deciding] - own
        proven = (rise >= np.where(low[deciding] > 0, low_gap, -2 * low_gap)) & (
            fall >= np.where(high[deciding] < 0, high_gap, -2 * high_gap)
        )
        error = np.maximum(high - result, result - low)
        # Rounding in a risk that has run away can hide that it still grows.
        proven &= error[deciding] <= size / 100
        if (proven | ~moves).all():
            return Solution(result, policy, float(error.max()))
        margin = 8 * margin
    raise _no_answer(bellman, ~proven & moves, "does not settle")


def _absorbing(bellman: Bellman, final: Floats) -> Bools:
    """The deciding states that only ever stay, at no cost: the way that arrays spell an end."""
    process, outcomes = bellman.process, bellman.process.outcomes
    stays = outcomes.child == np.repeat(process.nodes.state, outcomes.width)
    closed = np.logical_and.reduceat(stays, outcomes.start[process.first_choice])
    return closed & (bellman.best(final)[0] == final[process.deciding])


def _no_answer(bellman: Bellman, states: Bools, fault: str) -> MeasureError:
    rows = bellman.process.deciding[states]
    rule = f"With no horizon, the risk under {bellman.measure._name} {fault}"
    remedy = (
        "The process can go on paying for ever there, or the measure's worst case keeps it from "
        "ending. Give a discount below 1 on every cycle, or a horizon."
    )
    return MeasureError(broken_rule(rule, len(rows), bellman.process.labels(rows), remedy, "state"))
