"""Searches in one variable, for all rows of a block at once.

Each takes a function of the variable and of `data`, arrays with a row per search, so that rows
can leave as they finish.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polrisk.numerics.failure import StepFailure
from polrisk.numerics.rowwise import take_rows
from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Bools, Floats

Arrays: TypeAlias = Sequence[NDArray[Any]]

GOLDEN = (3 - 5**0.5) / 2


class Bracket(NamedTuple):
    """Where a search ended: a value, its point, and two with the solution between them."""

    value: Floats
    best: Floats
    low: Floats
    high: Floats


def iterate(
    step: Callable[[Arrays, Arrays], tuple[Arrays, Bools]],
    state: Arrays,
    data: Arrays,
    rounds: int = 400,
) -> Arrays:
    """Repeat `step(state, data)`, which gives the next state and the rows that are done.

    A row's result is its state when it is first done, so it does not depend on the other rows.
    """
    results = [np.empty_like(part) for part in state]
    rows = np.arange(len(state[0]))
    running = np.ones(len(rows), dtype=np.bool_)
    for _ in range(rounds):
        with np.errstate(all="ignore"):
            state, done = step(state, data)
        if len(finished := np.flatnonzero(done & running)):
            for result, part in zip(results, state, strict=True):
                result[rows[finished]] = take_rows(part, finished)
            running[finished] = False
        if not (left := np.count_nonzero(running)):
            return results
        if left <= 0.6 * len(rows):
            keep = np.flatnonzero(running)
            state = [take_rows(part, keep) for part in state]
            data = [take_rows(part, keep) for part in data]
            rows, running = rows[keep], running[keep]
    remedy = "If the amounts are too large for floating point, use a larger unit."
    raise StepFailure("The search for the risk did not converge", rows[running], remedy)


def newton(
    function: Callable[..., tuple[Floats, Floats]],
    low: Floats,
    start: Floats,
    high: Floats,
    data: Arrays,
) -> Floats:
    """The root of an increasing function that gives its value and slope, both of a size near 1.

    A step that leaves the bracket, or fails to shrink, gives way to bisection.
    """

    def step(state: Arrays, data: Arrays) -> tuple[Arrays, Bools]:
        point, low, high, last, before_last = state
        value, slope = function(point, *data)
        low, high = np.where(value > 0, low, point), np.where(value > 0, point, high)
        move = -value / slope
        target = point + move
        trusted = (low <= target) & (target <= high) & (2 * np.abs(move) < before_last)
        solved = np.abs(value) < 1e-14
        target = np.where(solved, point, np.where(trusted, target, (low + high) / 2))
        moved = np.abs(target - point)
        done = ~(moved > np.where(trusted, 1e-9, 4 * EPSILON * (1 + np.abs(point))))
        return (target, low, high, moved, last), done

    return iterate(step, (np.clip(start, low, high), low, high, high - low, high - low), data)[0]


def crossing(
    function: Callable[..., Floats], low: Floats, high: Floats, resolution: Floats, data: Arrays
) -> Bracket:
    """The least point at which a falling function is at most zero, as it is at `high`.

    It takes inverse quadratic steps where three points lie regularly, and bisects elsewhere, so
    the function may jump, be flat or be infinite.
    """

    def step(state: Arrays, data: Arrays) -> tuple[Arrays, Bools]:
        last, other, at_last, at_other, share = state
        point = last + share * (other - last)
        margin = EPSILON * np.abs(point) + data[0]
        lower, upper = np.minimum(last, other), np.maximum(last, other)
        point = np.maximum(np.minimum(point, upper - margin), np.minimum(lower + margin, upper))
        value = function(point, *data[1:])
        same = (value > 0) == (at_last > 0)
        old, at_old = np.where(same, last, other), np.where(same, at_last, at_other)
        other, at_other = np.where(same, other, last), np.where(same, at_other, at_last)
        across, up = (point - other) / (old - other), (value - at_other) / (at_old - at_other)
        regular = (up * up < across) & ((1 - up) ** 2 < 1 - across)
        bent = (1 - 1 / across) * at_other / (at_old - value) - at_old / (at_other - value)
        share = np.where(regular, value / (at_old - at_other) * bent, 0.5)
        return (point, other, value, at_other, share), ~(np.abs(other - point) > 3 * margin)

    with np.errstate(all="ignore"):
        at_low = np.maximum(function(low, *data), np.finfo(np.float64).tiny)
        at_high = np.minimum(function(high, *data), 0)
    state = (low, high, at_low, at_high, np.full(len(low), 0.5))
    last, other, *_ = iterate(step, state, (resolution, *data))
    high = np.maximum(last, other)
    return Bracket(high, high, np.minimum(last, other), high)


def minimise(
    function: Callable[..., Floats],
    low: Floats,
    high: Floats,
    data: Arrays,
    *,
    resolution: Floats,
    slope: Floats | float,
    noise: float = 0,
    start: Floats | None = None,
    parabolas: bool = True,
) -> Bracket:
    """The least value of a convex function, by golden sections and steps to a parabola's vertex.

    The search is limited by the rounding of terms of the size `slope` × the variable, and by the
    function's own `noise`. The function may be infinite to the left of its minimum, or on both
    sides if it is finite at `start`.

    Without `parabolas` the search is slower, but rounding cannot push a kink out of the bracket.
    """

    def step(state: Arrays, data: Arrays) -> tuple[Arrays, Bools]:
        low, best, high, at_low, at_best, at_high, width, earlier_width = state
        resolution, slope, *rest = data
        left, right = best - low, high - best
        move = np.copysign(GOLDEN * np.maximum(left, right), right - left)
        if parabolas:
            guess = _parabolic_move(left, right, at_low - at_best, at_high - at_best)
            move = np.where(np.isfinite(guess) & (2 * (left + right) < earlier_width), guess, move)
        trial = best + move
        at_trial = function(trial, *rest)
        rightwards = move > 0
        better = (at_trial < at_best) | (np.isinf(at_best) & rightwards)
        end, at_end = np.where(better, best, trial), np.maximum(at_trial, at_best)
        best, at_best = np.where(better, trial, best), np.minimum(at_trial, at_best)
        raised = better == rightwards
        low, at_low = np.where(raised, end, low), np.where(raised, at_end, at_low)
        high, at_high = np.where(raised, high, end), np.where(raised, at_high, at_end)
        # By convexity, the line through the best point and one end bounds the other side.
        ratio, size = (high - best) / (best - low), np.abs(best)
        gap = np.maximum((at_low - at_best) * ratio, (at_high - at_best) / ratio)
        done = gap < 1e-14 * (np.abs(at_best) + slope * size) + slope * resolution + noise
        done |= ~(high - low > 4 * EPSILON * size + resolution)
        return (low, best, high, at_low, at_best, at_high, left + right, width), done

    points = (low, high - GOLDEN * (high - low) if start is None else start, high)
    with np.errstate(all="ignore"):
        values = [function(point, *data) for point in points]
    unknown = np.full(len(low), np.inf)
    tolerances = (resolution, np.broadcast_to(slope, low.shape))
    state = iterate(step, (*points, *values, unknown, unknown), (*tolerances, *data))
    value = np.minimum.reduce(state[3:6])
    best = np.select([state[4] == value, state[3] == value], [state[1], state[0]], state[2])
    return Bracket(value, best, state[0], state[2])


def _parabolic_move(left: Floats, right: Floats, left_rise: Floats, right_rise: Floats) -> Floats:
    """The move to the vertex of the parabola through a bracket, or one that evens it up.

    No move is under a thousandth of the side that it enters, so rounding cannot mislead it much.
    """
    falling, rising = left_rise / left, right_rise / right
    vertex = (falling * right - rising * left) / (2 * (falling + rising))
    shorter, longer = np.minimum(left, right), np.maximum(left, right)
    lopsided = longer > 8 * np.maximum(shorter, np.abs(vertex))
    direction = np.where(lopsided, right - left, vertex)
    length = np.maximum(np.abs(vertex) + lopsided * (np.abs(vertex) + shorter), 1e-3 * longer)
    inside = length < np.where(direction > 0, right, left) * 0.7
    return np.where(inside, np.copysign(length, direction), np.nan)
