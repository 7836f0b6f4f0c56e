"""Solving x = b + β·Q·x for a sparse Q of probabilities, and searching its graph."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from polrisk.util.arrays import Bools, Floats, Ints

Solve = Callable[[Floats, float], Floats]
"""From b and a relative accuracy to x. It may fall short, so callers check the result."""

KRYLOV_STEPS = 250
CHEAP, AFFORDABLE = 200, 2e10
"""The cost of factorising at which it beats iterating, per entry; and the most that is paid."""


class Pattern:
    """Where a matrix has its entries, which stay put while their values change."""

    def __init__(self, row: Ints, column: Ints, size: int) -> None:
        self._size, self._row, self._column = size, row, column
        self._order = None if (row[1:] >= row[:-1]).all() else np.argsort(row, kind="stable")
        kind = np.int32 if max(size, len(row)) < 2**31 else np.int64
        self._indices = (column if self._order is None else column[self._order]).astype(kind)
        self._starts = np.append(0, np.cumsum(np.bincount(row, minlength=size))).astype(kind)

    def matrix(self, values: Floats) -> Any:
        values = values if self._order is None else values[self._order]
        return csr_array((values, self._indices, self._starts), shape=(self._size, self._size))

    def solver(self, q: Floats, discount: Floats) -> Solve:
        """Factorises where that is cheap. Otherwise it iterates, and factorises if that stalls."""
        matrix, factors = self.matrix(q), list[Any]()

        def apply(x: Floats) -> Floats:
            y: Floats = matrix @ x
            y *= discount
            return np.subtract(x, y, out=y)

        def solve(b: Floats, accuracy: float) -> Floats:
            if not (scale := np.abs(b).max()):
                return np.zeros(len(b))
            if not factors and not self._is_narrow:
                system = LinearOperator(matrix.shape, apply, dtype=np.float64)
                x, failed = bicgstab(system, b / scale, rtol=accuracy, maxiter=KRYLOV_STEPS)
                if not failed or not self._can_factorise:
                    return np.asarray(x * scale)
            if not factors:
                whole = eye_array(self._size, format="csr") - diags_array(discount) @ matrix
                try:
                    # The diagonal dominates, so it makes good pivots.
                    factors.append(splu(whole.tocsc(), diag_pivot_thresh=0, panel_size=2))
                except RuntimeError:
                    return np.full(len(b), np.nan)
            return np.asarray(factors[0].solve(b))

        def quietly(b: Floats, accuracy: float) -> Floats:
            with np.errstate(all="ignore"):
                return solve(b, accuracy)

        return quietly

    @cached_property
    def _is_narrow(self) -> bool:
        if self._size <= CHEAP:
            return True
        sample = slice(None, None, len(self._row) // 1000 + 1)
        if np.quantile(np.abs(self._row[sample] - self._column[sample]), 0.4) > CHEAP:
            return False
        return self._cost(*self._without_hubs) <= CHEAP * len(self._row)

    @cached_property
    def _can_factorise(self) -> bool:
        row, column = self._without_hubs
        place = np.argsort(reverse_cuthill_mckee(_graph(row, column, self._size)))
        return self._cost(place[row], place[column]) <= AFFORDABLE

    @property
    def _without_hubs(self) -> tuple[Ints, Ints]:
        """A state that most others lead to is eliminated last, and costs little."""
        row, column, size = self._row, self._column, self._size
        degree = np.bincount(row, minlength=size) + np.bincount(column, minlength=size)
        is_hub = degree > 10 * np.sqrt(size)
        if not 0 < is_hub.sum() <= CHEAP // 10:
            return row, column
        kept = ~(is_hub[row] | is_hub[column])
        return row[kept], column[kept]

    def _cost(self, row: Ints, column: Ints) -> float:
        """The multiplications that factorising in this order takes, at the most."""
        first = np.arange(self._size)
        np.minimum.at(first, np.maximum(row, column), np.minimum(row, column))
        front = np.cumsum(np.bincount(first, minlength=self._size) - 1.0)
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
