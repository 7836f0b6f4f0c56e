"""The risk methods of simulated paths: arguments in, queries out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.calibration import Family
from polrisk.analysis.margin import margin_columns, margin_schema
from polrisk.engine.lazy_result import Output, lazy_result
from polrisk.engine.position import Position
from polrisk.errors import PolriskError, TreeError, counted, warn
from polrisk.index.table import Table
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.expectation import Expectation
from polrisk.methods.risk import risk_columns
from polrisk.regression.calibration import calibrated
from polrisk.regression.contributions import contributions_by_row
from polrisk.regression.estimate import Estimate, estimate_of
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.regressor import check_regressor
from polrisk.regression.rows import Doubts, risk_by_row, risk_elsewhere
from polrisk.regression.sample import States, row_labels
from polrisk.regression.valuation import Valuation, step_of
from polrisk.util.arguments import flag
from polrisk.util.arrays import Column, Floats
from polrisk.util.columns import check_columns, check_parameters
from polrisk.util.frames import frozen

ESTIMATE = dict.fromkeys(Estimate._fields, pl.Float64) | {
    "reliable": pl.Boolean,
    "reason": pl.String,
}


class PathMethods:
    _indexed: IndexedPaths
    _seed: int

    def risk(
        self,
        value: Column | Sequence[Column],
        measure: Measure | Mapping[str, Measure],
        *,
        on: Any = None,
        regressor: Any = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.LazyFrame:
        """Add `risk` to each row: the capital that `value` needs from there on, given the state.

        It warns where `estimate` would give a reason for doubt. `on` is another table of stages
        and states, which gets the fitted risk instead. `regressor` is any object with
        scikit-learn's `fit` and `predict`, to fit the mean of each step. The other arguments are
        those of `Tree.risk`.

        >>> steps = np.random.default_rng(0).standard_normal((5000, 5)) * (np.arange(5) > 0)
        >>> walk = pr.Paths(steps.cumsum(axis=1))
        >>> states = {"stage": [2, 2], "value": [0, 1]}
        >>> walk.risk("value", pr.AVaR(tail=0.5), on=states).collect()["risk"].round(1).to_list()
        [1.6, 0.6]
        """
        check_regressor(regressor)
        elsewhere = None if on is None else self._elsewhere(on)

        def compute(name: str, position: Position, one: Measure) -> dict[str, Floats]:
            valuation = Valuation(self._indexed, position, one, regressor)
            if elsewhere is None:
                risk, doubts = risk_by_row(valuation)
            else:
                risk, doubts = risk_elsewhere(valuation, *elsewhere)
            self._warn_of(doubts)
            return {name: risk}

        outputs = []
        for name, (column, one) in risk_columns(value, measure).items():
            job = self._position(column, loss, flows, discount), self._checked(one)
            outputs.append(Output({name: pl.Float64}, partial(compute, name, *job)))
        return lazy_result(self._indexed.table if elsewhere is None else elsewhere[0], *outputs)

    def expectation(
        self,
        value: Column | Sequence[Column],
        *,
        on: Any = None,
        regressor: Any = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.LazyFrame:
        """Add `expectation`: the mean of `value` given each row's state, in its own sign."""
        flag(loss, "loss")
        options: dict[str, Any] = {"on": on, "regressor": regressor, "discount": discount}
        return self.risk(value, {"expectation": Expectation()}, loss=True, flows=flows, **options)

    def estimate(
        self,
        value: Column,
        measure: Measure,
        *,
        level: float = 0.95,
        regressor: Any = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.DataFrame:
        """A row for each book: today's `risk`, and how far to trust it.

        `standard_error` is the spread that new paths and a new fit would give. The interval from
        `low` to `high` allows for the fit's bias too, and should hold the truth with probability
        `level`. Where `reliable` is false even that may fail, and `reason` says why and what to do.

        >>> steps = np.random.default_rng(0).standard_normal((5000, 5)) * (np.arange(5) > 0)
        >>> walk = pr.Paths(steps.cumsum(axis=1))
        >>> found = walk.estimate("value", pr.AVaR(tail=0.5)).row(0, named=True)
        >>> found["low"] < 4 * 0.7979 < found["high"], found["reliable"]
        (True, True)
        """
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
            raise PolriskError(f"level must be above 0 and below 1, such as 0.95, not {level!r}.")
        check_regressor(regressor)
        position = self._position(value, loss, flows, discount)
        valuation = Valuation(self._indexed, position, self._checked(measure), regressor)
        places = range(len(self._indexed.books))
        rows = [estimate_of(valuation, place, float(level), self._seed) for place in places]
        return self._by_book(pl.DataFrame(rows, ESTIMATE, orient="row"))

    def margin(
        self,
        value: Column,
        measure: Measure,
        *,
        regressor: Any = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.LazyFrame:
        """Add `risk`, `best_estimate` and `margin`, as `Tree.margin` does.

        Under `CostOfCapital` it adds `required_capital` too.
        """
        check_regressor(regressor)
        position, schema = self._position(value, loss, flows, discount), margin_schema(measure)
        self._checked(measure)

        def compute() -> dict[str, Floats]:
            indexed = self._indexed
            capital = np.empty(indexed.table.height) if "required_capital" in schema else None
            risk, doubts = risk_by_row(Valuation(indexed, position, measure, regressor), capital)
            mean, _ = risk_by_row(Valuation(indexed, position, Expectation(), regressor))
            self._warn_of(doubts)
            return margin_columns(risk, mean, capital)

        return lazy_result(self._indexed.table, Output(schema, compute))

    def contributions(
        self,
        values: Sequence[Column],
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
    ) -> pl.LazyFrame:
        """Add the `risk` of the sum of `values`, each one's `<value>_contribution`, and `penalty`.

        As on a tree, the measure must be convex, and the contributions less `penalty` add up to
        `risk` on every row.
        """
        step_of(self._checked(measure))._require_convex("worst-case model to share by")
        listed: Any = values if isinstance(values, list | tuple) else [values]
        parts = {
            name: self._position(column, loss, flows, discount)
            for name, (column, _) in risk_columns(listed, {"contribution": measure}).items()
        }

        def compute() -> dict[str, Floats]:
            risk, shares, doubts = contributions_by_row(self._indexed, [*parts.values()], measure)
            self._warn_of(doubts)
            return dict(zip(schema, [risk, *shares[:-1], 0.0 - shares[-1]], strict=True))

        schema = dict.fromkeys(["risk", *parts, "penalty"], pl.Float64)
        return lazy_result(self._indexed.table, Output(schema, compute))

    def _calibrated(
        self, position: Position, make: Family, ladder: Floats, target: float | Measure
    ) -> Any:
        """See `pr.calibrate`."""
        indexed = self._indexed
        aim = self._checked(target) if isinstance(target, Measure) else target
        found = [
            calibrated(indexed.book(place), position, make, ladder, aim)
            for place in range(len(indexed.books))
        ]
        self._warn_of([reasons for _, reasons in found])
        parameters = pl.DataFrame({"parameter": [parameter for parameter, _ in found]})
        return self._by_book(parameters) if indexed.roots.keys else parameters.item()

    def _position(self, value: Column, loss: bool, flows: bool, discount: Parameter) -> Position:
        position = Position(frozen(value), loss, flows, discount)
        check_columns([value], self._indexed.table.schema)
        check_parameters(position.columns[1:], self._indexed.table.schema, "discount")
        position.warn_of_a_rate()
        return position

    def _checked(self, measure: Measure) -> Measure:
        require_measure(measure)
        step_of(measure)
        check_parameters(measure._columns(), self._indexed.table.schema, repr(measure))
        return measure

    def _elsewhere(self, on: Any) -> tuple[Table, States]:
        """The table `on`, whose keys are the book's and the stage's, and its state."""
        raise NotImplementedError

    def _by_book(self, summary: pl.DataFrame) -> pl.DataFrame:
        """A row for each book, led by the columns that name it."""
        roots = self._indexed.roots
        if taken := [name for name in roots.keys if name in summary.columns]:
            raise TreeError(f"The result would overwrite your column {taken[0]!r}. Rename yours.")
        return roots.select(roots.keys).hstack(summary) if roots.keys else summary

    def _warn_of(self, doubts: Doubts) -> None:
        """One warning for each reason of the first book in doubt."""
        roots = self._indexed.roots
        if len(places := np.flatnonzero([bool(reasons) for reasons in doubts])):
            books = f"In {row_labels(roots, places)[0]}: " * bool(roots.keys)
            others = f" estimate() has the doubts about {counted(len(places) - 1, 'more book')}."
            for reason in doubts[places[0]]:
                warn(books + reason + others * (len(places) > 1))
