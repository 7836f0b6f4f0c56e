"""A linear plan on a scenario tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from polrisk.decisions.plans.inputs import Inputs
from polrisk.decisions.plans.size import check_size
from polrisk.decisions.plans.solution import RESULTS, Goal, Solution, checked_request
from polrisk.errors import ColumnError, PolriskError, TreeError, import_extra
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Parameter
from polrisk.tree import Tree
from polrisk.util.arguments import flag, whole_number
from polrisk.util.arrays import Column, Floats

if TYPE_CHECKING:
    from polrisk.decisions.plans.from_cvxpy import Decision, Requirement


class Program:
    """Decisions at every node of a tree, modelled in CVXPY. It needs the extra `optimize`.

    Variables and columns are vectors with an entry for each row of the tree.

    >>> tree = pr.Tree({"node": [0, 1, 2], "parent": [None, 0, 0], "need": [0, 4, 8]}, prob=None)
    >>> plan = pr.Program(tree)
    >>> order, rush = plan.variable("order", low=0), plan.variable("rush", low=0)
    >>> plan.require(plan.previous(order) + rush >= plan["need"])
    >>> best = plan.minimize(2 * order + 3 * rush, pr.AVaR(tail=0.5))
    >>> best.risk, best.frame["order"].to_list()
    (16.0, [8.0, 0.0, 0.0])
    """

    def __init__(self, tree: Tree) -> None:
        if not isinstance(tree, Tree):
            raise TreeError(
                f"A Program needs a Tree, not {type(tree).__name__}. Decisions depend on the path "
                "to a node, so unroll a lattice or a chain with to_tree() first."
            )
        check_size(nodes=len(tree))
        self._cp = import_extra("cvxpy", "optimize")
        import_extra("highspy", "optimize")
        self._tree, self._inputs = tree, Inputs(tree._indexed)
        self._decisions: list[Decision] = []
        self._requirements: list[Requirement] = []
        for name in RESULTS:
            self._inputs.check_new_name(name)

    def __getitem__(self, column: Column | list[Column]) -> Floats:
        """A column or an expression as numbers, with NaN for null. A list gives a matrix.

        Here, in bounds and in `where`, the columns of `Tree.structure` can be used too.
        """
        if not isinstance(column, str | pl.Expr | list | tuple):
            raise ColumnError(f"A column name or an expression is needed, not {column!r}.")
        return self._inputs.numbers(column)

    def __repr__(self) -> str:
        names = [decision.variable.name() for decision in self._decisions]
        return f"<Program of {names} on {repr(self._tree)[1:]}"

    def variable(
        self,
        name: str,
        *,
        low: Any = None,
        high: Any = None,
        integer: bool = False,
        size: int | None = None,
    ) -> Any:
        """A CVXPY variable with an entry for each node, or with `size` a row of so many.

        A bound is a number, a column or an expression, and with `size` also a list of them.
        """
        from polrisk.decisions.plans.from_cvxpy import Decision

        taken = [*RESULTS, *(decision.variable.name() for decision in self._decisions)]
        if not isinstance(name, str) or not name or name in taken:
            raise PolriskError(f"A variable needs a name other than {taken}, not {name!r}.")
        integer = flag(integer, "integer")
        self._inputs.check_new_name(name)
        shape = (len(self._tree), *([] if size is None else [whole_number(size, "size")]))
        check_size(variables=shape[0] * (size or 1) + sum(one.low.size for one in self._decisions))
        low = self._inputs.bound(-np.inf if low is None else low, shape, f"low of {name!r}")
        high = self._inputs.bound(np.inf if high is None else high, shape, f"high of {name!r}")
        self._decisions.append(Decision(self._cp.Variable(shape, name=name), low, high, integer))
        return self._decisions[-1].variable

    def previous(self, value: Any, *, root: Any = 0) -> Any:
        """At each node, the parent's entry of a variable, a CVXPY expression or a column.

        A root has no parent, and gets `root`, which is given like a bound.
        """
        value = self._by_node(value, "previous")
        start = self._inputs.at_roots(root, value.shape)
        return self._inputs.parents() @ value + start

    def require(self, *constraints: Any, where: Any = None) -> None:
        """Add CVXPY constraints, written with ==, <= or >=.

        `where` is a Boolean column or expression that picks the nodes at which they apply.
        """
        from polrisk.decisions.plans.from_cvxpy import Requirement, check_linear

        kinds = self._cp.constraints.Equality, self._cp.constraints.Inequality
        chosen, added = None if where is None else self._inputs.mask(where), []
        for number, constraint in enumerate(_flat(constraints), len(self._requirements) + 1):
            name = f"Requirement {number}"
            if not isinstance(constraint, kinds) or not constraint.variables():
                raise PolriskError(f"{name} must compare variables with ==, <= or >=.")
            check_linear(constraint, self._decisions, name)
            if chosen is not None and constraint.shape[:1] != chosen.shape:
                raise PolriskError(f"{name} has no row for each node, so it takes no where=.")
            names = ", ".join(variable.name() for variable in constraint.variables())
            # A copy, as CVXPY merges a constraint that is given twice, whatever its `where`.
            copy = type(constraint)(*constraint.args)
            added.append(Requirement(copy, chosen, f"{name.lower()} (on {names})"))
        self._requirements += added

    def minimize(
        self,
        cost: Any,
        measure: Measure,
        *,
        discount: Parameter = 1,
        consistent: bool = True,
        tolerance: float = 1e-7,
        time_limit: float | None = None,
    ) -> Solution:
        """The decisions with the least risk of `cost`, a cash flow at every node.

        The measure must be nested and convex. The decisions are the best at every node, or with
        `consistent=False` only for the root. `tolerance` is the gap that is accepted, as a share of
        the amounts that are paid and received. Passing `time_limit` seconds is an error.
        """
        from polrisk.decisions.plans.from_cvxpy import check_linear, linear_plan
        from polrisk.decisions.plans.stages import best_plan

        nested = checked_request(measure, tolerance, time_limit, consistent=consistent)
        goal = goal_on(self._tree, nested, discount, consistent, tolerance, time_limit)
        if not self._decisions:
            raise PolriskError("The plan has no variable. Add one with plan.variable(name).")
        cost = self._cp.Expression.cast_to_const(self._by_node(cost, "The cost"))
        if cost.ndim > 1:
            raise PolriskError("The cost must be one number a node: use cp.sum(..., axis=1).")
        check_linear(cost <= 0, self._decisions, "The cost")
        root = int(goal.indexed.graph.roots[0])
        plan, places = linear_plan(self._decisions, self._requirements, cost, root)
        values, bound = best_plan(plan, goal)
        variables = []
        for (variable, *_), place in zip(self._decisions, places, strict=True):
            variable.value = values[place]
            variables.append(pl.Series(variable.name(), values[place]))
        with np.errstate(invalid="ignore"):
            return goal.solution(variables, np.asarray(cost.value, dtype=np.float64), bound)

    def _by_node(self, value: Any, user: str) -> Any:
        if not isinstance(value, self._cp.Expression):
            value = self._inputs.numbers(value)
            value = value if value.ndim else np.full(len(self._tree), value)
        if value.shape[:1] != (len(self._tree),) or value.ndim > 2:
            raise PolriskError(
                f"{user} needs an entry for each of the {len(self._tree):,} nodes, not the shape "
                f"{value.shape}. Between vectors, * and @ add up: use cp.multiply(a, b)."
            )
        return value


def goal_on(
    tree: Tree,
    measure: Nested,
    discount: Parameter,
    consistent: bool,
    tolerance: float,
    time_limit: float | None,
) -> Goal:
    """A request that `checked_request` has passed, checked against a tree too."""
    tree._check_measure(measure)
    position = tree._position(pl.lit(0.0), True, True, discount)
    return Goal(tree._indexed, position, measure, consistent, tolerance, time_limit)


def _flat(things: Any) -> Iterator[Any]:
    for thing in things:
        yield from _flat(thing) if isinstance(thing, list | tuple | Iterator) else [thing]
