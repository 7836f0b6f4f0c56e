"""Ranking each row's losses, for the measures that depend on their order."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import NARROW

PAIRWISE = 12
"""Up to this many children, comparing all pairs is faster than sorting."""


class Ranking:
    """Each row's outcomes from the largest loss down."""

    def __init__(self, loss: Floats) -> None:
        loss = np.ascontiguousarray(loss)
        self._cells = _nearly_descending(loss)
        self.loss: Floats = loss.take(self._cells)
        unsorted = self.loss[:, 1:] > self.loss[:, :-1]
        if unsorted.any():
            rows = np.flatnonzero(unsorted.any(axis=1))
            self._cells[rows] = np.argsort(-loss[rows], axis=1) + rows[:, None] * loss.shape[1]
            self.loss = loss.take(self._cells)

    def sorted(self, values: Floats) -> Floats:
        """A parents × children array, in this order."""
        return np.ascontiguousarray(values).take(self._cells)

    def unsorted(self, values: Floats) -> Floats:
        """An array in this order, back in the children's."""
        restored = np.empty(values.shape)
        restored.ravel()[self._cells] = values
        return restored


def _nearly_descending(loss: Floats) -> Ints:
    """Flat positions that sort each row, but for losses that differ only in their last bits.

    Those bits carry the column through a plain sort, which is several times faster than argsort.
    """
    rows, width = loss.shape
    low_bits = (1 << (width - 1).bit_length()) - 1
    keys = np.negative(loss).view(np.int64)
    keys &= ~low_bits
    keys |= np.arange(width)
    keys.view(np.float64).sort(axis=1)
    keys &= low_bits
    keys += np.arange(0, rows * width, width)[:, None]
    return keys


def upper_quantile(loss: Floats, prob: Floats, tail: Floats) -> Floats:
    """For each row, the least of its losses m with P[L > m] ≤ tail."""
    width = loss.shape[1]
    in_tail = width * float(tail.mean())
    if width <= NARROW and in_tail <= 1:
        return _by_peeling(loss, prob, tail, rounds=3)
    if width > 100 and in_tail < width / 5:
        return _among_the_worst(loss, prob, tail, count=int(1.5 * in_tail) + 10)
    return _by_ranking(loss, prob, tail)


def _by_peeling(loss: Floats, prob: Floats, tail: Floats, rounds: int) -> Floats:
    """Where a typical outcome outweighs the tail, most rows end at their worst loss or the next."""
    edge = loss.max(axis=1)
    quantile, rows = edge, None
    for _ in range(rounds):
        mass = np.einsum("ij,ij->i", loss >= edge[:, None], prob)
        further = np.flatnonzero(mass <= tail)
        if not len(further):
            return quantile
        rows = further if rows is None else rows[further]
        loss, prob = (values.T.take(further, axis=1).T for values in (loss, prob))
        tail, least = _of_rows(tail, further), loss.min(axis=1, keepdims=True)
        quantile[rows] = edge = np.where(loss < edge[further, None], loss, least).max(axis=1)
    quantile[rows] = _by_ranking(loss, prob, tail)
    return quantile


def _among_the_worst(loss: Floats, prob: Floats, tail: Floats, count: int) -> Floats:
    """Rank only each row's `count` worst losses, and all of them where that falls short."""
    worst = np.argpartition(loss, -count, axis=1)[:, -count:]
    mass = np.take_along_axis(prob, worst, axis=1)
    quantile = _by_ranking(np.take_along_axis(loss, worst, axis=1), mass, tail)
    if len(short := np.flatnonzero(mass.sum(axis=1) <= tail * (1 + 1e-9))):
        quantile[short] = _by_ranking(loss[short], prob[short], _of_rows(tail, short))
    return quantile


def _by_ranking(loss: Floats, prob: Floats, tail: Floats) -> Floats:
    rows, width = loss.shape
    if width <= PAIRWISE:
        above = np.einsum("ijk,ik->ij", loss[:, None, :] > loss[:, :, None], prob)
        return np.where(above <= tail.reshape(-1, 1), loss, np.inf).min(axis=1)
    ranking = Ranking(loss)
    # Summing from the worst loss keeps a small tail exact.
    passed = np.cumsum(ranking.sorted(prob)[:, :-1], axis=1) <= tail.reshape(-1, 1)
    return ranking.loss[np.arange(rows), np.count_nonzero(passed, axis=1)]


def _of_rows(tail: Floats, rows: Ints) -> Floats:
    return tail[rows] if tail.ndim else tail


def native_ranking(loss: pl.Expr, prob: pl.Expr) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """Losses from the largest down, their probabilities, and the mass before each."""
    mass = prob.sort_by(loss, descending=True)
    return loss.sort(descending=True), mass, mass.cum_sum().shift(1, fill_value=0.0)
