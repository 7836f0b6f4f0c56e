"""The mean plus a share of the deviation above it."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.numerics.tolerances import ROUNDING, beyond
from polrisk.util.arrays import Floats, row_dot


@definition
class MeanSemideviation(Generator):
    """E[L] + weight × ‖(L − E[L])₊‖, in the norm of the given order.

    A weight above 1 would break monotonicity, and is refused.

    >>> measure = pr.MeanSemideviation(weight=0.5, order=2)
    >>> round(measure.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.501248701
    """

    weight: Parameter = parameter(0, 1)
    order: Parameter = parameter(1, default=2.0)

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        mean = row_dot(loss, prob)
        excess = loss - mean[:, None]
        deviation = _norm(np.maximum(excess, 0, out=excess), prob, per_parent(self.order))
        return mean + per_parent(self.weight) * deviation

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        mean, order = (loss * prob).sum(), native(self.order)
        excess = (loss - mean).clip(lower_bound=0)
        norm = excess.max() * ((excess / excess.max()).pow(order) * prob).sum().pow(1 / order)
        return mean + native(self.weight) * pl.when(excess.max() > 0).then(norm).otherwise(0.0)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        excess = loss - row_dot(loss, prob)[:, None]
        excess -= row_dot(excess, prob)[:, None]
        # A loss at the mean must not fall on either side of it by the order of summation.
        above = excess > ROUNDING * row_dot(np.abs(excess), prob)[:, None]
        excess *= above
        norm = _norm(excess, prob, per_parent(self.order))
        slope = above * (excess / np.where(norm > 0, norm, 1)[:, None]) ** (
            per_cell(self.order) - 1
        )
        slope -= row_dot(slope, prob)[:, None]
        return prob * np.maximum(1 + per_cell(self.weight) * slope, 0)

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        # The densities are 1 + h − E[h], for h ≥ 0 with a conjugate norm of at most the weight.
        density, order = q / prob, per_parent(self.order)
        with np.errstate(divide="ignore"):
            conjugate = order / (order - 1)
        size = _norm(density - density.min(axis=1, keepdims=True), prob, conjugate)
        return excluded(beyond(size, per_parent(self.weight)))


def _norm(values: Floats, prob: Floats, order: Floats) -> Floats:
    """E[values^order]^(1/order), scaled so that no order overflows, not even an infinite one."""
    largest = values.max(axis=1)
    scaled = values / np.where(largest > 0, largest, 1)[:, None]
    scaled **= per_cell(order) if order.ndim else float(order)
    return largest * row_dot(scaled, prob) ** (1 / order)
