"""Whether a position needs no capital, and its split into steps that need none."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.analysis.risk import risk_of
from polrisk.engine.linear import accumulate_back
from polrisk.engine.position import Position
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Bools, Floats, as_expr

ROUNDING = 1e-12
"""The relative change in the amounts that is put down to rounding."""


class Assessment(NamedTuple):
    risk: Floats
    noise: Floats
    """How much of each risk may be rounding."""


def assess(indexed: Indexed, position: Position, measure: Measure) -> Assessment:
    """Every node's risk, and how far it falls if every amount improves by `ROUNDING`.

    A share of the largest amount would be simpler, but one remote jackpot would then hide a real
    loss. The mean amount is added for kernels that cancel terms which carry no weight in the end.
    """
    risk = risk_of(indexed, position, measure)
    value = as_expr(position.value).cast(pl.Float64)
    better = value + value.abs() * (-ROUNDING if position.loss else ROUNDING)
    eased = risk_of(indexed, dataclasses.replace(position, value=better), measure)
    graph = indexed.graph
    size = np.abs(position.losses(indexed))
    size = size if position.flows else np.where(graph.is_leaf, size, 0.0)
    accumulate_back(graph, graph.cond_prob, [size], position.discounts(indexed))
    return Assessment(risk, np.abs(risk - eased) + ROUNDING * size)


def increments(indexed: Indexed, position: Position, risk: Floats) -> Floats:
    """In a tree, the capital that each node's parent carries into it, less what the node needs."""
    carried = risk - position.losses(indexed) if position.flows else risk
    parent = indexed.graph.edge_parent
    with np.errstate(all="ignore"):
        return np.where(parent < 0, 0.0, (carried / discounts(indexed, position))[parent] - risk)


def discounts(indexed: Indexed, position: Position) -> Floats:
    """The factor on the step out of each node."""
    factor = position.discounts(indexed)
    return factor.values if isinstance(factor, Varying) else np.full(indexed.graph.size, factor)


def reads_path(measure: Measure) -> bool:
    """Whether the value at an inner node counts, though it is no cash flow."""
    return measure._reads_path


def what_is_read(measure: Measure, flows: bool) -> str:
    """In words, for a legend. A forgotten `flows=True` shows nowhere else."""
    if flows:
        return "cash flows"
    return "values at every node" if reads_path(measure) else "values at the leaves"


def verdicts(holds: Bools, known: Bools) -> pl.Series:
    """A Boolean column that is null where it is not `known`."""
    return pl.Series(holds, dtype=pl.Boolean).scatter(np.flatnonzero(~known), None)
