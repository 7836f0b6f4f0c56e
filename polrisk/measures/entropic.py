"""The entropic risk measure."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, Nested
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.measures.expectation import Expectation
from polrisk.util.arrays import Floats, row_dot

MILD = 30.0
"""While aversion × (risk − mean) is below this, exponents are taken from the mean, which keeps a
tiny aversion exact. Beyond it they are taken from the worst loss, which cannot overflow."""


@definition
class Entropic(Generator):
    """log E[exp(aversion × L)] / aversion. An aversion of 0 is the mean.

    The aversion is per unit of the value: it must shrink as the amounts grow.

    >>> round(pr.Entropic(aversion=1).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.008935226
    """

    aversion: Parameter = parameter(0)

    convex = law_invariant = _passes_constants = True

    @property
    def coherent(self) -> bool:
        return isinstance(self.aversion, float) and self.aversion == 0

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return entropic(loss, prob, per_parent(self.aversion))

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        aversion, mean, worst = native(self.aversion), (loss * prob).sum(), loss.max()
        half = (loss - mean) * aversion / 2
        # Polars has no expm1.
        from_mean = (prob * 2 * half.exp() * half.sinh()).sum().log1p()
        from_worst = (prob * ((loss - worst) * aversion).exp()).sum().log()
        return (
            pl.when(aversion == 0)
            .then(mean)
            .when(from_mean < MILD)
            .then(mean + from_mean / aversion)
            .otherwise(worst + from_worst / aversion)
        )

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return tilted(loss, prob, per_parent(self.aversion))

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        aversion = per_parent(self.aversion)
        scaled = relative_entropy(q, prob) / np.where(aversion > 0, aversion, 1)
        return np.where(aversion > 0, scaled, Expectation().penalty(q, prob))

    def _same_step(self, other: Nested) -> bool:
        if not (isinstance(other, Entropic) and type(self) is type(other) is Entropic):
            return self is other
        return bool((per_parent(self.aversion) == per_parent(other.aversion)).all())

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        risk, aversion = self.kernel(loss, prob), per_parent(self.aversion)
        surprise = loss - risk[:, None]
        # exp(aversion × surprise) is q/p, so it has mean 1 and needs no search for the worst loss.
        with np.errstate(over="ignore"):
            q = surprise * per_cell(aversion)
            np.exp(q, out=q)
        q *= prob
        total = q.sum(axis=1, keepdims=True)
        if total.min() > 0.5 and total.max() < 2:
            q /= total
        else:  # the risk's own rounding, times a huge aversion
            q = tilted(loss, prob, aversion)
        return DualStep(risk, q, np.maximum(row_dot(q, surprise), 0) * (aversion > 0))


def entropic(loss: Floats, prob: Floats, aversion: Floats) -> Floats:
    """Each row's entropic risk, for one aversion or one per row."""
    mean = row_dot(loss, prob)
    with np.errstate(over="ignore", invalid="ignore"):
        exponent = loss - mean[:, None]
        exponent *= per_cell(aversion)
        growth = np.log1p(row_dot(np.expm1(exponent, out=exponent), prob))
    risk = mean + growth / np.where(aversion > 0, aversion, 1)
    if not growth.max() < MILD:
        rows = np.flatnonzero(~(growth < MILD))
        steep, rate = loss[rows], np.broadcast_to(aversion, mean.shape)[rows]
        worst = steep.max(axis=1)
        total = row_dot(_decay(steep, worst, rate), prob[rows])
        risk[rows] = worst + np.log(total) / rate
    return risk


def tilted(loss: Floats, prob: Floats, aversion: Floats) -> Floats:
    """Probabilities in proportion to p × exp(aversion × L)."""
    q = _decay(loss, loss.max(axis=1), aversion)
    q *= prob
    q /= q.sum(axis=1, keepdims=True)
    return q


def relative_entropy(q: Floats, prob: Floats) -> Floats:
    """Σ q log(q/p) for each row, as a sum of terms that are never negative."""
    change = (q - prob) / prob
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = np.where(np.abs(change) < 0.5, np.log1p(change), np.log(q) - np.log(prob))
        terms = np.where(q > 0, q * log_ratio - (q - prob), prob)
    return np.maximum(terms, 0).sum(axis=1)


def _decay(loss: Floats, worst: Floats, aversion: Floats) -> Floats:
    with np.errstate(over="ignore"):
        exponent = loss - worst[:, None]
        exponent *= per_cell(aversion)
    return np.exp(exponent, out=exponent)
