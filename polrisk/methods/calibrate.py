"""`pr.calibrate`."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.calibration import Family, Search, as_function, is_number, ladder_of
from polrisk.analysis.risk import risk_of
from polrisk.engine.lazy_result import by_root
from polrisk.engine.position import Position
from polrisk.errors import MeasureError, TreeError
from polrisk.index.chain import IndexedChain
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.methods.paths import PathMethods
from polrisk.util.arrays import Column, Floats, Ints

NARROW_RANGE = 1e-3
"""Final losses within this share of one another are mostly one sure amount."""


def calibrate(
    tree: Scenarios | PathMethods,
    value: Column,
    family: Family | type[Measure],
    target: float | Measure,
    *,
    bounds: tuple[float, float] | None = None,
    loss: bool = False,
    flows: bool = False,
    discount: Parameter = 1,
) -> Any:
    """The parameter at which `family` gives the root the risk `target`.

    `family` is a measure's class with one parameter, such as `pr.AVaR`, or a function from a
    number to a measure. `target` is a number, or a measure such as `pr.Static(...)` whose risk at
    the root is to be matched. The search covers what the family accepts, or else `bounds`. A
    target out of reach raises an error that gives the range that can be reached.

    The result is a float. For a forest it is a DataFrame: each `root` and its `parameter`.
    For `Paths` it has a row for each book, and it warns where the risk found is not reliable.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [0, 4, -6]}, prob=None)
    >>> round(pr.calibrate(tree, "x", pr.AVaR, 2.25), 9)
    0.8
    """
    if not (isinstance(target, Measure) or is_number(target)):
        raise MeasureError(f"The target must be a finite number or a measure, not {target!r}.")
    if isinstance(tree, PathMethods):
        position, make = tree._position(value, loss, flows, discount), as_function(family)
        return tree._calibrated(position, make, ladder_of(make, bounds), target)
    if not isinstance(tree, Scenarios):
        raise TreeError(
            f"calibrate needs a pr.Tree or pr.Lattice, or pr.Paths, not {type(tree).__name__}."
        )
    if isinstance(tree._indexed, IndexedChain):
        raise TreeError("A Markov chain has no horizon. Calibrate on its to_lattice(horizon).")
    indexed, position = tree._indexed, tree._position(value, loss, flows, discount)
    roots, make = np.sort(indexed.graph.roots), as_function(family)
    position, offset = _centred(indexed, position, roots)

    def risks(measure: Measure) -> Floats:
        return risk_of(indexed, position, measure)[roots]

    def by_node(parameters: Floats) -> pl.Expr:
        return pl.lit(pl.Series("parameter", _down(indexed, roots, parameters)))

    if isinstance(target, Measure):
        tree._check_measure(target)
        wanted = risks(target)
    else:
        wanted = np.full(len(roots), float(target)) - offset
    found = Search(
        risks,
        make,
        ladder_of(make, bounds),
        lambda trees: indexed.labels(roots[trees]),
        by_node if indexed.graph.is_tree else None,
        offset,
    ).solve(wanted)
    if len(roots) == len(indexed.nodes.keys) == 1:
        return float(found[0])
    summary = pl.DataFrame({"parameter": found})
    return by_root(indexed.nodes, summary.schema, lambda: (roots, summary)).collect()


def _centred(indexed: Indexed, position: Position, roots: Ints) -> tuple[Position, Floats]:
    """The position less a sure amount for each root, where that would take most of the digits."""
    graph, none = indexed.graph, np.zeros(len(roots))
    if position.flows or position.is_discounted:
        return position, none
    losses, leaves = position.losses(indexed), np.flatnonzero(graph.is_leaf & graph.reachable)
    # The roots of a lattice may share their leaves.
    tree = np.searchsorted(roots, graph.root_of[leaves]) if graph.is_tree else 0 * leaves
    low, high = none + np.inf, none - np.inf
    with np.errstate(invalid="ignore", over="ignore"):
        np.minimum.at(low, tree, losses[leaves])
        np.maximum.at(high, tree, losses[leaves])
        offset = np.where(np.abs(high - low) < NARROW_RANGE * np.abs(low), low, 0.0)
    if not offset.any():
        return position, none
    offset = offset if graph.is_tree else none + offset[0]
    rest = losses - (_down(indexed, roots, offset) if graph.is_tree else offset[0])
    return Position(pl.lit(pl.Series(rest)).alias(position.name), loss=True), offset


def _down(indexed: Indexed, roots: Ints, values: Floats) -> Floats:
    """Each root's value at all nodes of its tree."""
    by_row = np.zeros(indexed.graph.size)
    by_row[roots] = values
    return by_row[indexed.graph.root_of]
