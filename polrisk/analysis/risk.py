"""The risk and the conditional expectation at every node."""

from __future__ import annotations

import dataclasses

from polrisk.engine.backward import nested_risk
from polrisk.engine.position import Position
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.expectation import Expectation
from polrisk.util.arrays import Column, Floats


def risk_of(indexed: Indexed, position: Position, measure: Measure) -> Floats:
    """Every node's risk under any measure, nested or not."""
    if isinstance(measure, Nested):
        return nested_risk(indexed, position, measure)
    from polrisk.analysis.static import static_risk

    return static_risk(indexed, position, measure)


def under_model(indexed: Indexed, under: Column | None) -> Indexed:
    """The same table with the probabilities of the column `under`, or its own for None."""
    if under is None:
        return indexed
    return dataclasses.replace(indexed, graph=indexed.graph.reweighted(indexed.model(under)))


def expectation_of(indexed: Indexed, position: Position, under: Column | None = None) -> Floats:
    """Every node's expected loss."""
    return nested_risk(under_model(indexed, under), position, Expectation())
