"""Users' functions of one variable: their shape, slopes and conjugates, found numerically."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polrisk.numerics.root_finding import minimise
from polrisk.numerics.tolerances import EPSILON, SLACK
from polrisk.numerics.user_function import above_chord
from polrisk.util.arrays import Bools, Floats

Curve: TypeAlias = Callable[[Floats], Floats]

NOISE = 1e-9
"""How far rounding may move a user's function, relative to 1 + the size of the numbers."""

STRAIGHT = 1e-12
"""A second difference below this, on the same scale, is as good as none."""


def _mirrored(positive: NDArray[Any]) -> Floats:
    return np.concatenate([-positive[::-1], [0.0], positive])


PROBES = _mirrored(np.union1d(10 ** (np.arange(-360, 901) / 60), np.arange(1, 641) / 64))
"""Where a function's shape is tested: densely up to 10, and on a log scale from 1e-6 to 1e15."""

_LADDER = _mirrored(4.0 ** np.arange(-10, 36))


def noise(x: Floats) -> Floats:
    return NOISE * (1 + np.abs(x))


def first_fall(x: Floats, y: Floats, slack: Floats) -> tuple[float, float] | None:
    """Two of the sorted points `x` between which y falls, as near to 0 as there are any."""
    falls = np.flatnonzero(y < np.maximum.accumulate(y - slack) - slack)
    if not len(falls):
        return None
    end = falls[np.abs(x[falls]).argmin()]
    return float(x[(y - slack)[:end].argmax()]), float(x[end])


def bends_up(x: Floats, y: Floats) -> Bools:
    """The sorted, distinct points that lie below a chord, which no concave function allows."""
    below = np.zeros(len(x), dtype=np.bool_)
    # Long chords show a gentle bend that is lost in the noise between neighbours.
    for reach in (1, 8, 64):
        if len(x) > 2 * reach:
            rounding = noise(x[: -2 * reach]) + noise(x[2 * reach :])
            below[reach:-reach] |= above_chord(x, y, reach) < -rounding
    return below


def slope(curve: Curve, x: Floats) -> Floats:
    """The slope of a convex function; at a kink, the one on the left.

    It looks ever closer, on either side, until the function is straight. So a linear piece gives
    its slope to full precision, however near the next kink is.
    """
    result, rows, value = np.empty(len(x)), np.arange(len(x)), curve(x)
    flat = STRAIGHT * (1 + np.abs(x) + np.abs(value))
    for step in (side * 4.0**-power for power in range(14) for side in (-1, 1)):
        here = x[rows]
        delta = step * (1 + np.abs(here))
        near, far = curve(here + delta) - value[rows], curve(here + 2 * delta) - value[rows]
        bend = far - 2 * near
        result[rows] = (near - bend / 2) / delta
        rows = rows[~(np.abs(bend) <= flat[rows])]
        if not len(rows):
            break
    return result


def conjugate(curve: Curve, rate: Floats) -> Floats:
    """The supremum of rate × x − curve(x), for a convex function and rates of at least 0."""

    def gain(x: Floats, y: Floats, rate: Floats) -> Floats:
        # The drag keeps a rate that is just outside the function's slopes from running away.
        return rate * (x - SLACK * np.abs(x)) - y

    heights = curve(_LADDER)
    ladder, heights = _LADDER[np.isfinite(heights)], heights[np.isfinite(heights)]
    rate, inverse = np.unique(rate, return_inverse=True)
    gains = gain(ladder, heights, rate[:, None])
    best = gains.argmax(axis=1)
    low, high = ladder[np.maximum(best - 1, 0)], ladder[np.minimum(best + 1, len(ladder) - 1)]
    x = minimise(
        lambda x, rate: -gain(x, curve(x), rate),
        low,
        high,
        [rate],
        resolution=EPSILON * (high - low),
        slope=rate,
    ).best
    found = np.maximum(rate * x - curve(x), gains.max(axis=1))
    rise = np.maximum(gains[:, 0] - gains[:, 1], gains[:, -1] - gains[:, -2])
    return np.where(rise > noise(found), np.inf, found)[inverse]
