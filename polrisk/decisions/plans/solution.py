"""What is asked of a plan, and the answer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polrisk.engine.backward import Recursion, nested_risk
from polrisk.engine.position import Position
from polrisk.errors import PolriskError, counted
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested, require_nested
from polrisk.util.arguments import flag
from polrisk.util.arrays import Floats, to_series

RESULTS = ("cost", "risk")


class Solution:
    """The best plan.

    `frame` has the tree's rows and columns, each variable, `cost` and `risk`. `risk` is the root's,
    and `gap` is the most by which any other plan could be better.
    """

    def __init__(self, frame: pl.DataFrame, variables: list[str], risks: Floats, gap: float):
        self.frame, self.gap, self._variables, self._risks = frame, gap, variables, risks

    @property
    def risk(self) -> float:
        if len(self._risks) > 1:
            raise PolriskError(
                f"There are {len(self._risks):,} trees, each with a risk of its own. "
                "Read them at the roots' rows of `frame`."
            )
        return float(self._risks[0])

    def __repr__(self) -> str:
        trees = len(self._risks)
        risk = f"risk {self.risk:.10g}" if trees == 1 else counted(trees, "tree")
        return f"<Solution: {risk}, gap {self.gap:.2g}, {counted(self.frame.height, 'node')}>"


@dataclass(frozen=True, eq=False)
class Goal:
    """The least risk of a cost that flows at every node, and how hard to look for it."""

    indexed: Indexed
    position: Position
    measure: Nested
    consistent: bool
    tolerance: float
    time_limit: float | None

    def recursion(self) -> Recursion:
        return Recursion.of(self.indexed, self.position, self.measure)

    def solution(self, variables: list[pl.Series], cost: Floats, bound: Floats) -> Solution:
        """The risk is the measure's own, of the cost that the decisions have."""
        costs = to_series("cost", cost + 0.0)
        position = replace(self.position, value=pl.lit(costs))
        risk = nested_risk(self.indexed, position, self.measure)
        frame = self.indexed.nodes.frame.hstack([*variables, costs, to_series("risk", risk)])
        risks = risk[self.indexed.graph.roots]
        gap = float(np.maximum(risks - bound, 0).max())
        return Solution(frame, [variable.name for variable in variables], risks, gap)


def checked_request(
    measure: object, tolerance: object, time_limit: object, **switches: object
) -> Nested:
    """The measure, if it and the options will do. They are checked before the work."""
    nested = require_nested(measure, "A plan")
    nested._require_convex("best plan that a linear programme can find")
    for name, switch in switches.items():
        flag(switch, name)
    if not _is_between(tolerance, 0, 1):
        raise PolriskError(f"tolerance must be a share between 0 and 1, not {tolerance!r}.")
    if time_limit is not None and not _is_between(time_limit, 0, np.inf):
        raise PolriskError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    return nested


def _is_between(value: object, low: float, high: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        return False
    return bool(low < value < high)
