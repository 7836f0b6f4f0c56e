"""The slopes of any monotone step, convex or not, roughly. They only guide a search."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.nested import Nested
from polrisk.numerics.tolerances import EPSILON, TINY
from polrisk.util.arrays import Floats

FEW_CHILDREN = 32
"""Up to this many, it pays to take the step once more for each."""


def rough_slopes(
    measure: Nested, own: Floats | None, loss: Floats, prob: Floats, risk: Floats
) -> tuple[Floats, bool]:
    """The slopes, and whether they are more than a guess."""
    if loss.shape[1] <= FEW_CHILDREN:
        return _differenced(measure, own, loss, prob, risk), True
    # A quantile follows the child that it equals.
    followed = prob * (loss == risk[:, None])
    follows = followed.any(axis=1, keepdims=True)
    slopes = np.where(follows, followed, prob)
    return slopes / slopes.sum(axis=1, keepdims=True), bool(follows.all())


def _differenced(
    measure: Nested, own: Floats | None, loss: Floats, prob: Floats, risk: Floats
) -> Floats:
    """By how much each child's loss raises `risk`. Where no child alone does, they share."""
    size = np.abs(loss).max(axis=1) + np.abs(risk)
    nudge = 1e-6 * np.ptp(loss, axis=1) + 1e5 * EPSILON * size + TINY / EPSILON
    slopes = np.empty(loss.shape)
    for child in range(loss.shape[1]):
        moved = loss.copy(order="K")
        moved[:, child] += nudge
        slopes[:, child] = np.maximum(measure._step(own, moved, prob) - risk, 0)
    slopes = np.where(slopes.max(axis=1, keepdims=True) > 1e-3 * nudge[:, None], slopes, prob)
    # A discount near 1 magnifies any error in the sum, which cash invariance gives exactly.
    slopes /= slopes.sum(axis=1, keepdims=True)
    if measure._reads_path:
        mass = (measure._step(own, loss + nudge[:, None], prob) - risk) / nudge
        slopes *= np.where(mass > 1 - 1e-4, 1, mass.clip(0))[:, None]
    return slopes
