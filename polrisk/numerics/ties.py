"""Restoring ties that rounding has broken.

A sum depends on the order of its terms, so two subtrees of equal risk can differ in their last
bits. Left alone, that would let the order of the rows choose the worst-case model.
"""

from __future__ import annotations

import numpy as np

from polrisk.util.arrays import Floats

TIE = 1e-13
"""Results this close count as equal, relative to the amounts they were computed from."""


def with_ties_restored(loss: Floats, size: Floats) -> Floats:
    """`loss` with each run of nearly equal siblings made equal; itself if there is none.

    `size` is the magnitude of the amounts behind each loss, and no loss moves by more than `TIE`
    of its own. A run whose ends lie further apart than that allows is no tie.
    """
    if loss.shape[1] < 2:
        return loss
    ordered = loss if loss.shape[1] == 2 else np.sort(loss, axis=1)
    gaps = np.abs(ordered[:, 1:] - ordered[:, :-1])
    suspect = gaps <= TIE * size.max()
    if not suspect.any() or not len(rows := np.flatnonzero((suspect & (gaps > 0)).any(axis=1))):
        return loss
    cells = rows[:, None], np.argsort(-loss[rows], axis=1)
    ordered, size = loss[cells], size[cells]
    starts = np.ones(ordered.shape, dtype=np.bool_)
    starts[:, 1:] = ordered[:, :-1] - ordered[:, 1:] > TIE * np.maximum(size[:, :-1], size[:, 1:])
    first, ranked, slack = np.flatnonzero(starts), ordered.ravel(), TIE * size.ravel()
    low = np.maximum.reduceat(ranked - slack, first)
    high = np.minimum(np.minimum.reduceat(ranked + slack, first), ranked[first])
    run = np.cumsum(starts).reshape(starts.shape) - 1
    restored = loss.copy(order="K")
    restored[cells] = np.where((low <= high)[run], high[run], ordered)
    return restored
