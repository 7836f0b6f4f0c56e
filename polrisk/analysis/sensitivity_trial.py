"""Adding a loss to some outcomes of a step, and telling the risk's response from rounding."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.nested import Nested
from polrisk.numerics.failure import StepFailure, within
from polrisk.numerics.tolerances import EPSILON, TINY
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import BLOCK_CELLS

MAX_PROBED = 10_000
"""The most outcomes of one step that are tried one at a time, at a cost of their square."""

_ROUNDING = 16 * EPSILON
_NEAR_UNDERFLOW = 1e-250


class Trial:
    """A bound measure's step from the losses `base`, the risks of a position of zero."""

    def __init__(self, bound: Nested, base: Floats, prob: Floats) -> None:
        self.bound, self.base, self.prob = bound, base, prob
        self._risk = bound._step(self.own(len(base)), base, prob)
        self.scale = np.maximum(np.abs(base).max(axis=1), np.abs(self._risk))

    @property
    def by_chance_alone(self) -> bool:
        """Whether nothing but an event's probability matters."""
        flat = (self.base == self.base[:, :1]).all()
        return bool(self.bound.law_invariant and not self.bound._reads_path and flat)

    def own(self, rows: int) -> Floats | None:
        return np.zeros(rows) if self.bound._reads_path else None

    def rise(self, rows: Ints, hit: Bools, size: Floats) -> Floats:
        """What a loss of `size` where `hit` adds to the risk of `rows`; 0 if that is rounding."""
        prob = self.prob[rows]
        rise = self._raw_rise(rows, hit, size, prob)
        # A rare outcome may rightly move the risk by less than the rounding of the loss.
        share = np.minimum(_ROUNDING, 1e-3 * np.where(hit, prob, 0).sum(axis=1))
        seen = rise > share * size + _ROUNDING * self.scale[rows]
        if len(faint := np.flatnonzero(~seen & (rise > 0))):
            seen[faint] = self._is_real(rows[faint], hit[faint], size[faint], rise[faint])
        return np.where(seen, rise, 0.0)

    def of_runs(self, rows: Ints, first: Ints, count: Ints | int, size: Floats) -> Floats:
        """`rise` for losses on `count` neighbouring outcomes of `rows`, from the `first`."""
        width, end = self.prob.shape[1], first + count
        if self.by_chance_alone and np.all(count == 1):
            return rise_by_chance(self.bound, rows, self.prob[rows, first], size)
        if width > MAX_PROBED and len(rows):
            raise StepFailure(
                f"A step has more than {MAX_PROBED:,} outcomes, which is the limit for trying "
                "them one at a time",
                np.unique(rows),
                "Declare `law_invariant = True` if your measure is, or `convex = True` and give "
                "no epsilon.",
            )
        rise, places, batch = np.empty(len(rows)), np.arange(width), max(BLOCK_CELLS // width, 1)
        for part in (slice(start, start + batch) for start in range(0, len(rows), batch)):
            hit = (places >= first[part, None]) & (places < end[part, None])
            rise[part] = self.rise(rows[part], hit, size[part])
        return rise

    def _is_real(self, rows: Ints, hit: Bools, size: Floats, rise: Floats) -> Bools:
        """Rounding stays put or jumps when the loss and its probability move a little, or else
        it is the loss times the last few bits of a sum of probabilities."""
        prob, size = self.prob[rows] * np.where(hit, 1 - 1e-9, 1), size * (1 + np.pi * 1e-4)
        again = self._raw_rise(rows, hit, size, prob / prob.sum(axis=1, keepdims=True))
        bits = np.frexp(again / size)[0] * 256
        steady = (again != rise) & (np.abs(again - rise) < 0.01 * rise)
        return np.logical_and(steady, np.abs(bits - bits.round()) > 1e-11)

    def _raw_rise(self, rows: Ints, hit: Bools, size: Floats, prob: Floats) -> Floats:
        loss = self.base[rows] + hit * size[:, None]
        with within(rows):
            risk = self.bound._on_rows(rows)._step(self.own(len(rows)), loss, prob)
            if not np.isfinite(risk).all():
                problem = "The measure gave no finite number for a small loss"
                raise StepFailure(problem, ~np.isfinite(risk), "Test it with pr.check_axioms.")
        return risk - self._risk[rows]


def rise_by_chance(bound: Nested, rows: Ints, chance: Floats, size: Floats) -> Floats:
    """`Trial.rise` for a law-invariant measure, and a loss with each `chance`."""
    rise = _on_two_outcomes(bound, rows, chance, size)
    if len(unseen := np.flatnonzero(rise == 0)):
        rows, chance, size = rows[unseen], chance[unseen], size[unseen]
        alike = bound._on_rows(rows[:1]) is bound and (size == size[0]).all()
        keys = np.zeros(len(rows)) if alike else np.arange(len(rows))
        _, some, spread = np.unique(keys, return_index=True, return_inverse=True)
        rise[unseen] = _fades_out(bound, rows[some], size[some])[spread] * TINY
    return rise


def _fades_out(bound: Nested, rows: Ints, size: Floats) -> Bools:
    """Whether the response to ever rarer losses underflows, as u⁸ does, rather than ends."""
    low, high, last = np.full(len(rows), -1000.0), np.zeros(len(rows)), np.full(len(rows), np.inf)
    for _ in range(12):
        middle = (low + high) / 2
        rise = _on_two_outcomes(bound, rows, np.exp2(middle), size)
        low, high = np.where(rise > 0, low, middle), np.where(rise > 0, middle, high)
        last = np.where(rise > 0, rise, last)
    return (last < _NEAR_UNDERFLOW * size) & (last < np.exp2(high) * size * _ROUNDING)


def _on_two_outcomes(bound: Nested, rows: Ints, chance: Floats, size: Floats) -> Floats:
    prob = np.column_stack([chance, np.maximum(1 - chance, _ROUNDING**2)])
    with within(rows):
        trial = Trial(bound._on_rows(rows), np.zeros(prob.shape), prob)
        return trial.rise(np.arange(len(prob)), np.broadcast_to([True, False], prob.shape), size)
