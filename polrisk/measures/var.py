"""Value at risk."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.parameters import Parameter, native, parameter, per_parent
from polrisk.measures.base.tail import TailMeasure, tail_definition
from polrisk.numerics.ranking import native_ranking, upper_quantile
from polrisk.util.arrays import Floats

EDGE = 1 + 1e-10
"""A mass within rounding of the tail counts as equal to it, so VaR stays put at an atom's edge."""


@tail_definition
class VaR(TailMeasure):
    """Value at risk: the least m with P[L > m] ≤ tail. It is not convex, so it has no dual.

    >>> pr.VaR(tail=0.3).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True)
    5.0
    """

    tail: Parameter = parameter(0, 1, open_high=True)

    law_invariant = _passes_constants = True
    _to_be_convex = "Use a convex measure, such as AVaR in place of VaR."

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return upper_quantile(loss, prob, per_parent(self.tail) * EDGE)

    def _rank_weights(self, width: int) -> Floats | None:
        if not self._is_built_in:
            return None
        worse = min(int(width * per_parent(self.tail) * EDGE), width - 1)
        return np.append(np.zeros(worse), 1.0)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, _, above = native_ranking(loss, prob)
        return ranked.filter(above <= native(self.tail) * EDGE).min()
