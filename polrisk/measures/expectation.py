"""The mean."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import excluded
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Floats, row_dot


@definition
class Expectation(Generator):
    """The expected loss, E[L].

    >>> round(pr.Expectation().of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    3.9
    """

    coherent = law_invariant = _passes_constants = _is_mean = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return row_dot(loss, prob)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        return (loss * prob).sum()

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return prob

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return excluded((np.abs(q - prob) > SLACK * prob).any(axis=1))

    def _distortion(self, mass: Floats) -> Floats | None:
        return mass
