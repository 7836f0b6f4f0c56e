"""Explaining a Markov chain's risk: its worst-case model, and each source's share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import polars as pl

from polrisk.analysis.contributions import contributions_of
from polrisk.analysis.duality import Dual, require_dual, worst_case
from polrisk.engine.chain_step import state_losses
from polrisk.engine.lazy_result import Output, lazy_result
from polrisk.engine.markov import check_infinite, check_stages, horizon_of
from polrisk.engine.position import Position
from polrisk.errors import PolriskError
from polrisk.index.chain_stages import Repeated, edge_stage, written_out
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import totals
from polrisk.index.table import Table
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.methods.chain_results import check_names
from polrisk.methods.risk import risk_columns
from polrisk.util.arrays import Column, Floats
from polrisk.util.limits import check_nodes


class ChainDualityMethods(Scenarios):
    def dual(
        self,
        value: Column,
        measure: Measure,
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        per: Literal["edge", "node"] = "edge",
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """The transitions with `q`, their probability in the worst-case model.

        The other columns are those of `Lattice.dual`, and `per="node"` gives the states instead.
        With a horizon, the rows recur for each `stage`. Without, the model is the same at every
        stage, and `error_bound` is that of `risk`.

        >>> chain = pr.MarkovChain([[0.75, 0.25], [0.5, 0.5]], {"cost": [0, 8]})
        >>> worst = chain.dual("cost", pr.AVaR(tail=0.5), loss=True, flows=True, discount=0.9)
        >>> worst.collect()["q"].to_list()
        [0.5, 0.5, 0.0, 1.0]
        """
        if per not in ("edge", "node"):
            raise PolriskError(f'per must be "edge" or "node", not {per!r}.')
        self._check_measure(measure)
        nested = require_dual(measure, "A Markov chain")
        position = self._position(value, loss, flows, discount)
        model = self._model(position, nested, horizon, max_nodes)
        names = ["risk", *["q"] * (per == "edge"), "step_penalty", "penalty"]
        schema: dict[str, Any] = dict.fromkeys(names, pl.Float64)
        if measure._has_stopping_rule:
            schema["stop"] = pl.Boolean

        def compute() -> dict[str, Any]:
            dual, _, bound = self._solved(model, [position], nested, shared=False)
            by_state = dual._asdict() | bound
            q = by_state.pop("q")
            if "stop" in schema:
                by_state["stop"] = totals(model.graph, q) == 0
            if per == "node":
                return by_state
            return {name: of[model.graph.edge_child] for name, of in by_state.items()} | {"q": q}

        return _query(model.edges if per == "edge" else model.nodes, schema, compute)

    def contributions(
        self,
        values: Sequence[Column],
        measure: Measure,
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """The rows of `risk` for the sum of `values`, with the columns of `Tree.contributions`."""
        self._check_measure(measure)
        nested = require_dual(measure, "A Markov chain", "worst-case model to share by")
        listed: Any = values if isinstance(values, list | tuple) else [values]
        columns = risk_columns(listed, {"contribution": measure})
        parts = [self._position(column, loss, flows, discount) for column, _ in columns.values()]
        model, names = self._model(parts[0], nested, horizon, max_nodes), [*columns, "penalty"]

        def compute() -> dict[str, Any]:
            dual, shares, bound = self._solved(model, parts, nested, shared=True)
            return dict(zip(names, [*shares, dual.penalty], strict=True), risk=dual.risk) | bound

        return _query(model.nodes, dict.fromkeys(["risk", *names], pl.Float64), compute)

    def _model(
        self, position: Position, measure: Nested, horizon: int | None, max_nodes: int | None
    ) -> Indexed:
        """The chain itself for an infinite horizon, and otherwise its stages."""
        chain = self._indexed
        if (horizon := horizon_of(chain, horizon)) is None:
            check_infinite(chain, position, measure)
            return chain
        steps = check_stages(chain, horizon, max_nodes)
        if edge_stage(chain) is None:
            what = "Counting transitions as nodes, the worst-case model"
            check_nodes(chain.graph.edge_count * steps, max_nodes, what)
        return written_out(chain, steps)

    def _solved(
        self, model: Indexed, parts: Sequence[Position], measure: Nested, shared: bool
    ) -> tuple[Dual, list[Floats], dict[str, Floats]]:
        if model is self._indexed:
            from polrisk.analysis.stationary_dual import stationary_dual

            dual, shares, bound = stationary_dual(model, parts, measure)
            return dual, shares, {"error_bound": bound}
        for part in parts:
            state_losses(self._indexed, part)
        if shared:
            return *contributions_of(model, parts, measure), {}
        return worst_case(model, parts[0], measure), [], {}


def _query(
    table: Table, schema: dict[str, Any], compute: Callable[[], dict[str, Any]]
) -> pl.LazyFrame:
    outputs = [Output(schema | {"error_bound": pl.Float64}, compute)]
    if isinstance(table, Repeated):
        stage = Output({"stage": pl.Int64}, lambda: {"stage": table.stage})
        outputs = [*[stage] * ("stage" not in table.keys), Output(schema, compute)]
    check_names(table, [name for output in outputs for name in output.schema])
    return lazy_result(table, *outputs)
