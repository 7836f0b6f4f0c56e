"""The least cost under a smooth penalty, by an interior-point Newton method."""

from __future__ import annotations

import numpy as np

from polrisk.numerics.penalty_problem import ACCURACY, NodePenalty, Problem
from polrisk.util.arrays import Floats

STEP = 2.0**-9
"""Of a difference quotient, relative to the probability that it changes."""


def by_newton(problem: Problem) -> Floats | None:
    """The best model, or None where the penalty turns out to have a kink or a wall."""
    penalty, q = problem.penalty, problem.start
    value, width = penalty(q), len(q)
    barrier = problem.size(q, value) / width / 100
    price = barrier / q
    for _ in range(80):
        size = problem.size(q, value)
        least_barrier = ACCURACY * size / width / 10
        # Each move gives one child a share more of its own probability, from the likeliest child.
        moves = np.delete(np.diag(q), likeliest := int(q.argmax()), axis=0)
        moves[:, likeliest] = -moves.sum(axis=1)
        if (local := _derivatives(penalty, q, value, moves)) is None:
            return None
        slope, curvature, kink = local
        barrier = max(float(price @ q) / width / 200, least_barrier)
        # Relative to q, so that the square of a tiny probability is never formed.
        relative = moves / q
        pull = slope + moves @ problem.shortfall - barrier * relative.sum(axis=1)
        stiffness = curvature + (relative * np.maximum(price * q, barrier / 100)) @ relative.T
        scale = np.sqrt(np.diag(stiffness))
        if not (np.isfinite(stiffness).all() and np.isfinite(pull).all() and scale.min() > 0):
            return None
        shares = np.linalg.lstsq(stiffness / np.outer(scale, scale), -pull / scale)[0] / scale
        change, saving = shares @ moves, -float(shares @ pull)
        length = min(1.0, 0.999 / max(float((-change / q).max()), 1e-9))
        # A rare child that still grows quickly saves little now, but may save much later.
        settled = length == 1 and (change < np.minimum(q / 2, barrier / price)).all()
        if settled and max(saving, float(price @ q)) <= ACCURACY * size / 2:
            if (kink > 1e-7 * size + 5e-7 * np.diag(curvature)).any():
                return None
            last = (q + change) / (q + change).sum()
            return last if problem.cost(last) <= problem.cost(q) + least_barrier * width else q
        for _ in range(12):
            moved = penalty(q + length * change)
            rise = moved - value + length * float(change @ problem.shortfall)
            if rise - barrier * np.log1p(length * change / q).sum() <= least_barrier:
                break
            length /= 3
        else:
            return None
        price = np.maximum((barrier - price * change) / q, price / 1000)
        q, value = q + length * change, moved
    return None


def _derivatives(
    penalty: NodePenalty, q: Floats, value: float, moves: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """The gradient and Hessian along `moves`, and the jump of each slope at q."""
    steps, (first, second) = STEP * moves, np.triu_indices(len(moves), 1)
    offsets = np.vstack([steps, -steps, 2 * steps, -2 * steps])
    along = penalty.at(q + offsets).reshape(4, -1) - value
    across = np.array(
        [penalty(q + steps[i] + steps[j]) for i, j in zip(first, second, strict=True)]
    )
    if not (np.isfinite(along).all() and np.isfinite(across).all()):
        return None
    up, down, far_up, far_down = along
    slope = (8 * (up - down) - (far_up - far_down)) / (12 * STEP)
    kink = np.abs(4 * (up + down) - (far_up + far_down)) / (2 * STEP)
    curvature = np.diag(up + down)
    curvature[second, first] = across - value - up[first] - up[second]
    if not np.isfinite(curvature / STEP**2).all():
        return None
    strengths, axes = np.linalg.eigh(curvature / STEP**2)
    return slope, (axes * np.maximum(strengths, 0)) @ axes.T, kink
