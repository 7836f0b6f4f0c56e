"""A plan in units that suit a solver's tolerances, which are absolute."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from polrisk.decisions.plans.linear_plan import INFINITE, Entries, LinearPlan
from polrisk.util.arrays import Floats

TYPICAL_AMOUNT, LARGEST = 16.0, 1e9


class Units(NamedTuple):
    """Powers of two, so that changing them loses no digit."""

    rows: Floats
    columns: Floats
    money: float


def scaled(plan: LinearPlan) -> tuple[LinearPlan, Units]:
    """All amounts share one unit. Whole numbers, and rows of nothing else, keep theirs."""
    rows, columns, matrix, whole = plan.rows, plan.columns, plan.matrix, plan.integer
    has_amounts = abs(matrix) @ (~whole).astype(float) > 0
    data = [rows.low[has_amounts], rows.high[has_amounts]]
    if whole.any():
        data.append(matrix[has_amounts][:, whole].data)
    bounds = _sizes(columns.low[~whole], columns.high[~whole])
    amount = _unit(_sizes(*data), bounds, TYPICAL_AMOUNT)
    of_rows, of_columns = np.where(has_amounts, amount, 1.0), np.where(whole, 1.0, amount)
    cost = csr_array(plan.cost @ diags_array(of_columns))
    money = _unit(_sizes(cost.data), np.empty(0), 1.0)
    if whole.any():
        matrix = csr_array(diags_array(1 / of_rows) @ matrix @ diags_array(of_columns))
    rows, columns = _in_units(rows, of_rows), _in_units(columns, of_columns)
    plan = LinearPlan(matrix, rows, columns, whole, cost / money, plan.fixed_cost / money)
    return plan, Units(of_rows, of_columns, money)


def _in_units(entries: Entries, units: Floats) -> Entries:
    low, high = (
        np.where(np.abs(side) >= INFINITE, np.copysign(np.inf, side), side / units)
        for side in (entries.low, entries.high)
    )
    return replace(entries, low=low, high=high)


def _sizes(*values: Floats) -> Floats:
    sizes = np.abs(np.concatenate(values))
    return sizes[(sizes > 0) & (sizes < INFINITE)]


def _unit(data: Floats, bounds: Floats, typical: float) -> float:
    """A large number may stand in for no limit. So it is the least that makes a unit larger."""
    if not len(data := data if len(data) else bounds):
        return 1.0
    if (median := np.median(data)) < typical:
        unit = max(median / typical, min(data.max() / LARGEST, 1))
    else:
        unit = max(min(data.min(), bounds.min(initial=np.inf)) / typical, 1)
    return 2.0 ** round(math.log2(unit))
