"""Solving x = b + β·Q·x for a sparse Q of probabilities, and searching its graph."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from polrisk.util.arrays import Bools, Floats, Ints

KRYLOV_STEPS = 250
CHEAP, AFFORDABLE = 200, 2e10
"""The cost of factorising at which it beats iterating, per entry; and the most that is paid."""


class Equations:
    """x = b + discount × matrix·x, for any b.

    Unless told to `factorise` at once, it iterates, and factorises only if that stalls.
    """

    def __init__(self, matrix: Any, discount: Floats | None, factorise: bool) -> None:
        self._matrix, self._discount, self.factorise = matrix, discount, factorise

    def solve(self, b: Floats, accuracy: float) -> Floats:
        """To a residual of about `accuracy` × b. It may fall short or be NaN, so callers check."""
        if not (scale := np.abs(b).max()):
            return np.zeros(len(b))
        with np.errstate(all="ignore"):
            if not self.factorise:
                system = LinearOperator(self._matrix.shape, self._apply, dtype=np.float64)
                x, failed = bicgstab(system, b / scale, rtol=accuracy, maxiter=KRYLOV_STEPS)
                # The method's own residual can drift from the true one.
                solved = not failed and np.abs(self._apply(x) - b / scale).max() < 0.5
                if solved or not self._can_factorise:
                    return np.asarray(x * scale)
                self.factorise = True
            return np.full(len(b), np.nan) if self._factors is None else self._factors.solve(b)

    def _apply(self, x: Floats) -> Floats:
        y: Floats = self._matrix @ x
        if self._discount is not None:
            y *= self._discount
        return np.subtract(x, y, out=y)

    @cached_property
    def _factors(self) -> Any:
        matrix, discount = self._matrix, self._discount
        matrix = matrix if discount is None else diags_array(discount) @ matrix
        whole = eye_array(matrix.shape[0], format="csr") - matrix
        try:
            # The diagonal dominates, so it makes good pivots.
            return splu(whole.tocsc(), diag_pivot_thresh=0, panel_size=2)
        except RuntimeError:
            return None

    @cached_property
    def _can_factorise(self) -> bool:
        size = self._matrix.shape[0]
        row, column = self._matrix.nonzero()
        row, column = _without_hubs(row, column, size)
        place = np.argsort(reverse_cuthill_mckee(_graph(row, column, size)))
        return _cost(place[row], place[column], size) <= AFFORDABLE


class Pattern:
    """Where a matrix has its entries, which stay put while their values change."""

    def __init__(self, row: Ints, column: Ints, size: int) -> None:
        self._size, self._is_narrow = size, _is_narrow(row, column, size)
        self._order = None if (row[1:] >= row[:-1]).all() else np.argsort(row, kind="stable")
        kind = np.int32 if max(size, len(row)) < 2**31 else np.int64
        self._indices = (column if self._order is None else column[self._order]).astype(kind)
        self._starts = np.append(0, np.cumsum(np.bincount(row, minlength=size))).astype(kind)

    def equations(self, values: Floats, discount: Floats) -> Equations:
        values = values if self._order is None else values[self._order]
        matrix = csr_array((values, self._indices, self._starts), shape=(self._size, self._size))
        return Equations(matrix, discount, factorise=self._is_narrow)


def _is_narrow(row: Ints, column: Ints, size: int) -> bool:
    if size <= CHEAP or not len(row):
        return True
    sample = slice(None, None, len(row) // 1000 + 1)
    if np.quantile(np.abs(row[sample] - column[sample]), 0.4) > CHEAP:
        return False
    return _cost(*_without_hubs(row, column, size), size) <= CHEAP * len(row)


def _without_hubs(row: Ints, column: Ints, size: int) -> tuple[Ints, Ints]:
    """A state that most others lead to is eliminated last, and costs little."""
    degree = np.bincount(row, minlength=size) + np.bincount(column, minlength=size)
    is_hub = degree > 10 * np.sqrt(size)
    if not 0 < is_hub.sum() <= CHEAP // 10:
        return row, column
    kept = ~(is_hub[row] | is_hub[column])
    return row[kept], column[kept]


def _cost(row: Ints, column: Ints, size: int) -> float:
    """The multiplications that factorising in this order takes, at the most."""
    first = np.arange(size)
    np.minimum.at(first, np.maximum(row, column), np.minimum(row, column))
    front = np.cumsum(np.bincount(first, minlength=size) - 1.0)
    return float(front @ front)


def reaching(parent: Ints, child: Ints, goal: Bools) -> Bools:
    """The states from which the edges lead to a state in `goal`, and those states themselves."""
    size, ends = len(goal), np.flatnonzero(goal)
    back = _graph(np.append(child, np.full(len(ends), size)), np.append(parent, ends), size + 1)
    found = np.zeros(size + 1, dtype=np.bool_)
    found[breadth_first_order(back, size, return_predecessors=False)] = True
    return found[:size]


def largest_connected(parent: Ints, child: Ints, values: Floats) -> Floats:
    """For each state, the largest of `values` among those that edges join it to, either way."""
    count, part = connected_components(_graph(parent, child, len(values)), directed=False)
    largest = np.zeros(count)
    np.maximum.at(largest, part, values)
    return np.asarray(largest[part])


def _graph(row: Ints, column: Ints, size: int) -> Any:
    return csr_array((np.ones(len(row)), (row, column)), shape=(size, size))
