"""The fall from the highest value so far, along each path."""

from __future__ import annotations

import numpy as np

from polrisk.engine.position import Position
from polrisk.errors import TreeError, broken_rule
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.sample import row_labels
from polrisk.regression.valuation import losses_of
from polrisk.util.arrays import Floats


def drawdowns(paths: IndexedPaths, position: Position) -> tuple[Floats, Floats]:
    """And the largest so far. `position.loss` must be set, so that it reads the column as it is."""
    value = losses_of(position, paths.table)
    if len(gaps := np.flatnonzero(~np.isfinite(value))):
        rule = f"The value {position.name!r} is null, NaN or infinite"
        remedy = "A drawdown reads it at every stage. Fill those rows."
        raise TreeError(broken_rule(rule, len(gaps), row_labels(paths.table, gaps), remedy))
    roots = (
        losses_of(position, paths.roots)
        if paths.asks_for_root
        else np.full(len(paths.books), np.nan)
    )
    falls, largest = np.empty((2, len(value)))
    for book, root in zip(paths.books, roots, strict=True):
        first = len(book.everyone.weight)
        # Without a root that has a value, a path starts at its first stage.
        peak, most = np.full(first, -np.inf if np.isnan(root) else root), np.zeros(first)
        fall = np.full(first, -np.inf if np.isnan(root) else 0.0)
        for rows in book.everyone.rows:
            here, count = value.take(rows), len(rows)
            if position.flows:
                # Without the running sum, a large early flow costs the later ones no digits.
                fall = np.maximum(fall[:count] - here, 0)
            else:
                fall = (peak := np.maximum(peak[:count], here)) - here
            falls[rows], largest[rows] = fall, (most := np.maximum(most[:count], fall))
    return falls, largest
