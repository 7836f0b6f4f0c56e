"""Weighted sums of the ranked entries of every window that slides along a vector."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polrisk.util.arrays import Floats
from polrisk.util.blocks import BLOCK_CELLS
from polrisk.util.threads import parallel_map

VECTOR_WIDTHS = (16, 32, 64)
"""NumPy sorts a row of one of these widths as fast as a slightly shorter one."""


def ranked_sums(rows: Floats, weights: Floats) -> Floats:
    """For each row, weights[0] × its largest entry + weights[1] × the next, and so on.

    The rows are sorted in place.
    """
    rows.sort(axis=1)
    return np.einsum("ij,j->i", rows[:, -len(weights) :], weights[::-1].copy())


def sliding_ranked_sums(values: Floats, width: int, weights: Floats) -> Floats:
    """`ranked_sums` of each run of `width` values.

    A tile of neighbouring windows shares most of its values. Only the largest of those can count,
    so they are picked once, and each window is ranked on them and its few other values.
    """
    count, kept = len(values) - width + 1, len(weights)
    tile = _tile(width, kept)
    tiles = -(-count // tile)
    padded = np.concatenate([values, np.zeros(tiles * tile - count)])
    spans = sliding_window_view(padded, width + tile - 1)[::tile]
    sums = np.empty((tiles, tile))
    at_once = max(4 * BLOCK_CELLS // (width + tile * (kept + tile)), 1)

    def work(first: int) -> None:
        span = spans[first : first + at_once]
        if tile > 1:
            shared = np.partition(span[:, tile - 1 : width], -kept, axis=1)[:, -kept:]
            span = np.hstack([span[:, : tile - 1], shared, span[:, width:]])
        windows = sliding_window_view(span, span.shape[1] - tile + 1, axis=1).copy()
        found = ranked_sums(windows.reshape(-1, windows.shape[2]), weights)
        sums[first : first + at_once] = found.reshape(-1, tile)

    parallel_map(work, range(0, tiles, at_once))
    return sums.ravel()[:count]


def _tile(width: int, kept: int) -> int:
    """How many windows to take together. Each costs `kept + tile`, and a share of the `width`."""
    tile = math.isqrt(width)
    tile = next((n - kept + 1 for n in VECTOR_WIDTHS if tile / 2 <= n - kept <= 2 * tile), tile)
    return tile if 2 * (kept + tile) <= width else 1
