"""A Markov chain's risk and expectation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from polrisk.engine.markov import check_stages, horizon_of
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.expectation import Expectation
from polrisk.methods.base import Scenarios
from polrisk.methods.chain_results import Jobs, staged_result, stationary_result
from polrisk.methods.risk import risk_columns
from polrisk.util.arrays import Column
from polrisk.util.frames import frozen


class ChainRiskMethods(Scenarios):
    def risk(
        self,
        value: Column | Sequence[Column],
        measure: Measure | Mapping[str, Measure],
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """The states at each `stage` from 0 to `horizon`, with their `risk`.

        With `horizon=None`, each state has one row: the `risk` of an infinite horizon, which is
        within `error_bound` of the true one. Discounts or absorption must keep it finite.
        Transitions by stage run to their end instead. Several values or measures give columns as
        for `Tree.risk`, each with a `<column>_error_bound`.
        """
        jobs = {}
        for name, (column, one) in risk_columns(value, measure).items():
            self._check_measure(one)
            nested = require_nested(one, "A Markov chain")
            jobs[name] = (self._position(column, loss, flows, discount), nested)
        return self._result(jobs, None, horizon, max_nodes)

    def expectation(
        self,
        value: Column | Sequence[Column],
        under: Column | None = None,
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """Like `risk`, with the `expectation` in the column's own sign, whatever `loss` says.

        `under` names another model's probabilities among the transitions.
        """
        self._check_models(under := frozen(under))
        mean = Expectation()
        jobs = {
            name: (self._position(column, True, flows, discount), mean)
            for name, (column, _) in risk_columns(value, {"expectation": mean}).items()
        }
        return self._result(jobs, under, horizon, max_nodes)

    def _result(
        self,
        jobs: Jobs,
        under: Column | None,
        horizon: int | None,
        max_nodes: int | None,
    ) -> pl.LazyFrame:
        if (horizon := horizon_of(self._indexed, horizon)) is None:
            return stationary_result(self._indexed, jobs, under)
        steps = check_stages(self._indexed, horizon, max_nodes)
        return staged_result(self._indexed, jobs, under, steps)
