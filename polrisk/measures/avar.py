"""Value at risk, and the average of the tail beyond it."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.nested import SLACK, DualStep, excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.measures.base.tail import TailMeasure, tail_definition
from polrisk.numerics.ranking import upper_quantile
from polrisk.util.arrays import Floats, row_dot

EDGE = 1 + 1e-10
"""A mass within rounding of the tail counts as equal to it, so VaR stays put at an atom's edge."""

FULL = 1 - 1e-13
"""This share of the tail fills it. The next outcome then stays out of AVaR's arithmetic, where a
huge gain would cancel the digits of the losses."""

TINY = float(np.finfo(np.float64).tiny)
"""Stands in for a tail of 0, which is the worst case."""


@tail_definition
class VaR(TailMeasure):
    """Value at risk: the least m with P[L > m] ≤ tail. It is not convex, so it has no dual.

    >>> pr.VaR(tail=0.3).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True)
    5.0
    """

    tail: Parameter = parameter(0, 1, open_high=True)

    law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return upper_quantile(loss, prob, per_parent(self.tail) * EDGE)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, _, above = _ranked(loss, prob)
        return ranked.filter(above <= native(self.tail) * EDGE).min()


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
        ranked, mass, above = _ranked(loss, prob)
        tail = native(self.tail).clip(lower_bound=TINY)
        inside = pl.when(above <= tail * FULL).then(pl.min_horizontal(mass, tail - above))
        return (inside / tail * ranked).sum()

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return excluded((q * per_cell(self.tail) > prob * (1 + SLACK)).any(axis=1))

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


def _ranked(loss: pl.Expr, prob: pl.Expr) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """Losses from the largest down, their probabilities, and the mass before each."""
    mass = prob.sort_by(loss, descending=True)
    return loss.sort(descending=True), mass, mass.cum_sum().shift(1, fill_value=0.0)
