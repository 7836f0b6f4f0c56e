"""A measure's step on a fitted law, by the measure's own kernel.

A generator moves with a constant, so its risk is the fitted mean plus a *loading*: its risk of the
scaled residuals.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from polrisk.measures.base.generator import Generator
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.switch import Switch
from polrisk.measures.path.base import Composition
from polrisk.numerics.least_squares import effective_count
from polrisk.regression.conditional import Conditional, Outlook
from polrisk.regression.loading import (
    loading_of,
    take_step,
    varying_parameters,
)
from polrisk.regression.residuals import Laws, resampled
from polrisk.util.arrays import Floats, Ints, row_dot
from polrisk.util.blocks import BLOCK_CELLS, laid_out

THIN = 0.4
"""Bands are widened while more than this share of the loading hangs on a few residuals."""


BANDED = 0.15
"""So much of that share is harmless."""


class FittedStep:
    """`measure` is bound to the paths of `fit`, and `own` is as in `Nested._step`."""

    def __init__(
        self, fit: Conditional, measure: Nested, own: Floats | None, discount: float | Floats
    ) -> None:
        self.fit, self.arguments = fit, (measure, own, discount)

    def risk(
        self,
        measure: Nested,
        own: Floats | None,
        discount: float | Floats,
        x: Floats | None = None,
        nudge: float | Floats = 0.0,
    ) -> Floats:
        """Without the cash flow, at the states `x` or at the paths' own. `nudge` moves the mean."""
        if self.is_mean(measure):
            mean = self.fit.mean if x is None else self.fit.mean_at(x)
            return _certain(measure, own, (mean + nudge) * discount)
        return self._risk(measure, own, self.fit.outlook(x).discounted(discount, nudge))

    @cached_property
    def going_on(self) -> Floats:
        """The share of each path's risk that comes from later stages: 0 where it stops."""
        measure, own, discount = self.arguments
        if not measure._reads_path or not self.fit.noise:
            return np.ones(len(self.fit.mean))
        nudge = 1e-6 * self.fit.noise + 1e-10 * np.abs(self.fit.mean)
        risks = [self.risk(measure, own, discount, nudge=change) for change in (0.0, nudge)]
        return ((risks[1] - risks[0]) / (nudge * discount)).clip(0, 1)

    def is_mean(self, measure: Nested) -> bool:
        """Whether the step needs nothing but the fitted mean."""
        inner = (part for part in measure._walk() if not isinstance(part, Switch | Composition))
        return not self.fit.noise or all(getattr(part, "_is_mean", False) for part in inner)

    @cached_property
    def laws(self) -> Laws:
        """The residuals' law in each run of bands."""
        fit = self.fit
        if not fit.is_fitted:
            return Laws.of_sample(fit.residual / fit.noise, fit.weight, fit.noise)
        narrowest, histogram = 1, fit.histogram
        while True:
            laws = histogram.laws(starts := histogram.runs(narrowest)[0])
            mass = np.add.reduceat(histogram.band_mass, starts)
            if len(starts) == 1 or self._thinness(laws, mass) <= THIN:
                return laws
            narrowest = 2 * int(np.diff(starts, append=histogram.bands).min())

    def thinness(self) -> float:
        """The share of the loading that hangs on a few residuals."""
        thin = self._thinness(self._pooled, np.ones(1))
        if not self.fit.is_fitted:
            return thin
        # A band's errors average out with the others', unless its tail is nearly all that counts.
        mass = np.add.reduceat(self.fit.histogram.band_mass, self._starts())
        return max(thin, self._thinness(self.laws, mass) - BANDED)

    def jumpiness(self) -> float:
        """The share by which the loading would move, if each tail's mass were a little off."""
        loss, prob = resampled(self._pooled, effective_count(self.fit.weight))
        loss, least = _seen(self._pooled, loss[None]), 1e-9 * self.fit.noise
        own, *moved = self._typical(loss - (prob @ loss[0])[:, None], prob)
        jump = np.abs(np.array(moved) - own).max()
        return float(jump / abs(own) if abs(own) > least else jump > least)

    @cached_property
    def _pooled(self) -> Laws:
        """One law for all bands."""
        fit = self.fit
        return fit.histogram.laws(np.zeros(1, dtype=np.intp)) if fit.is_fitted else self.laws

    def tilt(self) -> Floats:
        """For each path, how much more than its weight it counts, at a typical state."""
        histogram = self.fit.histogram
        laws = histogram.laws(np.zeros(1, dtype=np.intp), coarseness=16)
        nudged = _seen(laws, laws.loss) / laws.scale + 1e-3 * np.eye(
            laws.loss.shape[1] + 1, laws.loss.shape[1], k=-1
        )
        risk = self._typical(nudged * laws.scale, np.broadcast_to(laws.prob, nudged.shape))
        q = np.maximum(risk[1:] - risk[0], 0)
        ratio = q / q.sum() / laws.prob[0] if q.any() else np.ones(len(q))
        return ratio.take(histogram.outcomes(laws))

    def dual(self) -> tuple[Floats, Floats, Floats]:
        """For each path: the worst-case model's q/p at its own residual, its mass and penalty."""
        measure, own, discount = self.arguments
        fit, found = self.fit, np.empty((3, len(self.fit.mean)))
        if self.is_mean(measure):
            step = measure._dual_step(
                own, (fit.mean * discount)[:, None], np.ones((len(fit.mean), 1))
            )
            return step.q[:, 0], step.q[:, 0], step.penalty
        outlook = fit.outlook().discounted(discount)
        if not fit.is_fitted and not _differs(measure, own, outlook.scale):
            laws = self.laws
            loss = outlook.mean[0] + outlook.scale[0] * laws.loss
            step = measure._on_rows(slice(1))._dual_step(
                own if own is None else own[:1], loss, laws.prob
            )
            found[0] = (step.q / laws.prob)[0, laws.loss[0].searchsorted(fit.residual / fit.noise)]
            found[1], found[2] = step.q.sum(), step.penalty[0]
            return found[0], found[1], found[2]
        laws = self._coarse(8)
        run, outcome = laws.of_band.take(fit.histogram.band), fit.histogram.outcomes(laws)
        for rows, bound, known, loss, prob in _blocks(measure, own, outlook, laws, run):
            step, cells = bound._dual_step(known, loss, prob), (np.arange(len(loss)), outcome[rows])
            found[:, rows] = step.q[cells] / prob[cells], step.q.sum(axis=1), step.penalty
        return found[0], found[1], found[2]

    def _risk(self, measure: Nested, own: Floats | None, outlook: Outlook) -> Floats:
        if isinstance(measure, Switch):

            def branch(part: Nested, rows: Any) -> tuple[Floats]:
                return (self._risk(part, own if own is None else own[rows], outlook.at(rows)),)

            return measure._by_branch(len(outlook.mean), branch)[0]
        if self.is_mean(measure):
            return _certain(measure, own, outlook.mean)
        if isinstance(measure, Composition) and type(measure)._step is Composition._step:
            later = self._risk(measure.generator, None, outlook)
            return measure._combined(0.0 if own is None else own, later)
        if isinstance(measure, Generator) and not measure._reads_path:
            risk = outlook.mean + loading_of(measure, outlook, self.laws)
            if self.fit.bounds is None:
                return risk
            # The mean is beyond its bound only by a nudge.
            return np.minimum(risk, np.maximum(self.fit.bounds[1] * outlook.discount, outlook.mean))
        laws, risk = self._coarse(2), np.empty(len(outlook.mean))
        run = laws.of_band.take(np.rint(outlook.place).astype(np.intp))
        for rows, bound, known, loss, prob in _blocks(measure, own, outlook, laws, run):
            risk[rows] = take_step(bound, known, loss, prob)
        return risk

    def _coarse(self, coarseness: int) -> Laws:
        """Laws with fewer outcomes, for a step that is taken path by path."""
        return self.fit.histogram.laws(self._starts(), coarseness)

    def _starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.laws.of_band, prepend=-1))

    def _thinness(self, laws: Laws, mass: Floats) -> float:
        loss = np.concatenate([_seen(laws, laws.loss), _seen(laws, laws.capped)])
        prob = np.tile(laws.prob, (2, 1))
        # Centring takes out the change in the mean, which an interval allows for.
        found = self._typical(loss - row_dot(loss, prob)[:, None], prob)
        whole, capped = found.reshape(2, -1) / laws.scale
        size = np.abs(whole) @ mass
        return float(np.abs(whole - capped) @ mass / size) if size > 1e-9 * mass.sum() else 0.0

    def _typical(self, amounts: Floats, prob: Floats) -> Floats:
        """The risk of each row, at the average discount and with one path's parameters."""
        measure, _, discount = self.arguments
        measure = measure._on_rows(np.full(len(prob), len(self.fit.mean) // 2))
        while isinstance(measure, Switch | Composition):
            if isinstance(measure, Switch):
                measure = measure.measures[int(np.max(measure._choice))]
            else:
                measure = measure.generator
        return take_step(measure, None, amounts * np.mean(discount), prob)


def _seen(laws: Laws, loss: Floats) -> Floats:
    """Outcomes in money, at each run's own scale."""
    return np.minimum(loss * laws.scale[:, None], laws.largest[:, None])


def _certain(measure: Nested, own: Floats | None, later: Floats) -> Floats:
    if measure._passes_constants:
        return later
    return take_step(measure, own, later[:, None], np.ones((len(later), 1)))


def _differs(measure: Nested, *arrays: Floats | None) -> bool:
    return bool(varying_parameters(measure)) or any(a is not None and np.ptp(a) > 0 for a in arrays)


def _blocks(
    measure: Nested, own: Floats | None, outlook: Outlook, laws: Laws, run: Ints
) -> Iterator[tuple[slice, Nested, Floats | None, Floats, Floats]]:
    """Each path's own law, a block of paths at a time."""
    count = max(BLOCK_CELLS // laws.loss.shape[1], 1)
    for rows in (slice(start, start + count) for start in range(0, len(run), count)):
        loss = outlook.mean[rows, None] + outlook.scale[rows, None] * laws.loss[run[rows]]
        known = own if own is None else own[rows]
        yield rows, measure._on_rows(rows), known, laid_out(loss), laid_out(laws.prob[run[rows]])
