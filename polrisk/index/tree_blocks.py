"""From each row's parent row to blocks by stage, walking down from the roots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.index.graph import Graph
from polrisk.index.probabilities import normalized
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block, Rows, buckets, gather, laid_out, runs
from polrisk.util.threads import map_blocks, over_spans


class Families(NamedTuple):
    """Siblings as runs of `order`, or of the table itself where that is None."""

    order: Ints | None
    parent: Ints
    """In increasing order."""
    start: Ints
    width: Ints


class Layout(NamedTuple):
    graph: Graph
    reached: int
    """Fewer than all rows if there is a cycle."""
    conditional: bool
    """Whether all weights were positive and all siblings summed to 1, so nothing needs judging."""


def lay_out(parent_row: Ints, roots: Ints, weights: Floats | None) -> Layout:
    """Index a forest. `parent_row` is −1 at the `roots`, which are in increasing order."""
    size = len(parent_row)
    families = group_siblings(parent_row)
    by_stage = families.order is None and (not len(roots) or roots[-1] == len(roots) - 1)
    family_of = np.empty(0, dtype=np.int32)
    if not by_stage:
        family_of = np.full(size, -1, dtype=np.int32 if size < 2**31 else np.intp)
        family_of[families.parent] = np.arange(len(families.parent))

    def make_block(bucket: tuple[int, Rows]) -> tuple[Block, bool, Ints]:
        width, members = bucket
        parents, children = family_rows(families, width, members)
        if weights is None:
            shape = (len(families.start[members]), width)
            prob, plain = laid_out(np.full(shape, 1 / width)), True
        else:
            prob, plain = normalized(gather(weights, children, width))
        below = family_of if by_stage else gather(family_of, children, width).ravel("K")
        return Block(parents, children, children, prob), plain, below[below >= 0]

    stages, conditional, reached = [], True, len(roots)
    current: Rows = _families_in(families, 0, reached) if by_stage else family_of[roots]
    if not isinstance(current, slice):
        current = current[current >= 0]
    while len(counts := families.width[current]):
        cells = int(counts.sum())
        parts = [(width, _within(current, members)) for width, members in buckets(counts)]
        made = map_blocks(make_block, parts, cells)
        stages.append([block for block, _, _ in made])
        conditional &= all(plain for _, plain, _ in made)
        if by_stage:
            current = _families_in(families, reached, reached + cells)
        else:
            current = _in_order([below for _, _, below in made], len(families.parent))
        reached += cells
    return Layout(Graph(size, size, roots, stages, all_live=conditional), reached, conditional)


def group_siblings(parent_row: Ints) -> Families:
    """Group rows by parent, leaving out those with −1. Rows in order already are not sorted."""
    head = parent_row[:4096]
    if _rises(head[head >= 0], strictly=False):
        families = _runs_of(parent_row, None)
        if _rises(families.parent, strictly=True):
            return families
    bits = len(parent_row).bit_length()
    packed = np.empty(len(parent_row), dtype=np.intp)

    def pack(part: slice) -> None:
        np.left_shift(parent_row[part], bits, out=packed[part])
        packed[part] |= np.arange(part.start, part.stop)

    def unpack(part: slice) -> None:
        np.bitwise_and(ranked[part], (1 << bits) - 1, out=order[part])
        np.right_shift(ranked[part], bits, out=packed[part])

    over_spans(pack, len(packed))
    # Polars sorts on all cores, and NumPy's AVX-512 sort is several times slower on some.
    ranked, order = pl.Series(packed).sort().to_numpy(), np.empty_like(packed)
    over_spans(unpack, len(packed))
    return _runs_of(packed, order)


def _rises(values: Ints, strictly: bool) -> bool:
    later, earlier = values[1:], values[:-1]
    return bool((later > earlier if strictly else later >= earlier).all())


def _runs_of(parent: Ints, order: Ints | None) -> Families:
    def changes(part: slice) -> Ints:
        run = parent[part.start : part.stop + 1]
        found = np.flatnonzero(run[1:] != run[:-1])
        found += part.start + 1
        return found

    edges = np.concatenate([[0], *over_spans(changes, len(parent)), [len(parent)]])
    start, count = edges[:-1], np.diff(edges)
    owner = parent.take(start)
    keep = slice(int(owner[0] < 0), None) if owner[1:].min(initial=0) >= 0 else owner >= 0
    return Families(order, owner[keep], start[keep], count[keep])


def _in_order(parts: list[Ints], bound: int) -> Ints:
    """Distinct numbers below `bound`, sorted."""
    numbers = np.concatenate(parts, dtype=np.intp)
    if len(numbers) < bound // 100:
        return numbers if _rises(numbers, strictly=True) else np.sort(numbers)
    present = np.zeros(bound, dtype=np.bool_)
    present[numbers] = True
    return np.flatnonzero(present)


def _families_in(families: Families, first_row: int, end_row: int) -> slice:
    return slice(*np.searchsorted(families.parent, (first_row, end_row)).tolist())


def _within(whole: Rows, part: Rows) -> Rows:
    if not isinstance(whole, slice):
        return whole[part]
    if isinstance(part, slice):
        return slice(whole.start + part.start, whole.start + part.stop)
    return part + whole.start


def family_rows(families: Families, width: int, members: Rows) -> tuple[Rows, Rows]:
    """A block's parents and children, as slices where they are consecutive."""
    parents, start = families.parent[members], families.start[members]
    rows = len(parents)
    first, last = int(parents[0]), int(parents[-1])
    parent_rows = slice(first, last + 1) if last - first == rows - 1 else parents
    begin, end = int(start[0]), int(start[-1]) + width
    places = slice(begin, end) if end - begin == rows * width else runs(start, width)
    if families.order is None:
        return parent_rows, places
    return parent_rows, gather(families.order, places, width)
