"""Making the risk least: fixed weights, and a hedge at every node."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from polrisk.decisions.bounds import Bounds, pairs_of
from polrisk.engine.lazy_result import Output, by_root, lazy_result
from polrisk.errors import MeasureError, PolriskError, TreeError, warn
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import Column, Floats, Ints, name_of
from polrisk.util.limits import limit, variable

if TYPE_CHECKING:
    from polrisk.decisions.weights import Optimizer


class OptimizeMethods(Scenarios):
    def optimize(
        self,
        values: Sequence[Column],
        measure: Measure,
        *,
        base: Column | None = None,
        bounds: Bounds = None,
        budget: float | None = None,
        min_expectation: float | Sequence[float] | None = None,
        max_expectation: float | Sequence[float] | None = None,
        constraints: Any = None,
        tolerance: float | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.DataFrame:
        """The fixed weights that minimise the root's risk of `base` + Σ weight × value.

        `bounds` is a pair (low, high) or a dict of pairs, `budget` is the weights' sum, and
        `constraints` takes scipy's `LinearConstraint`. The measure must be convex. Each tree gets
        a row: `<value>_weight`, `risk`, `expectation`, and `gap`, the most that other weights
        could lower the risk. A list of `min_expectation`, or for costs of `max_expectation`, gives
        a row for each: the efficient frontier. `tolerance` is the gap to aim for, relative to the
        amounts held: by default 1e-10, or 1e-7 for over 5 values on over 5,000 nodes.

        >>> book = {"node": [1, 2, 3], "parent": [None, 1, 1], "a": [0, 4, -2], "b": [0, -1, 1]}
        >>> best = pr.Tree(book, prob=None).optimize(["a", "b"], pr.WorstCase(), budget=1)
        >>> best.select(pl.exclude("gap").round(9)).row(0, named=True)
        {'a_weight': 0.25, 'b_weight': 0.75, 'risk': -0.25, 'expectation': 0.25}
        """
        from polrisk.decisions.root_risk import separate_roots

        options = (base, bounds, budget, constraints, tolerance, loss, flows, discount)
        names, optimizer = self._optimizer(values, measure, *options)
        nodes, trees = self._indexed.nodes, len(self._indexed.graph.roots)
        ranges = self._ranges(min_expectation, max_expectation, loss, trees)
        columns = [*(f"{name}_weight" for name in names), "risk", "expectation", "gap"]
        schema = dict.fromkeys(columns, pl.Float64)
        groups = separate_roots(self._indexed)
        results = np.empty((0, len(columns)))

        def summary() -> tuple[Ints, pl.DataFrame]:
            roots = np.repeat(np.concatenate(groups), len(ranges))
            return roots, pl.DataFrame(results, schema, orient="row")

        labelled = by_root(nodes, schema, summary)  # refuses a clash of names before the work
        for done, search in enumerate(map(optimizer, groups)):
            found = [
                np.column_stack(search.solve(*ends, (turn, len(groups) * len(ranges))))
                for turn, ends in enumerate(ranges, done * len(ranges))
            ]
            results = np.vstack([results, np.stack(found, axis=1).reshape(-1, len(columns))])
        return summary()[1] if trees == len(nodes.keys) == 1 else labelled.collect()

    def hedge(
        self,
        value: Column,
        prices: Column | Sequence[Column],
        measure: Measure,
        *,
        bounds: Bounds = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.LazyFrame:
        """Add `<price>_units`, the best holdings over each node's step, and the `risk` with them.

        A unit gains the child's discounted price less the node's. The measure must be convex and
        nested. `bounds` is a pair (low, high) or a dict of pairs, whose ends may vary by stage or
        node. `gap` is the most that other holdings, here and later, could lower the risk.

        >>> prices = {"node": [1, 2, 3, 4], "parent": [None, 1, 1, 1], "s": [100, 120, 100, 80]}
        >>> call = (pl.col("s") - 100).clip(0)
        >>> sold = pr.Tree(prices, prob=None).hedge(call, "s", pr.WorstCase(), loss=True)
        >>> sold.select("s_units", "risk").collect().row(0)
        (0.5, 10.0)
        """
        options = (bounds, loss, flows, discount)
        return lazy_result(self._indexed.nodes, self._hedge(value, prices, measure, *options))

    def _hedge(
        self,
        value: Column,
        prices: Column | Sequence[Column],
        measure: Measure,
        bounds: Bounds = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> Output:
        from polrisk.decisions.hedge import BOUND, Instrument, hedge_of

        self._check_convex(measure, "hedge")
        nested, indexed = require_nested(measure, "hedge"), self._indexed
        position = self._position(value, loss, flows, discount)
        named = self._named(prices, "prices", "max_hedge_prices")
        pairs = [
            [None if end is None else BOUND.checked(end, f"A bound of {name!r}") for end in pair]
            for name, pair in zip(named, pairs_of(bounds, list(named)), strict=True)
        ]
        ends = [end for pair in pairs for end in pair]
        self._check_parameters([end for end in ends if isinstance(end, str | pl.Expr)], "bounds")
        names = [*(f"{name}_units" for name in named), "risk", "gap"]

        def compute() -> dict[str, Floats]:
            terms = zip(named.values(), pairs, strict=True)
            instruments = [Instrument(indexed, price, *pair) for price, pair in terms]
            units, risk, gap = hedge_of(indexed, position, nested, instruments)
            return dict(zip(names, [*units, risk, gap], strict=True))

        return Output(dict.fromkeys(names, pl.Float64), compute)

    def _optimizer(
        self,
        values: Sequence[Column],
        measure: Measure,
        base: Column | None,
        bounds: Bounds,
        budget: float | None,
        constraints: Any,
        tolerance: float | None,
        loss: bool,
        flows: bool,
        discount: Parameter,
    ) -> tuple[list[str], Callable[[Ints], Optimizer]]:
        """The values' names, and what makes the optimizer of some roots."""
        from polrisk.decisions.constraints import region_of
        from polrisk.decisions.root_risk import Book
        from polrisk.decisions.weights import Optimizer

        self._check_convex(measure, "optimize")
        if tolerance is not None and not (isinstance(tolerance, Real) and 1e-11 <= tolerance < 1):
            raise PolriskError(f"tolerance must be from 1e-11 to below 1, not {tolerance!r}.")
        named = self._named(values, "values", "max_weights")
        last = self._position(pl.lit(0.0) if base is None else base, loss, flows, discount)
        parts = [*(dataclasses.replace(last, value=column) for column in named.values()), last]
        names = list(named)
        region = region_of(names, bounds, budget, constraints)
        return names, lambda roots: Optimizer(
            Book(self._indexed, parts, measure, roots), region, names, loss, tolerance
        )

    def _ranges(self, least: Any, most: Any, loss: bool, trees: int) -> list[tuple[float, float]]:
        from polrisk.decisions.constraints import expectation_ranges

        ranges = expectation_ranges(least, most)
        check_size(trees * len(ranges), "trees × targets", "max_optimizations")
        if loss and least is not None and most is None:
            warn(
                "With loss=True the expectation is a cost, and min_expectation= keeps it high. "
                "To cap it, give max_expectation=."
            )
        return ranges

    def _check_convex(self, measure: Measure, method: str) -> None:
        self._check_measure(measure)
        if not measure.convex:
            raise MeasureError(
                f"{measure!r} is not convex, so {method} could not prove a minimum. Use a convex "
                "measure, such as AVaR in place of VaR. One of your own declares `convex = True`."
            )

    def _named(self, columns: Any, what: str, ceiling: str) -> dict[str, Column]:
        listed = list(columns) if isinstance(columns, list | tuple) else [columns]
        if not listed:
            raise TreeError(f"A list of {what} needs at least one column name or expression.")
        check_size(len(listed), what, ceiling)
        self._require_on_nodes(listed, f"a list of {what}")
        names = [name_of(column) for column in listed]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise PolriskError(f"Two {what} are called {repeated[0]!r}. Drop or alias one.")
        return dict(zip(names, listed, strict=True))


def check_size(count: int, what: str, name: str) -> None:
    if count > limit(name):
        raise PolriskError(
            f"There are {count:,} {what}, over the limit of {limit(name):,}. Use fewer, or raise "
            f"the limit with {variable(name)}."
        )
