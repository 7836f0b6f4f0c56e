"""The main job: risk and expectation at every node."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import polars as pl

from polrisk.analysis.describe import by_stage
from polrisk.analysis.risk import expectation_of, risk_of, under_model
from polrisk.engine.lazy_result import Output, lazy_result, with_plans
from polrisk.engine.linear import products_down
from polrisk.engine.polars_plan import check_values, risk_plan
from polrisk.engine.position import Position
from polrisk.errors import MeasureError, PolriskError, TreeError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.expectation import Expectation
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import Column, Floats, name_of
from polrisk.util.columns import Engine, check_engine
from polrisk.util.frames import frozen


class RiskMethods(Scenarios):
    def structure(self) -> pl.LazyFrame:
        """Add `depth`, `is_leaf`, `cond_prob` (given the parent) and `path_prob` (from the root).

        A lattice has no `cond_prob` by node, and its `path_prob` is summed over all paths.
        """
        graph = self._indexed.graph
        outputs = [
            Output({"depth": pl.Int64}, lambda: {"depth": graph.depth}),
            Output({"is_leaf": pl.Boolean}, lambda: {"is_leaf": graph.is_leaf}),
            _floats("path_prob", lambda: products_down(graph, graph.cond_prob)),
        ]
        if graph.is_tree:
            outputs.insert(2, _floats("cond_prob", lambda: graph.cond_prob))
        return lazy_result(self._indexed.nodes, *outputs)

    def describe(self) -> pl.DataFrame:
        """A row for each `depth`: its `nodes`, `leaves` and `unreachable` nodes, the
        `min_children` and `max_children` of those that have any, and the `prob` of getting there.
        """
        return by_stage(self._indexed.graph)

    def risk(
        self,
        value: Column | Sequence[Column],
        measure: Measure | Mapping[str, Measure],
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `risk`: the capital that `value` needs from each node on.

        A dict of measures gives one column per key. A list of values gives `<value>_risk`, or
        `<value>_<key>` with a dict. `loss` says the column is a cost, and `flows` that it is a
        cash flow at every node instead of a final value. `discount` is the factor on each step.
        Risk is null only at a node of probability zero where it is undefined.

        >>> tree = pr.Tree({
        ...     "node": ["now", "up", "down"],
        ...     "parent": [None, "now", "now"],
        ...     "prob": [1, 0.75, 0.25],
        ...     "pnl": [None, 4, -6],
        ... })
        >>> tree.risk("pnl", pr.AVaR(tail=0.5)).collect()["risk"].to_list()
        [1.0, -4.0, 6.0]
        """
        check_engine(engine)
        jobs = {}
        for name, (column, one) in risk_columns(value, measure).items():
            self._check_measure(one)
            jobs[name] = (self._position(column, loss, flows, discount), one)
        indexed = self._indexed
        outputs = [
            _floats(name, partial(_risk_column, indexed, *job)) for name, job in jobs.items()
        ]
        query = lazy_result(indexed.nodes, *outputs)
        return self._natively(jobs, None, query) if engine == "polars" else query

    def expectation(
        self,
        value: Column | Sequence[Column],
        under: Column | None = None,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `expectation`: the mean of `value` given each node, in the column's own sign.

        `under` names another model's probabilities, in any reading that `prob` allows. A list of
        values gives `<value>_expectation`. `loss` changes nothing: a cost's mean is a cost.
        """
        check_engine(engine)
        self._check_models(under := frozen(under))
        columns = risk_columns(value, {"expectation": Expectation()})
        # The expected loss of a cost is the column's own mean.
        jobs = {
            name: (self._position(column, True, flows, discount), mean)
            for name, (column, mean) in columns.items()
        }
        outputs = [
            _floats(name, partial(expectation_of, self._indexed, position, under))
            for name, (position, _) in jobs.items()
        ]
        query = lazy_result(self._indexed.nodes, *outputs)
        return self._natively(jobs, under, query) if engine == "polars" else query

    def margin(
        self,
        value: Column,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.LazyFrame:
        """Add `risk`, the expected loss as `best_estimate`, and their difference as `margin`.

        Under `CostOfCapital` it adds `required_capital` too: what owners must add to the risk to
        cover the next step. At a leaf that is 0.

        >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [0, 0, 10]}, prob=None)
        >>> value = pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.25)
        >>> tree.margin("x", value, loss=True).collect().row(0)[3:]
        (6.0, 5.0, 1.0, 4.0)
        """
        from polrisk.analysis.margin import margin_of, margin_schema

        self._check_measure(measure)
        position = self._position(value, loss, flows, discount)
        compute = partial(margin_of, self._indexed, position, measure)
        return lazy_result(self._indexed.nodes, Output(margin_schema(measure), compute))

    def _natively(
        self,
        jobs: Mapping[str, tuple[Position, Measure]],
        under: Column | None,
        on_blocks: pl.LazyFrame,
    ) -> pl.LazyFrame:
        plans = {}
        try:
            indexed = under_model(self._indexed, under)
            for name, (position, measure) in jobs.items():
                nested = require_nested(measure, 'engine="polars"')
                plans[name] = risk_plan(indexed, position, nested)
                check_values(indexed, position, nested)
        except TreeError:
            # This query raises the same error when it runs, as on the other engine.
            return on_blocks
        return with_plans(self._indexed.nodes, plans)


def risk_columns(
    value: Column | Sequence[Column], measure: Measure | Mapping[str, Measure]
) -> dict[str, tuple[Column, Measure]]:
    """The name of each result column, with its value and measure."""
    if isinstance(measure, list | tuple):
        raise MeasureError(
            "Several measures go in a dict that names their columns, as in {'avar': a, 'mean': b}. "
            "For one measure per stage, use pr.ByStage([...])."
        )
    measures = measure if isinstance(measure, Mapping) else {"risk": measure}
    if not measures or not all(isinstance(key, str) for key in measures):
        raise MeasureError("A dict of measures needs at least one, each under a column name.")
    if not isinstance(value, list | tuple):
        return {key: (value, one) for key, one in measures.items()}  # type: ignore[misc]
    if not value or not all(isinstance(column, str | pl.Expr) for column in value):
        raise TreeError("A list of values needs at least one, each a column name or an expression.")
    columns: dict[str, tuple[Column, Measure]] = {}
    for column in value:
        for key, one in measures.items():
            if (name := f"{name_of(column)}_{key}") in columns:
                raise PolriskError(
                    f"Two results would be called {name!r}. Alias one of the values."
                )
            columns[name] = (column, one)
    return columns


def _risk_column(indexed: Indexed, position: Position, measure: Measure) -> Floats | pl.Series:
    risk = risk_of(indexed, position, measure)
    # Only an impossible branch can leave NaN, so other trees are spared the search for it.
    return risk if indexed.graph.has_dead_edges else pl.Series(risk)


def _floats(name: str, compute: Callable[[], Floats | pl.Series]) -> Output:
    return Output({name: pl.Float64}, lambda: {name: compute()})
