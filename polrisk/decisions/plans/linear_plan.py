"""A linear plan on a tree as matrices, whether it came from CVXPY or from SMPS files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from polrisk.util.arrays import Bools, Floats, Ints

INFINITE = 1e20
"""Solvers and their files take a bound of this size for none."""

TYPICAL_AMOUNT, LARGEST = 16.0, 1e9


@dataclass(frozen=True, eq=False)
class Entries:
    """A plan's rows or columns: their bounds, and what to call them in a message."""

    low: Floats
    high: Floats
    node: Ints
    """−1 for an auxiliary one, which only defines a term such as an absolute value."""
    name: Ints
    """A place in `names`."""
    names: Sequence[str]

    def in_units_of(self, unit: float) -> Entries:
        low, high = (
            np.where(np.abs(side) >= INFINITE, np.copysign(np.inf, side), side / unit)
            for side in (self.low, self.high)
        )
        return replace(self, low=low, high=high)


@dataclass(frozen=True, eq=False)
class LinearPlan:
    """Decisions x within `columns`, with `matrix` @ x within `rows`.

    The nodes pay `cost` @ x + `fixed_cost`.
    """

    matrix: csr_array
    rows: Entries
    columns: Entries
    integer: Bools
    cost: csr_array
    fixed_cost: Floats

    def scaled(self) -> tuple[LinearPlan, float, float]:
        """The plan in units that suit a solver's tolerances, and those units: of x, and of cost."""
        bounds = [self.rows.low, self.rows.high, self.columns.low, self.columns.high]
        amount = 1.0 if self.integer.any() else _unit(np.concatenate(bounds), TYPICAL_AMOUNT)
        price = _unit(self.cost.data, 1.0)
        plan = replace(
            self,
            rows=self.rows.in_units_of(amount),
            columns=self.columns.in_units_of(amount),
            cost=self.cost / price,
            fixed_cost=self.fixed_cost / (amount * price),
        )
        return plan, amount, amount * price


def _unit(values: Floats, typical: float) -> float:
    """A power of two. Large values may be stand-ins for no limit, so only the least shrink it."""
    sizes = np.abs(values)
    sizes = sizes[(sizes > 0) & (sizes < INFINITE)]
    if not len(sizes):
        return 1.0
    if (median := np.median(sizes)) < typical:
        unit = max(median / typical, min(sizes.max() / LARGEST, 1))
    else:
        unit = max(sizes.min() / typical, 1)
    return 2.0 ** round(math.log2(unit))
