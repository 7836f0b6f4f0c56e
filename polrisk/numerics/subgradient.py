"""A worst-case model from a kernel alone.

The worst-case models are the subgradients of the risk. Where it has a gradient, that is the only
one. At a kink, difference quotients are in general none at all, so the model is built from the
gradients at points close by, each of which is checked to attain the risk.
"""

from __future__ import annotations

import numpy as np

from polrisk.numerics.cutting_planes import nearest_blend
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.finite_differences import ROUGH, RowFunction, gradient
from polrisk.numerics.rowwise import shared_among_ties
from polrisk.util.arrays import Bools, Floats, Ints, row_dot

SMOOTH = 2e-9
"""Slopes this certain show that there is no kink."""

GAP = 1e-10
"""How far a model may fall short of the risk, relative to the losses that it weighs."""

REMOTE = 1e3
"""An outcome this many times further from the worst loss than the one before it is an outlier."""


def subgradient(
    risk: RowFunction, loss: Floats, prob: Floats, *, name: str, coherent: bool, law_invariant: bool
) -> Floats:
    """For each row, a model that attains the risk, sharing among ties as evenly as it can."""
    if loss.shape[1] == 1:
        return np.ones(loss.shape)
    with np.errstate(all="ignore"):
        search = _Search(risk, _without_idle_gains(risk, loss), coherent)
        rows = np.arange(len(loss))
        _, q, error = gradient(risk, rows, search.loss, np.maximum(search.unit, 1))
        kinked = np.flatnonzero(~(error <= SMOOTH))
        if len(kinked):
            beside = search.gradient_towards(kinked, _spreading(loss[kinked], prob[kinked]))
            usable = np.isnan(beside[:, :1]) & (error[kinked, None] <= ROUGH)
            q[kinked] = np.where(usable, q[kinked], beside)
        if len(failed := np.flatnonzero(np.isnan(q).any(axis=1))):
            raise StepFailure(
                f"No worst-case model of {name} was found numerically",
                failed,
                "Test it with pr.check_axioms, or give a generator a method worst_model.",
            )
        even = shared_among_ties(q, loss, prob)
        if not law_invariant:
            uneven = np.abs(even - q).max(axis=1) > SMOOTH
            even[uneven] = q[uneven]
            for row in kinked[uneven[kinked]]:
                even[row] = search.evened_out(row, q[row], loss[row], prob[row])
        if len(failed := np.flatnonzero(search.is_refuted(even, coherent))):
            raise StepFailure(
                f"{name} is not convex, coherent or law-invariant as it "
                "declares, so it has no such worst-case model",
                failed,
                "pr.check_axioms finds a counterexample.",
            )
        return search.without_gap(even) if coherent else even


