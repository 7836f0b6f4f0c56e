"""Faults of a plan that show before it is solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from polrisk.decisions.plans.failures import at_nodes, named
from polrisk.decisions.plans.layout import Layout
from polrisk.decisions.plans.linear_plan import INFINITE, Entries, LinearPlan
from polrisk.errors import PolriskError, TreeError
from polrisk.index.indexed import Indexed
from polrisk.util.arrays import Bools, Floats, Ints

ALMOST_WHOLE = 1e-9


def checked(indexed: Indexed, plan: LinearPlan, layout: Layout) -> LinearPlan:
    """The plan, with whole bounds on whole numbers, and no cost where it is missing but unread."""
    rows, columns = plan.rows, plan.columns
    gaps = _has_gaps(plan.matrix) | np.isnan(rows.low) | np.isnan(rows.high)
    spoilt = layout.terms_of(gaps)
    gaps = (gaps | _uses(plan.matrix, spoilt)) & layout.is_requirement
    rule = "A number is null, NaN or infinite in {}"
    _refuse(indexed, rows, gaps, rule, "Fill those rows, or leave them out with where=.", TreeError)

    unknown = _has_gaps(plan.cost) | ~np.isfinite(plan.fixed_cost) | _uses(plan.cost, spoilt)
    read = unknown & indexed.graph.reachable
    read[indexed.implied_roots] = False
    if read.any():
        rule = "The cost is null, NaN or infinite where the risk depends on it"
        remedy = "It is read at every node. Fill those rows, with 0 if that is what they mean."
        raise TreeError(at_nodes(indexed, rule, np.flatnonzero(read), remedy))
    if (ahead := layout.looks_ahead() & ~unknown).any():
        rule = "The cost depends on a decision that is made later, or on another branch"
        remedy = "A node pays only for decisions on the way to it. For products, use cp.multiply."
        raise PolriskError(at_nodes(indexed, rule, np.flatnonzero(ahead), remedy))
    cost = plan.cost.copy()
    cost.data[np.repeat(unknown, np.diff(cost.indptr))] = 0
    cost.eliminate_zeros()

    low = np.where(plan.integer, np.ceil(columns.low - ALMOST_WHOLE), columns.low)
    high = np.where(plan.integer, np.floor(columns.high + ALMOST_WHOLE), columns.high)
    rule = "The plan is infeasible, as no value is within the bounds of {}"
    _refuse(indexed, columns, _crossed(low, high), rule, "Widen them.")
    impossible = _crossed(rows.low, rows.high) & layout.is_requirement
    _refuse(indexed, rows, impossible, rule, "Give it a finite limit.")
    fixed_cost = np.where(unknown, 0.0, plan.fixed_cost)
    columns = replace(columns, low=low, high=high)
    return replace(plan, columns=columns, cost=cost, fixed_cost=fixed_cost)


def _crossed(low: Floats, high: Floats) -> Bools:
    return (low > high) | (low >= INFINITE) | (high <= -INFINITE)


def _has_gaps(matrix: csr_array) -> Bools:
    return _in_rows(matrix, ~np.isfinite(matrix.data))


def _uses(matrix: csr_array, columns: Bools) -> Bools:
    return _in_rows(matrix, columns[matrix.indices])


def _in_rows(matrix: csr_array, cells: Bools) -> Bools:
    before: Ints = np.append(0, np.cumsum(cells))
    return np.diff(before[matrix.indptr]) > 0


def _refuse(
    indexed: Indexed,
    entries: Entries,
    faulty: Bools,
    rule: str,
    remedy: str,
    error: type[PolriskError] = PolriskError,
) -> None:
    if len(chosen := np.flatnonzero(faulty)):
        rule = rule.format(named(entries, chosen))
        raise error(at_nodes(indexed, rule, entries.node[chosen], remedy))
