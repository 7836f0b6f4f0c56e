"""How a step that cannot be computed gets to name its nodes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from polrisk.errors import MeasureError, broken_rule
from polrisk.util.arrays import Bools, Ints


class StepFailure(MeasureError):
    """Raised by a kernel for some rows of its block. The sweep turns them into node ids."""

    def __init__(self, problem: str, rows: Bools | Ints | list[int], remedy: str) -> None:
        super().__init__(f"{problem}. {remedy}")
        self.problem, self.remedy = problem, remedy
        self.rows = _as_positions(np.asarray(rows))

    def named(
        self, labels: Callable[[Ints], list[str]], parents: Ints, unit: str = "node"
    ) -> MeasureError:
        """The error for users, given the row of each of the block's parents."""
        rows = parents[self.rows]
        return MeasureError(broken_rule(self.problem, len(rows), labels(rows), self.remedy, unit))


@contextmanager
def within(rows: Bools | Ints) -> Iterator[None]:
    """Around a step on some `rows` of a block, so that a failure points into the whole block."""
    try:
        yield
    except StepFailure as failure:
        failure.rows = _as_positions(rows)[failure.rows]
        raise


def _as_positions(rows: Bools | Ints) -> Ints:
    return np.flatnonzero(rows) if rows.dtype == np.bool_ else rows.astype(np.intp)
