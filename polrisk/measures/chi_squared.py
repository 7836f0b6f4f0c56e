"""The worst mean among the models within a distance of the given probabilities."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.avar import AVaR
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.measures.worst_case import on_the_worst
from polrisk.numerics.root_finding import Arrays, iterate
from polrisk.numerics.rowwise import (
    beyond,
    descending,
    native_descending,
    running_sum,
    standardised,
)
from polrisk.util.arrays import Bools, Floats, row_dot

_AVAR = AVaR(tail=1)


@definition
class TotalVariation(Generator):
    """The worst mean among the q with ½‖q − p‖₁ ≤ radius.

    A mass of `radius` moves from the smallest losses to the largest.

    >>> round(pr.TotalVariation(radius=0.25).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.9
    """

    radius: Parameter = parameter(0)

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        moved = np.minimum(per_parent(self.radius), 1)
        rest = _AVAR._changed(tail=1 - moved).kernel(loss, prob)
        return moved * loss.max(axis=1) + (1 - moved) * rest

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        moved = native(self.radius).clip(upper_bound=1)
        rest = _AVAR._changed(tail=1 - moved).aggregation(loss, prob)
        return moved * loss.max() + (1 - moved) * rest

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        moved = np.minimum(per_parent(self.radius), 1)
        rest = _AVAR._changed(tail=1 - moved).worst_model(loss, prob)
        return per_cell(moved) * on_the_worst(loss, prob) + per_cell(1 - moved) * rest

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return excluded(beyond(np.abs(q - prob).sum(axis=1) / 2, per_parent(self.radius)))

    def _distort(self, u: Floats) -> Floats:
        """It is a distortion measure too."""
        return np.minimum(u + per_cell(self.radius), 1) * (u > 0)


class _Ellipsoid(Generator):
    """The worst mean among the q with Σ (q − p)² / weight ≤ reach²."""

    coherent = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return row_dot(self._nearest_worst(loss, prob), loss)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return excluded(beyond(self._distance(q, prob), self._reach()))

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        q, extreme = self._nearest_worst(loss, prob), on_the_worst(loss, prob)
        allowed = self._distance(extreme, prob) <= self._reach()
        return DualStep(row_dot(q, loss), np.where(allowed[:, None], extreme, q), np.zeros(len(q)))

    def _weight(self, prob: Floats) -> Floats:
        raise NotImplementedError

    def _reach(self) -> Floats:
        raise NotImplementedError

    def _distance(self, q: Floats, prob: Floats) -> Floats:
        return np.sqrt(row_dot(q - prob, (q - prob) / self._weight(prob)))

    def _nearest_worst(self, loss: Floats, prob: Floats) -> Floats:
        """Of the worst models, the one nearest to p."""
        budget = np.broadcast_to(self._reach() ** 2, len(loss))
        weight = self._weight(prob)
        data = (standardised(loss)[0], prob, weight, prob / weight, budget)
        (q,) = iterate(_on_the_support, [prob], data, rounds=loss.shape[1] + 1)
        q /= q.sum(axis=1, keepdims=True)
        return q


@definition
class ChiSquared(_Ellipsoid):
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


@definition
class EuclideanBall(_Ellipsoid):
    """The worst mean among the q with ‖q − p‖₂ ≤ radius: SDDP.jl's `ModifiedChiSquared`.

    Splitting an outcome into two equal ones changes it, so it is not law-invariant.

    >>> round(pr.EuclideanBall(radius=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 6)
    5.37902
    """

    radius: Parameter = parameter(0)

    def _weight(self, prob: Floats) -> Floats:
        return np.ones_like(prob)

    def _reach(self) -> Floats:
        # No two models are further apart than √2.
        return np.minimum(per_parent(self.radius), 2)


def _on_the_support(state: Arrays, data: Arrays) -> tuple[Arrays, Bools]:
    """The worst model on the last one's support if mass could be negative, cut off at zero.

    A child that goes negative has no mass at the optimum either, so the support only shrinks.
    """
    unit, prob, weight, ratio, budget = data
    kept = state[0] > 0
    dropped = prob * ~kept
    freed, weight = dropped.sum(axis=1), weight * kept
    total = weight.sum(axis=1)
    centred = unit - (row_dot(unit, weight) / total)[:, None]
    # Centring again removes rounding that a tiny variance would blow up.
    centred -= (row_dot(centred, weight) / total)[:, None]
    q = centred * weight
    variance = row_dot(q, centred)
    room = np.maximum(budget - row_dot(dropped, ratio) - freed * freed / total, 0)
    q *= np.where(variance > 0, np.sqrt(room) / np.sqrt(variance), 0)[:, None]
    weight *= (freed / total)[:, None]
    q += weight
    q += np.subtract(prob, dropped, out=dropped)
    done = ~(q.min(axis=1) < 0)
    return [np.maximum(q, 0, out=q)], done
