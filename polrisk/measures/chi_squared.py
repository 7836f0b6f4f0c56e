"""The worst mean among the models within a χ² distance of the given probabilities."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.ellipsoid import Ellipsoid
from polrisk.measures.base.measure import definition
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.numerics.rowwise import (
    descending,
    native_descending,
    running_sum,
)
from polrisk.util.arrays import Floats, row_dot


@definition
class ChiSquared(Ellipsoid):
    """The worst mean among the q with Σ (q − p)² / p ≤ radius.

    Until some q reaches zero, this is the mean plus √radius standard deviations.

    >>> round(pr.ChiSquared(radius=0.25).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.75
    """

    radius: Parameter = parameter(0)

    law_invariant = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        # A loss keeps some mass if (1 + radius) × mean² ≤ mean square, of the excess over it.
        ranked, mass = descending(loss, prob)
        radius, spread = per_parent(self.radius), ranked[:, 0] - ranked[:, -1]
        unit = ranked - ranked[:, :1]
        unit /= np.where(spread > 0, spread, 1)[:, None]
        step = unit[:, :-1] - unit[:, 1:]
        rise = step * running_sum(mass[:, :-1])
        first = running_sum(rise)
        step *= 2 * first - rise
        first *= first * per_cell(1 + radius)
        dropped = mass[:, 1:] * (first > running_sum(step))
        mass[:, 1:] -= dropped
        total = mass.sum(axis=1)
        unit -= (row_dot(unit, mass) / total)[:, None]
        room = np.maximum(radius - dropped.sum(axis=1) / total, 0)
        return row_dot(ranked, mass) / total + spread * np.sqrt(room * row_dot(unit * unit, mass))

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, mass = native_descending(loss, prob)
        radius = native(self.radius)
        step = (ranked.shift(1) - ranked).fill_null(0.0)
        rise = step * mass.cum_sum().shift(1, fill_value=0.0)
        first = rise.cum_sum()
        second = (step * (2 * first - rise)).cum_sum()
        least = ranked.filter((1 + radius) * first * first <= second).min()
        kept = prob * (loss >= least)
        # Measured from the worst loss, ties there have no variance, however large the radius.
        below = loss - loss.max()
        variance = (kept * (below - (kept * below).sum() / kept.sum()).pow(2)).sum()
        room = (radius - (prob * (loss < least)).sum() / kept.sum()).clip(lower_bound=0)
        return (kept * loss).sum() / kept.sum() + (room * variance).sqrt()

    def _weight(self, prob: Floats) -> Floats:
        return prob

    def _reach(self) -> Floats:
        return np.sqrt(per_parent(self.radius))
