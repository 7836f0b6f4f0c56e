"""Entropic value at risk."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.base.parameters import per_parent
from polrisk.measures.base.tail import TailMeasure, tail_definition
from polrisk.measures.entropic import entropic, relative_entropy, tilted
from polrisk.numerics.failure import within
from polrisk.numerics.root_finding import newton
from polrisk.numerics.rowwise import on_the_worst, standardised, take_rows
from polrisk.numerics.tolerances import beyond
from polrisk.util.arrays import Floats, row_dot

UNDERFLOW = 800.0
"""exp(−this) is zero."""


@tail_definition
class EVaR(TailMeasure):
    """Entropic value at risk: the infimum over a > 0 of Entropic(a) − log(tail) / a.

    It is the worst mean among the models within a relative entropy of −log(tail), and never below
    AVaR. Where the worst loss has a probability of at least `tail`, it is that loss.

    >>> round(pr.EVaR(tail=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.701527458
    """

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._solved(loss, prob, None)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        # The root is what grows in proportion to q − p, and so to its rounding.
        return excluded(beyond(np.sqrt(relative_entropy(q, prob)), np.sqrt(self._budget())))

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        q = np.where(np.reshape(self._budget(), (-1, 1)) > 0, on_the_worst(loss, prob), prob)
        return DualStep(self._solved(loss, prob, q), q, np.zeros(len(q)))

    def _budget(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.abs(np.log(per_parent(self.tail)))

    def _solved(self, loss: Floats, prob: Floats, q: Floats | None) -> Floats:
        """The risk. Rows between the mean and the worst case have their model written to `q`."""
        unit, worst, spread = standardised(loss)
        budget = np.broadcast_to(self._budget(), worst.shape)
        risk = np.where(budget > 0, worst, row_dot(loss, prob))
        short = row_dot(prob, unit == 0) < per_parent(self.tail)
        if len(rows := np.flatnonzero(short & (budget > 0) & (spread > 0))):
            unit, prob, budget = take_rows(unit, rows), take_rows(prob, rows), budget[rows]
            with within(rows):
                aversion = _best_aversion(unit, prob, budget)
            # The objective is stationary here, so the search's error enters only as its square.
            scaled = take_rows(loss, rows) / spread[rows, None]
            least = entropic(scaled, prob, aversion) + budget / aversion
            risk[rows] = np.minimum(least * spread[rows], worst[rows])
            if q is not None:
                q[rows] = tilted(unit, prob, aversion)
        return risk


def _best_aversion(unit: Floats, prob: Floats, budget: Floats) -> Floats:
    """The aversion whose tilted model spends the budget of entropy, for losses from −1 to 0."""
    centred = unit - row_dot(unit, prob)[:, None]
    runner_up = (unit - (unit == 0)).max(axis=1)
    with np.errstate(divide="ignore"):
        start = np.log(2 * budget / row_dot(centred * centred, prob)) / 2
    # By Hoeffding's lemma the entropy is at most aversion² / 8.
    low = np.log(7 * budget) / 2
    high = np.minimum(np.log(UNDERFLOW) - np.log(-runner_up), 700)
    return np.exp(newton(_log_entropy, low, start, high, (unit, prob, budget)))


def _log_entropy(
    log_aversion: Floats, unit: Floats, prob: Floats, budget: Floats
) -> tuple[Floats, Floats]:
    """log(entropy / budget) and its slope. On these scales it is nearly a line."""
    exponent = unit * np.exp(log_aversion)[:, None]
    weight = np.exp(exponent)
    weight *= prob
    total = weight.sum(axis=1)
    moment = weight * exponent
    mean = moment.sum(axis=1) / total
    variance = row_dot(moment, exponent) / total - mean * mean
    entropy = np.maximum(mean - np.log(total), 0)
    # That difference is too coarse for a tail near 1.
    if len(mild := np.flatnonzero(budget < 1e-3)):
        entropy[mild] = relative_entropy(weight[mild] / total[mild, None], prob[mild])
    return np.log(entropy / budget), variance / entropy
