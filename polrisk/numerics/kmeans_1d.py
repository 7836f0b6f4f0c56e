"""k-means on a line, where clusters are intervals and dynamic programming finds the best."""

from __future__ import annotations

import numpy as np

from polrisk.util.arrays import Bools, Floats, Ints

CANDIDATES = 512
"""A group with more distinct values is cut only at this many places, or 16 per cluster."""

MOST_SEARCHED = 256
"""With more clusters than this, the candidates are so near the best cuts that they serve."""


def split_line(x: Floats, weight: Floats, group: Ints, clusters: int) -> Ints:
    """Each point's cluster within its group, counted from the lowest values up."""
    order = np.argsort(x)
    # A stable sort of 16-bit keys is a radix sort.
    keys = group.astype(np.uint16) if group.max() < 1 << 16 else group
    order = order[np.argsort(keys[order], kind="stable")]
    x, weight, group = x[order], weight[order], group[order]
    opens = np.diff(group, prepend=-1) > 0
    searched = clusters <= MOST_SEARCHED
    places = max(CANDIDATES, 16 * clusters) if searched else clusters
    cuts = _candidates(x, weight, group, opens, places)
    if searched:
        sums = np.add.reduceat(weight * x, cuts)
        cuts = cuts[_best_cuts(np.add.reduceat(weight, cuts), sums, opens[cuts], clusters)]
    number = np.zeros(len(x), dtype=np.intp)
    number[cuts] = 1
    number = number.cumsum()
    label = np.empty_like(number)
    label[order] = number - number[opens][group]
    return label


def _candidates(x: Floats, weight: Floats, group: Ints, opens: Bools, places: int) -> Ints:
    """The sorted points before which a cut may fall: at most `places` in each group."""
    distinct = np.flatnonzero(opens | (np.diff(x, prepend=x[0]) > 0))
    owner, first = group[distinct], opens[distinct]
    counts = np.bincount(owner)
    if counts.max() <= places:
        return distinct
    # The best cells grow as density^(-1/3). A share goes by rank, lest one outlier take all.
    gap = np.where(first, 0, np.diff(x[distinct], prepend=x[0]))
    need = np.cbrt(np.add.reduceat(weight, distinct) * gap * gap)
    total = np.maximum(np.bincount(owner, need), np.finfo(float).tiny)
    running = np.cumsum(0.9 * need / total[owner] + 0.1 / counts[owner])
    cell = np.minimum((running - running[first][owner]) * places, places - 1).astype(np.intp)
    return distinct[first | (np.diff(cell, prepend=0) > 0) | (counts <= places)[owner]]


def _best_cuts(weight: Floats, sums: Floats, opens: Bools, clusters: int) -> Bools:
    """Which cells open a cluster. The least squared error has the most Σ sum² / weight."""
    starts = np.flatnonzero(opens)
    sizes = np.diff(starts, append=len(opens))
    crowded = sizes > clusters
    chosen = opens | np.repeat(~crowded, sizes)
    if not crowded.any():
        return chosen
    mass, moment = (np.concatenate([[0], np.cumsum(a)]) for a in (weight, sums))

    def gain(begin: Ints, end: Ints) -> Floats:
        # The floor is the rounding of a running sum, which can swallow a tiny weight.
        return (moment[end] - moment[begin]) ** 2 / np.maximum(mass[end] - mass[begin], 1e-15)

    # best[i] is for a group's cells before i. The last cell of one group shares no i with the next.
    best = np.concatenate([[0], gain(np.repeat(starts, sizes), np.arange(1, len(opens) + 1))])
    first, end = starts[crowded], (starts + sizes)[crowded]
    last_cuts = []
    for used in range(2, clusters + 1):
        high = end - (clusters - used)
        low = end if used == clusters else first + used
        left, right = first + used - 1, high - 1
        better, last_cut = np.zeros_like(best), np.zeros(len(best), dtype=np.intp)
        # The best last cut never moves left as the end moves right, so bisect all groups at once.
        while len(low):
            middle = (low + high) // 2
            tries = np.minimum(right, middle - 1) - left + 1
            offsets = np.cumsum(tries) - tries
            cut = np.arange(tries.sum()) + np.repeat(left - offsets, tries)
            score = best[cut] + gain(cut, np.repeat(middle, tries))
            winner = first_maxima(score, offsets, tries)
            better[middle], last_cut[middle] = score[winner], cut[winner]
            low, high = np.concatenate([low, middle + 1]), np.concatenate([middle - 1, high])
            left, right = np.concatenate([left, cut[winner]]), np.concatenate([cut[winner], right])
            low, high, left, right = (a[low <= high] for a in (low, high, left, right))
        best = better
        last_cuts.append(last_cut)
    for last_cut in reversed(last_cuts):
        end = last_cut[end]
        chosen[end] = True
    return chosen


def first_maxima(score: Floats, starts: Ints, sizes: Ints) -> Ints:
    """Where each run of `score` first takes its maximum."""
    peaks = np.flatnonzero(score == np.repeat(np.maximum.reduceat(score, starts), sizes))
    return peaks[np.searchsorted(peaks, starts)]
