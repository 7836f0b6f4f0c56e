"""A linear programme's matrix, filled a block at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from polrisk.util.arrays import Floats, Ints

Numbers: TypeAlias = Floats | float
Terms: TypeAlias = list[tuple[Ints, Numbers]]
"""A sum of columns times weights. Each pair broadcasts against the rows that it is put in."""


class Bounds:
    """The rows or the columns so far."""

    def __init__(self) -> None:
        self.count = 0
        self._low: list[Floats] = [np.empty(0)]
        self._high: list[Floats] = [np.empty(0)]

    def add(self, shape: Sequence[int], low: Numbers = -np.inf, high: Numbers = np.inf) -> Ints:
        """The numbers of new ones, in the given shape."""
        first, self.count = self.count, self.count + math.prod(shape)
        self._low.append(np.broadcast_to(low, shape).ravel())
        self._high.append(np.broadcast_to(high, shape).ravel())
        return np.arange(first, self.count).reshape(shape)

    def arrays(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._low), np.concatenate(self._high)


class Matrix:
    def __init__(self) -> None:
        self.rows, self.columns = Bounds(), Bounds()
        self._cells = [[np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0)]]

    def put(self, rows: Ints, terms: Terms) -> None:
        """Add the terms to the rows."""
        for columns, weights in terms:
            self._cells.append([one.ravel() for one in np.broadcast_arrays(rows, columns, weights)])

    def put_sparse(self, rows: Ints, columns: Ints, block: csr_array) -> None:
        cells = block.tocoo()
        self.put(rows[cells.row], [(columns[cells.col], cells.data)])

    def require(
        self, shape: Sequence[int], terms: Terms, low: Numbers = -np.inf, high: Numbers = np.inf
    ) -> None:
        """New rows. Those of the shape (parents, 1) sum terms of the shape (parents, children)."""
        self.put(self.rows.add(shape, low, high), terms)

    def sparse(self, columns: int | None = None) -> csr_array:
        row, column, weight = map(np.concatenate, zip(*self._cells, strict=True))
        shape = self.rows.count, self.columns.count if columns is None else columns
        matrix = csr_array((weight, (row, column)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


def times(factor: Numbers, terms: Terms) -> Terms:
    return [(columns, factor * weights) for columns, weights in terms]
