"""The slopes of any monotone step, convex or not, roughly. They only guide a search."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.nested import Nested
from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Floats

FEW_CHILDREN = 32
"""Up to this many, it pays to take the step once more for each."""


def rough_slopes(
    measure: Nested, own: Floats | None, loss: Floats, prob: Floats, risk: Floats
) -> tuple[Floats, bool]:
    """The slopes, and whether they are more than a guess."""
    if loss.shape[1] <= FEW_CHILDREN:
        return differenced(measure, own, loss, prob), True
    # A quantile follows the child that it equals.
    followed = prob * (loss == risk[:, None])
    follows = followed.any(axis=1, keepdims=True)
    slopes = np.where(follows, followed, prob)
    return slopes / slopes.sum(axis=1, keepdims=True), bool(follows.all())


def differenced(measure: Nested, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
    """Raising one child's loss after another gives slopes with the right sum, even at a kink.
    Going from the worst down keeps their order, so a quantile's are exact."""
    moved = loss - (0 if measure._reads_path else loss.max(axis=1, keepdims=True))
    before = np.array(measure._step(own, moved, prob))
    rise = 1e-6 * np.ptp(loss, axis=1) + 1e5 * EPSILON * (np.abs(moved).max(axis=1) + abs(before))
    rise[rise == 0] = 1e-6
    slopes, rows = np.empty_like(loss), np.arange(len(loss))
    for child in np.argsort(-loss, axis=1).T:
        moved[rows, child] += rise
        after = np.array(measure._step(own, moved, prob))
        slopes[rows, child], before = np.maximum(after - before, 0), after
    total = slopes.sum(axis=1, keepdims=True)
    # A discount near 1 magnifies any error in the sum, which cash invariance gives exactly.
    slopes = np.divide(slopes, total, out=prob.copy(), where=total > 0)
    if measure._reads_path:
        mass = total / rise[:, None]
        slopes *= np.where(mass > 1 - 1e-4, 1, mass)
    return slopes