class _Search:
    """A block's losses, shifted to end at 0 so that the steps of a slope are not rounded away."""

    def __init__(self, risk: RowFunction, loss: Floats, coherent: bool) -> None:
        worst, spread = loss.max(axis=1), np.ptp(loss, axis=1)
        self.risk, self.loss = risk, loss - worst[:, None]
        self.unit = np.where(spread > 1e-12 * np.abs(worst), spread, 1.0)
        if coherent:
            self.loss /= np.where(spread > 0, spread, 1.0)[:, None]
            self.unit = np.ones(len(loss))
        self.value = risk(np.arange(len(loss)), self.loss)

    def gradient_towards(self, rows: Ints, direction: Floats) -> Floats:
        """The limit of the gradients on coming in from `direction`. NaN where none is found."""
        found, before = np.full((2, *direction.shape), np.nan)
        left, offset = np.arange(len(rows)), np.maximum(self.unit[rows], 1) / 8
        for _ in range(24):
            at, shift = rows[left], offset[left, None] * direction[left]
            value, q, error = gradient(self.risk, at, self.loss[at] + shift, offset[left] / 8)
            gap = np.abs(self.value[at] - value + row_dot(q, shift))
            size = np.abs(self.value[at]) - row_dot(q, self.loss[at])
            done = (error <= ROUGH) & (gap <= GAP * (size + np.minimum(self.unit[at], 1) / 10))
            change = q - before[left]
            curved = np.abs(change).max(axis=1, keepdims=True) < 1e-3
            limit = np.maximum(np.where(curved, q + change / 7, q), 0)
            found[left[done]] = (limit / limit.sum(axis=1, keepdims=True))[done]
            before[left] = np.where((error[:, None] <= ROUGH) & (gap[:, None] < 1e-6), q, np.nan)
            left, offset = left[~done], offset / 8
            if not len(left):
                break
        return found

    def evened_out(self, row: int, q: Floats, loss: Floats, prob: Floats) -> Floats:
        """The blend of one row's worst-case models that comes nearest to sharing among ties."""
        width, rng = len(q), np.random.default_rng(0)
        models, nearest, stalls = q[None], np.inf, 0
        for _ in range(min(6 * width + 10, 10**7 // width**2)):
            like = np.broadcast_to(loss, models.shape), np.broadcast_to(prob, models.shape)
            lacking = shared_among_ties(models, *like) - models
            weights = nearest_blend(lacking / np.sqrt(prob))
            q, lack = weights @ models, weights @ lacking
            if np.abs(lack).max() <= ROUGH:
                return q + lack
            distance = float(lack @ (lack / prob))
            nearest, stalls = distance, 0 if distance < nearest * (1 - 1e-6) else stalls + 1
            if stalls == 3:
                break
            direction = lack / prob / np.abs(lack / prob).max() + rng.uniform(-0.02, 0.02, width)
            another = self.gradient_towards(np.array([row]), direction[None])
            models = models if np.isnan(another).any() else np.vstack([models, another])
        return q

    def without_gap(self, q: Floats) -> Floats:
        """A coherent measure's model, tilted within its error so that q·L is exactly the risk."""
        mean = row_dot(q, self.loss)
        deviation = self.loss - mean[:, None]
        tilt = deviation * ((self.value - mean) / row_dot(q, deviation**2))[:, None]
        return q * (1 + np.where(np.abs(tilt).max(axis=1, keepdims=True) < 10 * ROUGH, tilt, 0))

    def is_refuted(self, q: Floats, coherent: bool) -> Bools:
        """Whether the risk falls below a model's plane somewhere, which convexity rules out."""
        rows, rng = np.arange(len(q)), np.random.default_rng(0)
        penalty = row_dot(q, self.loss) - self.value
        refuted = coherent & (np.abs(penalty) > 10 * ROUGH)
        noises = rng.uniform(-1, 1, (8, q.shape[1])) * np.tile([1, 0.01], 4)[:, None]
        others = [self.loss * factor for factor in (0, 2, -1)]
        for other in others + [self.loss + self.unit[:, None] * noise for noise in noises]:
            plane = row_dot(q, other) - penalty
            refuted |= self.risk(rows, other) < plane - 10 * ROUGH * np.maximum(self.unit, 1e-3)
        return refuted


def _without_idle_gains(risk: RowFunction, loss: Floats) -> Floats:
    """`loss`, with gains that dwarf all else brought nearer wherever the risk takes no notice.

    They get no weight in either place, so the worst models are the same. Left far off, they would
    make the other outcomes look tied.
    """
    worst = loss.max(axis=1, keepdims=True)
    shortfall = np.sort(worst - loss, axis=1)
    before_a_gap = np.where(shortfall[:, 1:] > REMOTE * shortfall[:, :-1], shortfall[:, :-1], 0)
    near = before_a_gap.max(axis=1, keepdims=True)
    if not len(rows := np.flatnonzero(near > 0)):
        return loss
    shifted, near = loss[rows] - worst[rows], near[rows]
    change = risk(rows, np.maximum(shifted, -2 * near)) - risk(rows, shifted)
    idle = np.abs(change) <= 1e-13 * near[:, 0]
    nearer = loss.copy(order="K")
    nearer[rows[idle]] = np.maximum(loss[rows], worst[rows] - 4 * near)[idle]
    return nearer


def _spreading(loss: Floats, prob: Floats) -> Floats:
    """A direction that parts ties and keeps the order. Its uneven spacing avoids other kinks."""
    rank = np.argsort(np.lexsort((prob, loss)), axis=1)
    return (rank + 0.3 * np.sin(rank * rank + 1.0)) / loss.shape[1]
