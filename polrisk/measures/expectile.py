"""The expectile."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.nested import excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.measures.base.tail import TailMeasure, tail_definition
from polrisk.numerics.rowwise import descending, native_descending, running_sum
from polrisk.numerics.tolerances import ROUNDING, SLACK
from polrisk.util.arrays import Floats, row_dot


@tail_definition
class Expectile(TailMeasure):
    """The e with (1 − tail) × E(L − e)₊ = tail × E(e − L)₊.

    A tail of ½ is the mean and 0 the worst case. Above ½ it would not be convex, and is refused.

    >>> round(pr.Expectile(tail=0.1).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.382352941
    """

    tail: Parameter = parameter(0, 0.5)

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        # The largest of the means that weigh the k worst losses by 1 − tail, the rest by tail.
        ranked, mass = descending(loss, prob)
        tail = per_cell(self.tail)
        total, weight = running_sum(ranked * mass), running_sum(mass)
        for sums in (total, weight):
            base = tail * sums[:, -1:]
            sums *= 1 - 2 * tail
            sums += base
        total /= weight
        return total.max(axis=1)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, mass = native_descending(loss, prob)
        tail = native(self.tail)
        total = tail * (loss * prob).sum() + (1 - 2 * tail) * (ranked * mass).cum_sum()
        return (total / (tail + (1 - 2 * tail) * mass.cum_sum())).max()

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        tail = per_cell(self.tail)
        # Solving again from the first solution recovers the digits that a common loss took.
        excess = loss - self.kernel(loss, prob)[:, None]
        excess -= self.kernel(excess, prob)[:, None]
        level = np.minimum(excess.max(axis=1), 0)
        q = prob * np.where(excess >= level[:, None], 1 - tail, tail)
        # A loss at the expectile counts as above it, however the sums were rounded.
        level -= ROUNDING * row_dot(np.abs(excess), q) / q.sum(axis=1)
        q = prob * np.where(excess >= level[:, None], 1 - tail, tail)
        return q / q.sum(axis=1, keepdims=True)

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        density, tail = q / prob, per_parent(self.tail)
        return excluded(tail * density.max(axis=1) > (1 - tail) * density.min(axis=1) * (1 + SLACK))
