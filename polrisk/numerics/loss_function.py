"""What can be learnt of a user's loss function by calling it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polrisk.errors import MeasureError
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.root_finding import Arrays, Bracket, iterate, minimise
from polrisk.numerics.rowwise import on_the_worst
from polrisk.numerics.tolerances import EPSILON
from polrisk.numerics.user_function import Elementwise, above_chord, applied, probed
from polrisk.util.arrays import Bools, Floats, Ints, row_dot

_SIZES = 2.0 ** (np.arange(-50 * 8, 80 * 8 + 1) / 8)
PROBES = np.concatenate([-_SIZES[::-1], [0], _SIZES])
"""Where a loss function is examined: eight points in each doubling, from 1e-15 to 1e24."""

ORIGIN = len(_SIZES)

OF_LOSSES = "It is a function of the loss: for a utility u, give lambda x: -u(-x)."

SLOPE_SLACK = 1e-7
"""The relative error allowed for in a slope that was found by differences."""

BALANCE = 1e-13
"""Sums of gains and of losses this close, relatively, count as equal."""


class Slopes(NamedTuple):
    """A function's slopes on either side of some points, and its curvature where they agree."""

    left: Floats
    right: Floats
    curvature: Floats


class LossFunction:
    """A function that never decreases, less its value at zero. It may end at infinity."""

    def __init__(self, function: Elementwise, name: str) -> None:
        self._function, self._name = function, name
        values = probed(function, PROBES, name)
        finite = np.isfinite(values)
        count = int(np.count_nonzero(finite))
        missing = ~finite & (np.arange(len(PROBES)) < max(count, ORIGIN + 2))
        if len(faults := np.flatnonzero(missing | np.isneginf(values))):
            last = faults[-1]
            raise MeasureError(
                f"{name} must be a finite number, but gives {values[last]} at {PROBES[last]:.6g}. "
                f"Only at large losses may it be infinite. {OF_LOSSES}"
            )
        self.at_zero = float(values[ORIGIN])
        self.points, self.values = PROBES[:count], values[:count] - self.at_zero
        self._ends_early = count < len(PROBES)
        # A formula such as exp(x) − 1 moves in steps near zero, and the first is its rounding.
        first_step = np.abs(self.values[self.values != 0]).min(initial=np.inf)
        stepped = first_step < 1e-5 and np.count_nonzero(np.abs(self.values) == first_step) > 1
        rounding = float(first_step) if stepped or first_step < 1e-14 else 0.0
        self._noise = 1e-12 * np.abs(self.values) + 4 * EPSILON * abs(self.at_zero) + 16 * rounding
        self.grain = rounding if self.values[0] < 0 else 0.0
        """The rounding of values near zero. Where gains count for nothing, they are exact."""
        falls = self.values < np.maximum.accumulate(self.values) - self._noise
        if falls.any():
            raise MeasureError(
                f"{name} must never decrease, or a larger loss could have less risk. "
                f"It does at {self.points[falls][np.abs(self.points[falls]).argmin()]:.6g}. "
                "Hold it level there, as np.maximum(x, 0) ** 2 does for a square."
            )

    def __call__(self, excess: Floats) -> Floats:
        values = applied(self._function, excess, self._name)
        return values - self.at_zero if self.at_zero else values

    def mean(self, level: Floats, loss: Floats, prob: Floats) -> Floats:
        """E[f(L − level)], where a loss beyond the function's domain counts as infinite."""
        values = self(loss - level[:, None])
        mean = row_dot(values, prob)
        if not self.convex:
            # It may be level where gains and losses balance. Rounding must not tip that upwards.
            mean -= BALANCE * row_dot(np.maximum(-values, 0), prob)
        return np.fmin(mean, np.inf)

    def require_defined(self, level: Floats, loss: Floats) -> None:
        """Refuse a solution next to an overflow, as it may be that and not the true one."""
        with np.errstate(all="ignore"):
            largest = self(loss.max(axis=1) - level)
        failed = np.isnan(largest) if self.values[-1] > 1e100 else ~np.isfinite(largest)
        if failed.any():
            problem = f"{self._name} is infinite or NaN next to the solution"
            remedy = "Write it so that it cannot overflow, as np.logaddexp does, or rescale."
            raise StepFailure(problem, failed, remedy)

    @cached_property
    def convex(self) -> bool:
        return bool((above_chord(self.points, self.values) <= self._noise[1:-1]).all())

    @cached_property
    def rays(self) -> tuple[float, float] | None:
        """The slopes below and above zero, if it is a straight line on each side."""
        below, above = self.values[[0, -1]] / self.points[[0, -1]]
        line = self.points * np.where(self.points < 0, below, above)
        rounding = 4 * EPSILON * (np.abs(line) + abs(self.at_zero))
        straight = not self._ends_early and (np.abs(self.values - line) <= rounding).all()
        return (abs(float(below)), float(above)) if straight else None

    @cached_property
    def above_identity(self) -> bool:
        """Whether f(x) ≥ x everywhere."""
        return bool((self.values >= self.points - self._noise).all())

    @cached_property
    def slope_range(self) -> tuple[float, float]:
        """The least and the greatest slope of a convex function."""
        return max(float(self._chords[0]), 0), np.inf if self._ends_early else self._chords[-1]

    def around_slope(self, slope: Floats) -> tuple[Floats, Floats, Floats]:
        """The probe at which slope × x − f(x) is greatest, and the two beside it."""
        place: Ints = np.searchsorted(self._chords, slope)
        return PROBES[np.maximum(place - 1, 0)], PROBES[place], PROBES.take(place + 1, mode="clip")

    def conjugate(self, slopes: Floats) -> Floats:
        """The supremum over x of slope × x − f(x), for a convex f and slopes within its range."""
        least, greatest = self.slope_range
        # Just inside the range, the far end of a straight piece cannot win by its rounding.
        slope = np.clip(slopes.ravel(), least * (1 + 1e-14), greatest * (1 - 1e-14))
        low, start, high = self.around_slope(slope)
        found = minimise(
            lambda x, slope: np.fmin(self(x.copy()) - slope * x, np.inf),
            low,
            high,
            [slope],
            resolution=EPSILON * (high - low),
            slope=slope,
            noise=4 * self.grain,
            start=start,
        )
        return np.maximum(-found.value, 0).reshape(slopes.shape)

    def slopes(self, excess: Floats, prob: Floats, doubt: Floats) -> Slopes:
        """The slopes left and right of each excess, which is known to within its row's `doubt`.

        Each difference takes the longest step over which the function is nearly straight. Where
        none is, there is a kink, and the slopes are taken on either side of it.
        """
        size = np.abs(excess)
        x, width = excess.ravel(), excess.shape[1]
        longest = np.repeat(1e4 * (size.max(axis=1) + doubt), width) + 1e-300
        small = np.repeat(2.0**-30 * row_dot(size, prob), width)
        shortest = np.repeat(4 * doubt, width) + 2.0**-36 * size.ravel() + 1e-300
        with np.errstate(all="ignore"):
            unknown = np.full(len(x), np.inf)
            state = (8 * longest, unknown, unknown, np.zeros(len(x), dtype=np.bool_))
            step, left, bend, straight = iterate(
                self._shorter, state, (x, self(x.copy()), small, shortest)
            )
            curvature = np.where(straight & (bend > 1e-12 * left), bend / step, 0)
            right, kinks = left.copy(), np.flatnonzero(~straight)
            if len(kinks):
                x, step = x[kinks], step[kinks]
                left[kinks] = self._chord(x - 2 * step, x - step)
                right[kinks] = self._chord(x + step, x + 2 * step)
        return Slopes(
            *(np.maximum(part, 0).reshape(size.shape) for part in (left, right, curvature))
        )

    def _shorter(self, state: Arrays, data: Arrays) -> tuple[Arrays, Bools]:
        x, here, small, shortest = data
        step = np.maximum(state[0] / 8, shortest)
        before, after = x - step, x + step
        left = (here - self(before.copy())) / (x - before)
        right = (self(after.copy()) - here) / (after - x)
        bend = right - left
        rounding = 8 * EPSILON * (np.abs(here) + abs(self.at_zero)) / step
        straight = np.isfinite(bend) & (bend <= 2e-5 * right + rounding)
        kink = (step < small) & np.isfinite(bend) & (bend > state[2] / 2)
        return (step, (left + right) / 2, bend, straight), straight | kink | ~(step > shortest)

    def _chord(self, start: Floats, end: Floats) -> Floats:
        return (self(end.copy()) - self(start.copy())) / (end - start)

    @cached_property
    def _chords(self) -> Floats:
        """The slopes between neighbouring probes, evened out where rounding makes them fall."""
        from scipy.optimize import isotonic_regression

        lengths = np.diff(self.points)
        with np.errstate(over="ignore"):
            slopes = np.minimum(np.diff(self.values) / lengths, 1e280)
        return isotonic_regression(slopes, weights=lengths).x


def search_resolution(loss: Floats, prob: Floats, span: Floats) -> Floats:
    """Where a search for a risk near zero ends. Neither a huge gain nor a rare loss coarsens it."""
    typical = np.minimum(row_dot(np.abs(loss), prob), np.abs(loss.max(axis=1)))
    return 2e-15 * typical + 1e-28 * span


def slopes_at_solution(fn: LossFunction, found: Bracket, loss: Floats, prob: Floats) -> Slopes:
    middle = found.low / 2 + found.high / 2
    # A wide bracket means a flat objective, all of whose points are solutions.
    doubt = np.minimum(found.high - found.low, 2.0**-22 * (np.ptp(loss, axis=1) + np.abs(middle)))
    return fn.slopes(loss - middle[:, None], prob, doubt)


def as_model(density: Floats, loss: Floats, prob: Floats) -> Floats:
    """Probabilities in proportion to p × density. Where that is all 0 or overflows, the worst."""
    q = density * prob
    total = q.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        return np.where((total > 0) & (total < np.inf), q / total, on_the_worst(loss, prob))
