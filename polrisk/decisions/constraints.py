"""What users ask of fixed weights, checked and gathered into one region."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from polrisk.decisions.bounds import Bounds, pairs_of
from polrisk.errors import PolriskError, counted
from polrisk.numerics.polytope import Polytope
from polrisk.util.arrays import Floats


def region_of(names: Sequence[str], bounds: Bounds, budget: Any, constraints: Any) -> Polytope:
    low, high = np.array(
        [
            [none if end is None else _number(end, "A weight's bound") for none, end in ends]
            for pair in pairs_of(bounds, names)
            for ends in [zip((-np.inf, np.inf), pair, strict=True)]
        ]
    ).T
    region = Polytope(low, high, np.empty((0, len(names))), np.empty(0))
    if budget is not None:
        total = _number(budget, "budget")
        if not low.sum() - 1e-12 * abs(total) <= total <= high.sum() + 1e-12 * abs(total):
            raise PolriskError(
                f"The problem is infeasible: the budget is {total:g}, but within their bounds "
                f"the weights sum to between {low.sum():g} and {high.sum():g}."
            )
        region = region.between(np.ones((1, len(names))), total, total)
    if constraints is not None:
        for one in constraints if isinstance(constraints, list | tuple) else [constraints]:
            region = region.between(*_linear(one, len(names)))
    return region


def expectation_ranges(least: Any, most: Any) -> list[tuple[float, float]]:
    """A range for each row of the result. Each end is None, a number or a list of them."""
    lows = _numbers(least, "min_expectation", -math.inf)
    highs = _numbers(most, "max_expectation", math.inf)
    if len(lows) != len(highs) and min(len(lows), len(highs)) > 1:
        raise PolriskError("min_expectation and max_expectation must be lists of one length.")
    return list(zip(*(ends.tolist() for ends in np.broadcast_arrays(lows, highs)), strict=True))


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise PolriskError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _numbers(values: Any, name: str, none: float) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    numbers = [none if value is None else _number(value, name) for value in values]
    if not numbers:
        raise PolriskError(f"A list of {name} needs at least one number.")
    return numbers


def _linear(constraint: Any, width: int) -> tuple[Floats, Floats, Floats]:
    from scipy.optimize import LinearConstraint
    from scipy.sparse import issparse

    if not isinstance(constraint, LinearConstraint):
        raise PolriskError(
            "constraints takes a scipy.optimize.LinearConstraint or a list of them, "
            f"not {type(constraint).__name__}."
        )
    rows = np.asarray(constraint.A.toarray() if issparse(constraint.A) else constraint.A, float)
    if rows.shape[1] != width:
        raise PolriskError(
            f"A constraint has {counted(rows.shape[1], 'column')} for {counted(width, 'value')}. "
            "Give it one for each value, in their order."
        )
    if not np.isfinite(rows).all() or np.isnan([constraint.lb, constraint.ub]).any():
        raise PolriskError("A constraint needs finite coefficients, and limits that are not NaN.")
    if (constraint.lb == np.inf).any() or (constraint.ub == -np.inf).any():
        raise PolriskError("The problem is infeasible: a constraint asks for an infinite sum.")
    return rows, constraint.lb, constraint.ub
