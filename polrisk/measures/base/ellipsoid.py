"""The base class of the measures whose models fill an ellipsoid."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.generator import Generator
from polrisk.measures.base.nested import DualStep, excluded
from polrisk.numerics.root_finding import Arrays, iterate
from polrisk.numerics.rowwise import (
    on_the_worst,
    standardised,
)
from polrisk.numerics.tolerances import beyond
from polrisk.util.arrays import Bools, Floats, row_dot


class Ellipsoid(Generator):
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
