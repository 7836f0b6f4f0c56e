"""Explaining a risk: its worst-case model, penalties, and each source's share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.dual_sweep import density_of, dual_sweep
from polrisk.analysis.duality import (
    model_of,
    require_convex,
    step_penalties,
    total_penalty,
    whole_horizon_dual,
    worst_case,
)
from polrisk.engine.lazy_result import Output, lazy_result
from polrisk.errors import MeasureError, PolriskError
from polrisk.index.probabilities import totals
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios, require_blocks
from polrisk.methods.risk import risk_columns
from polrisk.util.arrays import Column, Floats, to_series
from polrisk.util.columns import Engine
from polrisk.util.frames import frozen


class DualityMethods(Scenarios):
    def dual(
        self,
        value: Column,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `risk` and the worst-case model behind it, for a convex measure.

        `q` is that model's probability of the step into the node, and `density` the product of
        q/p from the root. `step_penalty` is the penalty of the step out of the node, and `penalty`
        that of all steps from the node on, so that risk = the model's expected loss − `penalty`.
        `WorstStopping` adds `stop`: whether to stop here, if not before.

        Under `Static` and `WorstModel` each node has a model of its own. `risk` and `penalty` are
        then the node's, `q` and `density` are those of the root's model, and `step_penalty` is
        null before the leaves.

        >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [0, 4, -6]}, prob=None)
        >>> tree.dual("x", pr.AVaR(tail=0.8)).collect()["q"].to_list()
        [1.0, 0.375, 0.625]
        """
        self._check_dual(measure, "dual", engine, "dual")
        position = self._position(value, loss, flows, discount)
        indexed, graph = self._indexed, self._indexed.graph
        names = ["risk", *(["q", "density"] if graph.is_tree else []), "step_penalty", "penalty"]
        schema: dict[str, Any] = dict.fromkeys(names, pl.Float64)
        if measure._has_stopping_rule:
            schema["stop"] = pl.Boolean

        def compute() -> dict[str, Floats | pl.Series]:
            if isinstance(measure, Nested):
                found, density = dual_sweep(indexed, position, measure, graph.is_tree)
            elif graph.is_tree:
                found = worst_case(indexed, position, measure)
                density = density_of(graph, found.q)
            else:
                found, density = whole_horizon_dual(indexed, position, measure)[0], None
            columns: dict[str, Any] = found._asdict() | {"density": density}
            if "stop" in schema:
                columns["stop"] = to_series("stop", totals(graph, found.q)) == 0
            # Without dead edges nothing is undefined, and the search for NaN can be saved.
            wrap = (
                to_series if graph.has_dead_edges or not isinstance(measure, Nested) else pl.Series
            )
            return {name: wrap(name, columns[name]) for name in schema}

        return lazy_result(indexed.nodes, Output(schema, compute))

    def penalty(
        self,
        measure: Measure,
        under: Column | None,
        *,
        steps: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add the minimal `step_penalty` and `penalty` of the model `under`; `inf` if excluded.

        `under` is a column in any reading that `prob` allows, or None for the table's own
        probabilities. For a measure of the whole path, siblings may sum to less than 1. With
        `steps`, `penalty` counts only that many steps ahead. `loss` and `flows` change nothing.

        If the measure is not nested, these are its penalties on positions that are known after
        one step, and after `steps`. They add up over time only where it is time-consistent.

        >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "m": [1, 0, 1]}, prob=None)
        >>> round(tree.penalty(pr.Entropic(aversion=1), "m").collect()["penalty"][0], 6)  # log 2
        0.693147
        """
        from polrisk.analysis.static_penalty import static_penalty

        self._check_dual(measure, "penalty", engine, "penalty")
        self._check_models(under := frozen(under))
        whole = isinstance(steps, int | np.integer) and not isinstance(steps, bool)
        if steps is not None and not (whole and steps >= 1):
            raise PolriskError(f"steps must be a whole number from 1 up, or None, not {steps!r}.")
        indexed, options = self._indexed, self._position(pl.lit(0), loss, flows, discount)

        def compute() -> dict[str, Floats]:
            q = model_of(indexed, measure, under)
            step = step_penalties(indexed, measure, q)
            total = total_penalty(indexed, q, step, options.discounts(indexed), steps)
            return {"step_penalty": step, "penalty": total}

        def at_once(name: str, ahead: int | None) -> Output:
            return Output(
                {name: pl.Float64},
                lambda: {
                    name: static_penalty(indexed, measure, model_of(indexed, measure, under), ahead)
                },
            )

        if not isinstance(measure, Nested):
            return lazy_result(indexed.nodes, at_once("step_penalty", 1), at_once("penalty", steps))
        schema = dict.fromkeys(["step_penalty", "penalty"], pl.Float64)
        return lazy_result(indexed.nodes, Output(schema, compute))

    def contributions(
        self,
        values: Sequence[Column],
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add the `risk` of the sum of `values`, each one's `<value>_contribution`, and `penalty`.

        A contribution is the value's expected loss under the worst-case model of the sum. At
        every node, the contributions less `penalty` add up to `risk`. For a coherent measure the
        penalty is zero, and this is the Euler allocation. Under `Static` and `WorstModel`, each
        node shares by its own model.

        >>> book = {"node": [1, 2, 3], "parent": [None, 1, 1], "a": [0, 4, -6], "b": [0, -1, 2]}
        >>> shares = pr.Tree(book, prob=None).contributions(["a", "b"], pr.WorstCase())
        >>> shares.select("risk", "a_contribution", "b_contribution").collect().row(0)
        (4.0, 6.0, -2.0)
        """
        from polrisk.analysis.contributions import contributions_of

        self._check_dual(measure, "contributions", engine, "worst-case model to share by")
        listed: Any = values if isinstance(values, list | tuple) else [values]
        parts = {
            name: self._position(column, loss, flows, discount)
            for name, (column, _) in risk_columns(listed, {"contribution": measure}).items()
        }

        def compute() -> dict[str, Floats]:
            found, shares = contributions_of(self._indexed, list(parts.values()), measure)
            return dict(zip(schema, [found.risk, *shares, found.penalty], strict=True))

        schema = dict.fromkeys(["risk", *parts, "penalty"], pl.Float64)
        return lazy_result(self._indexed.nodes, Output(schema, compute))

    def preference(
        self,
        value: Column,
        measure: Measure,
        *,
        utility: Callable[[Floats], Any] | None = None,
        loss: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `preference`: what the cash flows from each node on are worth. More is better.

        `utility` takes a NumPy array of payoffs, and None leaves them as they are. The measure
        sees the utilities discounted to the root, and the result is compounded back to the node.
        Unless the measure is coherent, that differs from `risk(flows=True, discount=...)`, where
        each step sees amounts in the money of its own stage.

        >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 4, 16]}, prob=None)
        >>> tree.preference("x", pr.WorstCase(), utility=np.sqrt, discount=0.5).collect()[0, -1]
        2.0
        """
        from polrisk.analysis.preference import preference_of

        require_blocks(engine, "preference")
        self._check_measure(measure)
        if utility is not None and not callable(utility):
            raise MeasureError(f"utility must be a function of a NumPy array, not {utility!r}.")
        position = self._position(value, loss, True, discount)

        def compute() -> dict[str, Floats]:
            return {"preference": preference_of(self._indexed, position, measure, utility)}

        return lazy_result(self._indexed.nodes, Output({"preference": pl.Float64}, compute))

    def _check_dual(self, measure: Measure, method: str, engine: Engine, wanted: str) -> None:
        require_blocks(engine, method)
        self._check_measure(measure)
        require_convex(measure, wanted)
