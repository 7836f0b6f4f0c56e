"""Average value at risk, also called CVaR, expected shortfall and TVaR."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.base.parameters import native, per_cell, per_parent
from polrisk.measures.base.tail import TailMeasure, tail_definition
from polrisk.numerics.ranking import native_ranking, upper_quantile
from polrisk.numerics.tolerances import SLACK, TINY
from polrisk.util.arrays import Floats, row_dot

FULL = 1 - 1e-13
"""This share of the tail fills it. The next outcome then stays out of AVaR's arithmetic, where a
huge gain would cancel the digits of the losses."""


@tail_definition
class AVaR(TailMeasure):
    """Average value at risk, or CVaR: the mean of the worst `tail` of the mass.

    An outcome on the tail's edge is split. A tail of 0 is the worst case, and 1 the mean.

    >>> round(pr.AVaR(tail=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.4
    """

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        tail = np.maximum(per_parent(self.tail), TINY)
        if loss.shape[1] == 2:
            return _of_two(loss, prob, tail)
        edge = upper_quantile(loss, prob, tail * FULL)
        excess = loss - edge[:, None]
        return edge + row_dot(np.maximum(excess, 0, out=excess), prob) / tail

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, mass, above = native_ranking(loss, prob)
        tail = native(self.tail).clip(lower_bound=TINY)
        inside = pl.when(above <= tail * FULL).then(pl.min_horizontal(mass, tail - above))
        return (inside / tail * ranked).sum()

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return excluded((q * per_cell(self.tail) > prob * (1 + SLACK)).any(axis=1))

    def _distortion(self, mass: Floats) -> Floats | None:
        return mass / np.maximum(per_cell(self.tail), mass)

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        tail = np.maximum(per_parent(self.tail), TINY)
        if loss.shape[1] == 2:
            q = _model_of_two(loss, prob, tail)
            return DualStep(row_dot(q, loss), q, np.zeros(len(q)))
        edge = upper_quantile(loss, prob, tail * FULL)[:, None]
        q = prob * (loss > edge)
        q /= per_cell(tail)
        on_edge = prob * (loss == edge)
        # Rounding in what is left must not lift a rare outcome above p / tail.
        density = np.maximum(1 - q.sum(axis=1), 0) / on_edge.sum(axis=1)
        on_edge *= np.minimum(density, 1 / tail, out=density)[:, None]
        q += on_edge
        return DualStep(edge[:, 0] + row_dot(q, loss - edge), q, np.zeros(len(q)))


CVaR = AVaR


def _of_two(loss: Floats, prob: Floats, tail: Floats) -> Floats:
    """Of the two models that favour one child as far as allowed, the one with the larger mean."""
    first, second = loss[:, 0], loss[:, 1]
    share = np.minimum(prob / per_cell(tail), 1)
    favour_first = first * share[:, 0] + second * (1 - share[:, 0])
    favour_second = second * share[:, 1] + first * (1 - share[:, 1])
    return np.maximum(favour_first, favour_second, out=favour_first)


def _model_of_two(loss: Floats, prob: Floats, tail: Floats) -> Floats:
    """The worse child gets all that is allowed, and the other the rest."""
    q = np.minimum(prob / per_cell(tail), 1)
    rest = 1 - q[:, ::-1]
    # Adding 1 for the worse child lifts its bound out of the way, without a branch.
    rest += loss > loss[:, ::-1]
    np.minimum(q, rest, out=q)
    if (tied := loss[:, 0] == loss[:, 1]).any():
        q[tied] = prob[tied]
    return q
