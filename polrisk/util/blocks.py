"""The unit of work: parents with equally many children, as a dense parents × children array."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polrisk.util.arrays import Bools, Floats, Ints

Rows: TypeAlias = slice | Ints
"""Rows of a table. A slice stands for consecutive ones, and needs no gathering."""

BLOCK_CELLS = 1 << 16
"""Children per block: few enough to stay in cache."""

NARROW = 16
"""Up to this many children, a block lies children-first in memory, so that reducing over
children runs along long vectors instead of many short rows."""


@dataclass(frozen=True, slots=True)
class Block:
    """Some steps of one stage.

    `children` are rows of the node table and `edges` rows of the table that holds the
    probabilities. In a tree they are the same rows.
    """

    parents: Rows
    children: Rows
    edges: Rows
    prob: Floats

    def at_parents(self, values: NDArray[Any]) -> NDArray[Any]:
        """One value per parent. May be a view of `values`."""
        parents = self.parents
        return values[parents] if isinstance(parents, slice) else values.take(parents)

    def at_children(self, values: NDArray[Any]) -> NDArray[Any]:
        """A node column as parents × children. May be a view of `values`."""
        return gather(values, self.children, self.prob.shape[1])

    def at_edges(self, values: NDArray[Any]) -> NDArray[Any]:
        """An edge column as parents × children. May be a view of `values`."""
        return gather(values, self.edges, self.prob.shape[1])

    def set_edges(self, target: NDArray[Any], values: NDArray[Any]) -> None:
        """Write parents × children values, or one per parent as a column, into an edge column."""
        if not isinstance(self.edges, slice):
            # Flat indexes in their own memory order take NumPy's fastest path.
            edges, values = self.edges, np.broadcast_to(values, self.prob.shape)
            edges, values = (edges.T, values.T) if np.isfortran(edges) else (edges, values)
            target[edges.ravel()] = values.ravel()
            return
        cells = target[self.edges].reshape(self.prob.shape)
        if self.prob.shape[1] > 6:
            cells[...] = values
            return
        # NumPy would loop over the short rows; by column it runs along long ones.
        for column, source in zip(cells.T, np.broadcast_to(values, cells.shape).T, strict=True):
            column[:] = source

    def parent_rows(self) -> Ints:
        return spelled_out(self.parents)

    def child_rows(self) -> Ints:
        return spelled_out(self.children).reshape(self.prob.shape)

    def edge_rows(self) -> Ints:
        return spelled_out(self.edges).reshape(self.prob.shape)

    def subset(self, keep: Bools | Ints) -> Block:
        """The steps of some of the parents."""
        children = self.child_rows()[keep]
        edges = children if self.edges is self.children else self.edge_rows()[keep]
        return Block(self.parent_rows()[keep], children, edges, self.prob[keep])


def spelled_out(rows: Rows) -> Ints:
    """Rows as an array."""
    return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows


def laid_out(matrix: NDArray[Any]) -> NDArray[Any]:
    """A parents × children array in the memory order that suits its width."""
    return np.asfortranarray(matrix) if matrix.shape[1] <= NARROW else np.ascontiguousarray(matrix)


def gather(values: NDArray[Any], rows: Rows, width: int) -> NDArray[Any]:
    """`values` at `rows`, as parents × children."""
    if isinstance(rows, slice):
        return laid_out(values[rows].reshape(-1, width))
    if width <= NARROW:
        return values.take(rows.T).T
    return values.take(rows)


def runs(first: Ints, width: int) -> Ints:
    """The matrix whose row i counts `width` places from first[i]."""
    steps = np.arange(width, dtype=first.dtype)
    return (steps[:, None] + first).T if width <= NARROW else first[:, None] + steps


def buckets(counts: Ints) -> Iterator[tuple[int, Rows]]:
    """Split groups with `counts` members into blocks: each one's width, and its groups."""
    if not len(counts):
        return
    least, most = int(counts.min()), int(counts.max())
    if least == most:
        yield from ((least, part) for part in _even_parts(len(counts), least))
        return
    # A stable sort of 16-bit keys is a radix sort.
    order = np.argsort(counts.astype(np.uint16) if most < 1 << 16 else counts, kind="stable")
    sizes = np.bincount(counts)
    ends = np.cumsum(sizes)
    for width in np.flatnonzero(sizes).tolist():
        members = order[ends[width] - sizes[width] : ends[width]]
        yield from ((width, members[part]) for part in _even_parts(len(members), width))


def _even_parts(groups: int, width: int) -> Iterator[slice]:
    parts = min(-(-groups * max(width, 1) // BLOCK_CELLS), groups)
    return (slice(groups * part // parts, groups * (part + 1) // parts) for part in range(parts))
