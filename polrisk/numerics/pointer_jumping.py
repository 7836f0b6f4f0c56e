"""Each node's root, depth and dead ends, by pointer jumping: a tree of depth d takes log d rounds.

A node's *trail* leads to some ancestor. It is three integers: that ancestor's row, the number of
steps to it, and the dead ends on the way as bits. Once the ancestor is the root r, it is −1 − r.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from polrisk.util.arrays import Ints

ANCESTOR, DEPTH, DEAD = range(3)


def first_trails(parent: Ints, dead: Ints, start: int, dtype: DTypeLike) -> Ints:
    """Trails for the consecutive rows from `start`, followed while they stay among them."""
    trails = np.empty((len(parent), 3), dtype=dtype)
    trails[:, ANCESTOR], trails[:, DEPTH], trails[:, DEAD] = parent, 1, dead
    roots = np.flatnonzero(parent < 0)
    trails[roots] = 0
    trails[roots, ANCESTOR] = -1 - (roots + start)
    rows, end = np.arange(len(parent)), start + len(parent)
    # The bound is only reached on a cycle.
    for _ in range(len(parent).bit_length() + 1):
        ancestors = trails[:, ANCESTOR].take(rows)
        within = (ancestors >= start) & (ancestors < end)
        if not len(rows := rows[within]):
            break
        extend(trails, rows, trails.take(ancestors[within] - start, axis=0))
    return trails


def extend(trails: Ints, rows: Ints, onward: Ints) -> None:
    """Continue the trails of `rows` by those of the ancestors they lead to. Changes `onward`."""
    everyone = len(rows) == len(trails)
    own = trails if everyone else trails.take(rows, axis=0)
    onward[:, DEPTH] += own[:, DEPTH]
    onward[:, DEAD] |= own[:, DEAD]
    trails[slice(None) if everyone else rows] = onward


def on_cycles(lost: Ints, parent: Ints) -> Ints:
    """Those of the rising rows `lost`, which no root reaches, that lie on a cycle.

    `parent` has the parent of each. Jumping far enough up from such a row lands on its cycle.
    """
    jump = np.searchsorted(lost, parent)
    for _ in range(len(lost).bit_length()):
        jump = jump[jump]
    return lost[np.unique(jump)]
