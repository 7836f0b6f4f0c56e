"""Operations along each row of a block that several measures share."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polrisk.numerics.failure import StepFailure
from polrisk.numerics.ranking import Ranking
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import NARROW, laid_out

MANY_ROWS = 200
"""From here on, a NumPy call per child beats one call that loops over short rows."""


def take_rows(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Some rows of an array, in the memory order that it has."""
    if values.ndim == 2 and values.flags.f_contiguous:
        return values.T.take(rows, axis=1).T
    return values.take(rows, axis=0)


def running_sum(values: Floats) -> Floats:
    """The cumulative sums of each row. NumPy's own is slow on short rows."""
    if values.shape[1] > NARROW or len(values) < MANY_ROWS:
        return np.cumsum(values, axis=1)
    sums = np.array(values, order="F")
    for child in range(1, values.shape[1]):
        sums[:, child] += sums[:, child - 1]
    return sums


def descending(loss: Floats, prob: Floats) -> tuple[Floats, Floats]:
    """Each row's losses from the largest down, and their probabilities."""
    if loss.shape[1] > NARROW or len(loss) < MANY_ROWS:
        ranking = Ranking(loss)
        return laid_out(ranking.loss), laid_out(ranking.sorted(prob))
    cells = _by_network(loss)
    ranked, mass = (values.ravel(order="F").take(cells).T for values in (loss, prob))
    if len(rows := np.flatnonzero((ranked[:, 1:] > ranked[:, :-1]).any(axis=1))):
        ranking = Ranking(loss[rows])
        ranked[rows], mass[rows] = ranking.loss, ranking.sorted(prob[rows])
    return ranked, mass


def native_descending(loss: pl.Expr, prob: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """`descending` for one group."""
    return loss.sort(descending=True), prob.sort_by(loss, descending=True)


def standardised(loss: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row moved and scaled to run from −1 to 0, with its worst loss and the scale."""
    worst = loss.max(axis=1)
    spread = worst - loss.min(axis=1)
    if np.isinf(spread).any():
        problem = "The range of the losses is too large for floating point"
        raise StepFailure(problem, np.isinf(spread), "Use a larger unit.")
    unit = loss - worst[:, None]
    unit /= np.where(spread > 0, spread, 1)[:, None]
    return unit, worst, spread


def without_common_part(loss: Floats) -> tuple[Floats, Floats]:
    """The losses less a large amount that a row's outcomes share, and that amount.

    A search is as exact as the losses are small.
    """
    worst = loss.max(axis=1)
    common = np.where(np.abs(worst) > 2 * (worst - loss.min(axis=1)), worst, 0)
    return loss - common[:, None] if common.any() else loss, common


def shared_among_ties(q: Floats, loss: Floats, prob: Floats) -> Floats:
    """`q`, with equal losses sharing their mass in proportion to `prob`."""
    ranking = Ranking(loss)
    return ranking.unsorted(shared_in_runs(ranking.sorted(q), ranking.sorted(prob), ranking.loss))


def shared_in_runs(q: Floats, prob: Floats, *keys: Floats) -> Floats:
    """`q`, with neighbours that agree in all `keys` sharing their mass in proportion to `prob`."""
    first = np.ones(q.shape, dtype=np.bool_)
    first[:, 1:] = np.logical_or.reduce([key[:, 1:] != key[:, :-1] for key in keys])
    if first.all():
        return q
    run = np.cumsum(first.ravel()) - 1
    share = prob.ravel() / np.bincount(run, prob.ravel())[run]
    return (np.bincount(run, q.ravel())[run] * share).reshape(q.shape)


def _by_network(loss: Floats) -> Ints:
    """Children-first positions that sort each row, but for losses that differ in their last bits.

    Those bits carry the child's number through a fixed series of exchanges between columns.
    """
    rows, width = loss.shape
    low_bits = (1 << (width - 1).bit_length()) - 1
    keys = np.bitwise_and(loss.T.view(np.int64), ~low_bits, order="C")
    keys |= np.arange(width)[:, None]
    columns, spare = list(keys.view(np.float64)), np.empty(rows)
    for first, second in _exchanges(width):
        np.maximum(columns[first], columns[second], out=spare)
        np.minimum(columns[first], columns[second], out=columns[second])
        columns[first], spare = spare, columns[first]
    cells = np.stack(columns).view(np.int64)
    cells &= low_bits
    cells *= rows
    cells += np.arange(rows)
    return cells


@cache
def _exchanges(width: int) -> list[tuple[int, int]]:
    """Batcher's odd-even merge sort."""
    pairs: list[tuple[int, int]] = []
    for power in range((width - 1).bit_length()):
        run = 1 << power
        for gap in (run >> halvings for halvings in range(power + 1)):
            for start in range(gap % run, width - gap, 2 * gap):
                places = range(start, min(start + gap, width - gap))
                pairs += [(i, i + gap) for i in places if i // (2 * run) == (i + gap) // (2 * run)]
    return pairs


def on_the_worst(loss: Floats, prob: Floats) -> Floats:
    """All mass on each row's largest loss, shared among ties in proportion to probability."""
    weight = prob * (loss == loss.max(axis=1, keepdims=True))
    return weight / weight.sum(axis=1, keepdims=True)
