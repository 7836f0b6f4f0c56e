"""A measure given by the penalty of each model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure, definition, spelled
from polrisk.measures.base.nested import DualStep
from polrisk.measures.base.parameters import Parameter, parameter, per_cell, per_parent
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.penalty_problem import NodePenalty, Unsolved
from polrisk.numerics.penalty_search import checked, penalty_of, worst
from polrisk.numerics.user_function import called
from polrisk.util.arrays import Column, Floats

Result = TypeVar("Result")

Penalty = Callable[[Floats], Any]
"""A user's function at one node, as a function of the model alone."""


@dataclass(frozen=True, eq=False, repr=False)
class PenaltyFunction(Measure):
    """A user's penalty, with the columns that it reads. It is searched node by node."""

    fn: Callable[..., float]
    columns: Sequence[Parameter] | None = parameter(many=True, default=None)
    child_columns: Sequence[Column] | None = parameter(place="child", many=True, default=None)

    convex = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.fn):
            raise MeasureError(f"{type(self).__name__} needs a function fn(q, p), not {self.fn!r}.")

    def _searchable(self, penalty: Penalty, prob: Floats) -> NodePenalty:
        return NodePenalty(penalty, prob, f"The function of {type(self).__name__}")

    def _worst(self, loss: Floats, prob: Floats) -> DualStep:
        return DualStep(*map(np.array, zip(*self._by_node(worst, loss, prob), strict=True)))

    def _by_node(
        self, work: Callable[[NodePenalty, Floats], Result], values: Floats, prob: Floats
    ) -> list[Result]:
        """`work` on each row. It stops at the first failure, as each row may take long."""
        read = [
            prob,
            *(np.broadcast_to(per_parent(column), len(prob)) for column in self.columns or ()),
            *(per_cell(column) for column in self.child_columns or ()),
        ]
        known: dict[bytes, NodePenalty] = {}
        results = []
        for row in range(len(prob)):
            arguments = [column[row] for column in read]
            try:
                with np.errstate(all="ignore"):
                    if (key := np.hstack(arguments).tobytes()) not in known:
                        known[key] = checked(self._searchable(self._at(arguments), prob[row]))
                    results.append(work(known[key], values[row]))
            except Unsolved as failure:
                problem, remedy = failure.args
                name = f"{type(self).__name__}({spelled(self.fn)})"
                raise StepFailure(f"The penalty of {name} {problem}", [row], remedy) from None
        return results

    def _at(self, arguments: Sequence[Any]) -> Penalty:
        fixed = [argument.copy() for argument in arguments]
        for array in filter(np.ndim, fixed):
            array.flags.writeable = False
        name, more = f"The function of {type(self).__name__}", len(fixed) > 1
        how = (
            f"It is called as fn(q, p{', *columns, *child_columns' * more}) with "
            f"{'NumPy arrays for q and p' if more else 'two NumPy arrays'}, and returns one number."
        )
        return lambda q: called(self.fn, (q, *fixed), name, how)


@definition
class FromPenalty(PenaltyFunction, Generator):
    """The greatest q·L − fn(q, p) over the models q.

    `fn` takes a model and the probabilities of one node's children as one-dimensional arrays. It
    must be convex in q, and its least value must be 0. It may have kinks, and may be `inf` outside
    a set that has an interior. NaN at a zero of q, as from q × log q, is read as the limit.

    After q and p, `fn` gets a number for each of `columns`, read at the node, and then an array
    for each of `child_columns`.

    >>> def relative_entropy(q, p):
    ...     return q @ np.log(q / p)
    >>> round(pr.FromPenalty(relative_entropy).of([5, 4, 6, 2], [1, 2, 3, 4], loss=True), 9)
    5.008935226
    """

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).risk

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return np.array(self._by_node(penalty_of, q, prob))

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        return self._worst(loss, prob)
