"""`pr.calibrate`."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.calibration import Family, Search, as_function, is_number, ladder_of
from polrisk.analysis.risk import risk_of
from polrisk.engine.lazy_result import by_root
from polrisk.errors import MeasureError, TreeError
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import Column


def calibrate(
    tree: Scenarios,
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

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [0, 4, -6]}, prob=None)
    >>> round(pr.calibrate(tree, "x", pr.AVaR, 2.25), 9)
    0.8
    """
    if not isinstance(tree, Scenarios):
        raise TreeError(f"calibrate needs a pr.Tree or pr.Lattice, not {type(tree).__name__}.")
    indexed, position = tree._indexed, tree._position(value, loss, flows, discount)
    roots, make = np.sort(indexed.graph.roots), as_function(family)
    if isinstance(target, Measure):
        tree._check_measure(target)
        wanted = risk_of(indexed, position, target)[roots]
    elif is_number(target):
        wanted = np.full(len(roots), float(target))
    else:
        raise MeasureError(f"The target must be a finite number or a measure, not {target!r}.")
    found = Search(indexed, position, make, roots, ladder_of(make, bounds)).solve(wanted)
    if len(roots) == len(indexed.nodes.keys) == 1:
        return float(found[0])
    summary = pl.DataFrame({"parameter": found})
    return by_root(indexed.nodes, summary.schema, lambda: (roots, summary)).collect()
