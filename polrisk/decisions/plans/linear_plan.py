"""A linear plan on a tree as matrices, whether it came from CVXPY or from SMPS files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.sparse import csr_array

from polrisk.util.arrays import Bools, Floats, Ints

INFINITE = 1e20
"""Solvers and their files take a bound of this size for none."""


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
