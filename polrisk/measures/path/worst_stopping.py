"""The risk at the worst time to stop (CK 3.4.3)."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep
from polrisk.measures.path.base import Composition
from polrisk.numerics.ties import TIE
from polrisk.util.arrays import Floats, row_dot


@definition
class WorstStopping(Composition):
    """The risk at the worst time to stop: a node is worth the lesser of its own value and the
    generator of what follows. `Tree.dual` gives that rule as the column `stop`.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> tree.risk("x", pr.WorstStopping(pr.Expectation())).collect()["risk"][0]
    -1.0
    """

    _has_stopping_rule = True

    @property
    def coherent(self) -> bool:
        return self.generator.coherent

    def _combined(self, own: Any, later: Floats) -> Floats:
        risk = np.maximum(own, later)
        # The maximum would hide an infinite gain.
        risk += own - own
        return risk

    def _native_combined(self, own: pl.Expr, later: pl.Expr) -> pl.Expr:
        return pl.when(own.is_finite()).then(pl.max_horizontal(own, later))

    def _weighed(self, own: Any, later: DualStep, loss: Floats) -> tuple[Floats, Floats, Any]:
        # A tie stops, even one that rounding has tipped the other way.
        goes_on = later.risk - own > TIE * row_dot(later.q, np.abs(loss))
        return self._combined(own, later.risk), goes_on + (own - own), 0.0

    def _mass_penalty(self, mass: Floats) -> Floats:
        return np.zeros(len(mass))
