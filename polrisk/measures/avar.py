"""Average value at risk, also called CVaR, expected shortfall and TVaR."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.base.parameters import native, per_cell, per_parent
from polrisk.measures.base.tail import TailMeasure, tail_definition
from polrisk.numerics.ranking import native_ranking, upper_quantile
from polrisk.numerics.tolerances import EPSILON, SLACK, TINY
from polrisk.util.arrays import Floats, row_dot

SPARE, MOST_ROUNDING = 8, 1e-13
"""A mass fills the tail if it falls short only by rounding: of each term of its sum and `SPARE`
more, up to `MOST_ROUNDING`. The next outcome then stays out of AVaR's arithmetic, where a huge gain
would cancel the digits of the losses. A tail of 1 is never filled early: it is the mean."""


@tail_definition
class AVaR(TailMeasure):
    """Average value at risk, CVaR or expected shortfall: the mean of the worst `tail` of the mass.

    An outcome on the tail's edge is split. A tail of 0 is the worst case, and 1 the mean.

    >>> round(pr.AVaR(tail=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.4
    """

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        tail = np.maximum(per_parent(self.tail), TINY)
        risk = (_of_two if loss.shape[1] == 2 else _of_many)(loss, prob, tail)
        return risk if tail.max() < 1 else np.where(tail == 1, row_dot(loss, prob), risk)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, mass, above = native_ranking(loss, prob)
        tail = native(self.tail).clip(lower_bound=TINY)
        full = tail * (1 - ((loss.len() + SPARE) * EPSILON).clip(upper_bound=MOST_ROUNDING))
        inside = pl.when(above <= full).then(pl.min_horizontal(mass, tail - above))
        return (
            pl.when(tail == 1).then((loss * prob).sum()).otherwise((inside / tail * ranked).sum())
        )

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
            risk = row_dot(q, loss)
        else:
            risk, q = _dual_of_many(loss, prob, tail)
        if tail.max() == 1:
            risk = np.where(tail == 1, row_dot(loss, prob), risk)
            q = np.where(per_cell(tail) == 1, prob, q)
        return DualStep(risk, q, np.zeros(len(q)))


CVaR = ExpectedShortfall = AVaR


def _edge(loss: Floats, prob: Floats, tail: Floats) -> Floats:
    """The least loss in each row's tail."""
    rounding = min((loss.shape[1] + SPARE) * EPSILON, MOST_ROUNDING)
    return upper_quantile(loss, prob, tail * (1 - rounding))


def _of_many(loss: Floats, prob: Floats, tail: Floats) -> Floats:
    edge = _edge(loss, prob, tail)
    excess = loss - edge[:, None]
    return edge + row_dot(np.maximum(excess, 0, out=excess), prob) / tail


def _dual_of_many(loss: Floats, prob: Floats, tail: Floats) -> tuple[Floats, Floats]:
    edge = _edge(loss, prob, tail)[:, None]
    q = prob * (loss > edge)
    q /= per_cell(tail)
    on_edge = prob * (loss == edge)
    # Rounding in what is left must not lift a rare outcome above p / tail.
    density = np.maximum(1 - q.sum(axis=1), 0) / on_edge.sum(axis=1)
    on_edge *= np.minimum(density, 1 / tail, out=density)[:, None]
    q += on_edge
    return edge[:, 0] + row_dot(q, loss - edge), q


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
