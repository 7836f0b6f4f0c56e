"""Which outcomes of one step a measure notices a small loss on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.multiple_priors import MultiplePriors
from polrisk.measures.worst_case import WorstCase
from polrisk.numerics.failure import StepFailure, within
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import BLOCK_CELLS

SMALL = 2.0**-20
"""The loss that is tried, about a millionth. A power of two adds no rounding of its own."""

MAX_PROBED = 10_000
"""The most outcomes of one step that are tried one at a time, at a cost of their square."""

_ROUNDING = 16 * float(np.finfo(np.float64).eps)


class Probe(NamedTuple):
    """Parents × children: where a small loss raises the risk, and for a convex measure a model
    of nearly the least penalty that weighs all those outcomes."""

    seen: Bools
    model: Floats


def small_loss(resolved: Nested) -> float:
    """`SMALL`, or less so as to stay far below every allowance and every prior's penalty."""
    least = 1.0
    for part in resolved._walk():
        amounts: Sequence[object] = ()
        if isinstance(part, WorstCase) and part.allowance is not None:
            amounts = (part.allowance,)
        elif isinstance(part, MultiplePriors):
            amounts = part.penalties or ()
        for amount in amounts:
            values = np.asarray(amount.values if isinstance(amount, Varying) else amount)
            least = min(least, values[values > 0].min(initial=1.0))
    return min(SMALL, float(least) / 1024)


def probe(bound: Nested, base: Floats, prob: Floats, small: float) -> Probe:
    """Add `small` to outcomes whose losses are `base`, the risks of a position of zero."""
    if bound.law_invariant and not bound._reads_path and (base == base[:, :1]).all():
        if bound.convex:
            # Such a measure is never below the mean.
            return Probe(np.ones(prob.shape, dtype=np.bool_), prob)
        owners = np.repeat(np.arange(len(prob)), prob.shape[1])
        seen = sees_events(bound, owners, prob.ravel(), small)
        return Probe(seen.reshape(prob.shape), np.full(prob.shape, np.nan))
    trial = _Trial(bound, base, prob, small)
    return trial.by_exhaustion() if bound.convex else trial.one_by_one()


def sees_events(bound: Nested, owners: Ints, chance: Floats, small: float) -> Bools:
    """Whether a law-invariant measure notices a loss with each `chance`, at its row `owners`."""
    prob = np.column_stack([chance, np.maximum(1 - chance, _ROUNDING**2)])
    with within(owners):
        trial = _Trial(bound._on_rows(owners), np.zeros(prob.shape), prob, small)
        return trial.rises(np.arange(len(prob)), np.broadcast_to([True, False], prob.shape))


class _Trial:
    def __init__(self, bound: Nested, base: Floats, prob: Floats, small: float) -> None:
        self._bound, self._base, self._prob = bound, base, prob
        self._risk = bound._step(self._own(len(base)), base, prob)
        self._scale = np.maximum(np.abs(base).max(axis=1), np.abs(self._risk))
        # A coherent measure treats every size of loss alike.
        size = np.where((self._scale == 0) & bound.coherent, 1.0, small)
        self._size = np.maximum(size, self._scale * 2.0**-30)

    def rises(self, rows: Ints, hit: Bools) -> Bools:
        """Whether a loss where `hit` raises the risk of each of `rows` by more than rounding."""
        prob, loss = self._prob[rows], self._loss(rows, hit)
        with within(rows):
            risk = self._bound._on_rows(rows)._step(self._own(len(rows)), loss, prob)
            if not np.isfinite(risk).all():
                problem = "The measure gave no finite number for a small loss"
                raise StepFailure(problem, ~np.isfinite(risk), "Test it with pr.check_axioms.")
        # A rare outcome may rightly move the risk by less than the rounding of the loss.
        share = np.minimum(_ROUNDING, 1e-3 * np.where(hit, prob, 0).sum(axis=1))
        return risk - self._risk[rows] > share * self._size[rows] + _ROUNDING * self._scale[rows]

    def by_exhaustion(self) -> Probe:
        """Lose on all that is not yet seen, and mark what the worst model then weighs, until the
        risk stays put. The mean of those models weighs it all (Föllmer and Penner, 3.4)."""
        seen, total = np.zeros(self._prob.shape, dtype=np.bool_), np.zeros(self._prob.shape)
        rounds, rows = np.zeros(len(seen)), np.arange(len(seen))
        while len(rows) and len(rows := rows[self.rises(rows, ~seen[rows])]):
            prob, unseen = self._prob[rows], ~seen[rows]
            with within(rows):
                bound, loss = self._bound._on_rows(rows), self._loss(rows, unseen)
                q = bound._dual_step(self._own(len(rows)), loss, prob).q
                new = np.where(unseen, q, 0)
                if not (weighed := new.max(axis=1) > 0).all():
                    problem = "A small loss raises the risk, but the worst model does not weigh it"
                    raise StepFailure(problem, ~weighed, "Test the measure with pr.check_axioms.")
            # A faint weight may be a solver's noise. If it is real, a later round finds it.
            seen[rows] |= new > np.minimum(1e-3 * new.max(axis=1, keepdims=True), 0.5 * prob)
            total[rows] += q
            rounds[rows] += 1
            rows = rows[~seen[rows].all(axis=1)]
        return Probe(seen, total / np.maximum(rounds, 1)[:, None])

    def one_by_one(self) -> Probe:
        rows, width = self._prob.shape
        if width > MAX_PROBED:
            raise StepFailure(
                f"A step has more than {MAX_PROBED:,} outcomes, which is the limit for a measure "
                "that is neither convex nor law-invariant",
                np.arange(rows),
                "If yours is either, declare `convex = True` or `law_invariant = True`.",
            )
        seen, batch = np.empty(rows * width, dtype=np.bool_), max(BLOCK_CELLS // width, 1)
        for start in range(0, len(seen), batch):
            owners, places = np.divmod(np.arange(start, min(start + batch, len(seen))), width)
            seen[start : start + batch] = self.rises(owners, places[:, None] == np.arange(width))
        return Probe(seen.reshape(rows, width), np.full((rows, width), np.nan))

    def _loss(self, rows: Ints, hit: Bools) -> Floats:
        return self._base[rows] + hit * self._size[rows, None]

    def _own(self, rows: int) -> Floats | None:
        return np.zeros(rows) if self._bound._reads_path else None
