"""A liability's value as a best estimate and a margin, and the capital that the margin pays for."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.risk import expectation_of, risk_of
from polrisk.engine.backward import nested_risk
from polrisk.engine.position import Position
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.cost_of_capital import CostOfCapital
from polrisk.util.arrays import Floats
from polrisk.util.blocks import Block


def margin_schema(measure: Measure) -> dict[str, Any]:
    names = ["risk", "best_estimate", "margin", "required_capital"]
    return dict.fromkeys(names[: 3 + isinstance(measure, CostOfCapital)], pl.Float64)


def margin_columns(risk: Floats, mean: Floats, capital: Floats | None) -> dict[str, Floats]:
    columns = {"risk": risk, "best_estimate": mean, "margin": risk - mean}
    return columns if capital is None else columns | {"required_capital": capital}


def margin_of(indexed: Indexed, position: Position, measure: Measure) -> dict[str, Floats]:
    mean = expectation_of(indexed, position)
    if not isinstance(measure, CostOfCapital):
        return margin_columns(risk_of(indexed, position, measure), mean, None)
    capital = np.zeros(len(mean))

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        assert isinstance(bound, CostOfCapital)
        value = bound.kernel(loss, block.prob)
        capital[block.parents] = bound.capital.kernel(loss, block.prob) - value
        return value

    risk = nested_risk(indexed, position, measure, step)
    return margin_columns(risk, mean, np.where(np.isnan(risk), np.nan, capital))
