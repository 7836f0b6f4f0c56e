"""Acceptance, and whether a measure's verdicts agree over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.acceptance import assess, increments, verdicts
from polrisk.analysis.risk import risk_of
from polrisk.engine.lazy_result import Output, lazy_result
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios, require_blocks
from polrisk.util.arguments import whole_number
from polrisk.util.arrays import Column, Floats
from polrisk.util.columns import Engine


class ConsistencyMethods(Scenarios):
    def consistency(
        self,
        value: Column,
        measure: Measure,
        *,
        steps: int = 1,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `risk`, `recursive_risk`, their `gap` and `weakly_consistent`.

        `recursive_risk` is the risk of having to hold the capital that the measure will ask for
        `steps` stages on, after any cash flows until then. A positive `gap` says that today's
        `risk` does not cover that. A gap of zero speaks of this position only.
        `weakly_consistent` is false where every child accepts the position and the node does not,
        unless for a loss of its own.

        >>> tree = pr.Tree({
        ...     "node": ["r", "u", "d", "uu", "ud", "du", "dd"],
        ...     "parent": [None, "r", "r", "u", "u", "d", "d"],
        ...     "prob": [1, 0.6, 0.4, 0.5, 0.5, 0.75, 0.25],
        ...     "x": [0, 3, -2, 5, 1, 4, -6],
        ... })
        >>> result = tree.consistency("x", pr.Static(pr.AVaR(tail=0.5)))
        >>> result.select(pl.col("risk", "recursive_risk", "gap").round(9)).collect().row(0)
        (-0.2, 0.6, 0.8)
        """
        from polrisk.analysis.consistency import recursive_risk, weakly_consistent

        require_blocks(engine, "consistency")
        steps = whole_number(steps, "steps")
        self._check_measure(measure)
        indexed, position = self._indexed, self._position(value, loss, flows, discount)

        def compute() -> dict[str, Any]:
            assessed = assess(indexed, position, measure)
            risk = assessed.risk
            recursive = recursive_risk(indexed, position, measure, risk, steps)
            weakly = weakly_consistent(indexed, position, measure, assessed)
            return {
                "risk": risk,
                "recursive_risk": recursive,
                "gap": recursive - risk,
                "weakly_consistent": verdicts(weakly, ~np.isnan(risk)),
            }

        schema = dict.fromkeys(["risk", "recursive_risk", "gap"], pl.Float64)
        return lazy_result(
            indexed.nodes, Output(schema | {"weakly_consistent": pl.Boolean}, compute)
        )

    def acceptable(
        self,
        value: Column,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `risk` and `acceptable`, which is true where the position needs no capital.

        A risk counts as zero if changing the amounts in their twelfth digit could explain it.
        """
        require_blocks(engine, "acceptable")
        self._check_measure(measure)
        indexed, position = self._indexed, self._position(value, loss, flows, discount)

        def compute() -> dict[str, Any]:
            risk, noise = assess(indexed, position, measure)
            return {"risk": risk, "acceptable": verdicts(risk <= noise, ~np.isnan(risk))}

        schema = {"risk": pl.Float64, "acceptable": pl.Boolean}
        return lazy_result(indexed.nodes, Output(schema, compute))

    def decompose(
        self,
        value: Column,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `risk` and `increment`: the parent's risk less the node's, and 0 at a root.

        Along a path, the increments add up to the payoff plus the root's risk. Under a nested
        generator, each node's next increments have a risk of exactly zero. An increment is a
        payoff in its own node's money: the parent's risk is taken without the parent's cash flow,
        and divided by the discount.
        """
        require_blocks(engine, "decompose")
        self._require_paths("An increment")
        self._check_measure(measure)
        indexed, position = self._indexed, self._position(value, loss, flows, discount)

        def compute() -> dict[str, Floats]:
            risk = risk_of(indexed, position, measure)
            return {"risk": risk, "increment": increments(indexed, position, risk)}

        schema = dict.fromkeys(["risk", "increment"], pl.Float64)
        return lazy_result(indexed.nodes, Output(schema, compute))
