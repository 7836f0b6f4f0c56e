"""A plan's matrices, as CVXPY compiles them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from polrisk.decisions.plans.linear_plan import Entries, LinearPlan
from polrisk.decisions.plans.size import check_size
from polrisk.errors import PolriskError
from polrisk.util.arrays import Bools, Floats, Ints


class Decision(NamedTuple):
    """A variable with a row per node, and its bounds in the same shape."""

    variable: Any
    low: Floats
    high: Floats
    integer: bool


class Requirement(NamedTuple):
    constraint: Any
    where: Bools | None
    name: str


def check_linear(thing: Any, decisions: Sequence[Decision], name: str) -> None:
    """Refuse a constraint or an objective that a linear programme cannot hold."""
    own = {decision.variable.id for decision in decisions}
    if foreign := [variable.name() for variable in thing.variables() if variable.id not in own]:
        raise PolriskError(
            f"{name} uses {foreign[0]!r}, which is not a variable of this plan. Make each with "
            "plan.variable, so that it is known when it is decided."
        )
    if not all(side.is_pwl() for side in thing.args):
        raise PolriskError(
            f"{name} is not linear. It may use sums, products with numbers, and piecewise linear "
            "functions such as cp.abs, cp.pos and cp.maximum."
        )
    if not thing.is_dcp():
        dense = (one.value for one in thing.constants() if isinstance(one.value, np.ndarray))
        has_gaps = any(np.isnan(values).any() for values in dense)
        hint = " A null hides the sign of its column: fill it." * has_gaps
        raise PolriskError(
            f"{name} is not convex. A function such as cp.abs may be a cost, or be limited from "
            f"above, but not the reverse.{hint}"
        )


def linear_plan(
    decisions: Sequence[Decision], requirements: Sequence[Requirement], cost: Any, root: int
) -> tuple[LinearPlan, list[Ints]]:
    """The plan, and each variable's columns in its shape."""
    size = cost.shape[0]
    for decision in decisions:
        decision.variable.value = None  # CVXPY would compute with those of an earlier solve
    # The rows of this constraint are the costs, and the objective keeps every variable in.
    costs = cost <= 0
    everything = sum(decision.variable.sum() for decision in decisions)
    problem = cp.Problem(cp.Minimize(everything), [costs, *(r.constraint for r in requirements)])
    data = problem.get_problem_data(cp.HIGHS, ignore_dpp=True)[0]
    compiled, matrix, limit = data["param_prob"], csr_array(data["A"]), data["b"]
    check_size(coefficients=matrix.nnz)
    matrix.eliminate_zeros()
    ends = np.cumsum([constraint.size for constraint in compiled.constraints])
    first = {one.id: end - one.size for one, end in zip(compiled.constraints, ends, strict=True)}

    kept = np.ones(len(limit), dtype=np.bool_)
    node, name = np.full((2, len(limit)), -1)
    paid = _places(first[costs.id], costs.shape)
    kept[paid] = False
    for number, (constraint, where, _) in enumerate(requirements):
        if not constraint.size:
            continue
        rows = _places(first[constraint.id], constraint.shape)
        is_by_node = constraint.shape[:1] == (size,)
        node[rows.T], name[rows] = np.arange(size) if is_by_node else root, number
        if where is not None:
            kept[rows.T] = where
    low = np.where(np.arange(len(limit)) < data["dims"].zero, limit, -np.inf)
    names = [requirement.name for requirement in requirements]
    entries = Entries(low[kept], limit[kept], node[kept], name[kept], names)

    places = [_places(compiled.var_id_to_col[v.id], v.shape) for v, *_ in decisions]
    columns, integer = _columns(decisions, places, data)
    return LinearPlan(matrix[kept], entries, columns, integer, matrix[paid], -limit[paid]), places


def _columns(
    decisions: Sequence[Decision], places: Sequence[Ints], data: dict[str, Any]
) -> tuple[Entries, Bools]:
    count = data["A"].shape[1]
    low, high = (
        np.full(count, default if data.get(side) is None else data[side])
        for side, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    node, name = np.full((2, count), -1)
    integer = np.zeros(count, dtype=np.bool_)
    for number, (decision, place) in enumerate(zip(decisions, places, strict=True)):
        low[place], high[place], integer[place] = decision.low, decision.high, decision.integer
        node[place.T], name[place] = np.arange(len(place)), number
    names = [repr(decision.variable.name()) for decision in decisions]
    return Entries(low, high, node, name, names), integer


def _places(first: int, shape: tuple[int, ...]) -> Ints:
    """CVXPY lays a matrix out by columns."""
    return first + np.arange(np.prod(shape or 1)).reshape(shape or (1,), order="F")
