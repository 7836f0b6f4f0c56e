"""A curve through noisy points: a linear spline that bends only where the points insist.

The bends at the knots have a Gaussian prior, whose size, locally and overall, is chosen by marginal
likelihood. Without clear evidence of a bend the result is a line, and without evidence of a slope
a constant. That matters beyond the points, where the curve runs straight on.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from polrisk.numerics.least_squares import is_evident
from polrisk.util.arrays import Floats, Ints, sums_by

MOST_INTERVALS = 64
OUTERMOST = 6
"""The points beyond the first and the last inner knot."""

POOL = 60
"""The noise of an interval is taken from at least this many points around it."""

QUIET = 0.01
"""No noise counts as less than this share of the average, or a flat stretch would rule the fit."""

TABLE = 2048

_PRIOR_SIZES = 10 ** np.arange(-1, 13, 0.25)


@dataclass(frozen=True)
class Knots:
    """Increasing points of an axis."""

    at: Floats

    @classmethod
    def among(cls, z: Floats, intervals: int) -> Knots:
        """Points of `z` that would be evenly spaced if it were normal, with both of its ends."""
        ranked = np.sort(z)
        at = np.unique(ranked[_ranks(len(z), intervals)])
        if np.count_nonzero(ranked[1:] != ranked[:-1]) <= intervals:
            at = np.unique(ranked)
        return cls(at[np.diff(at, prepend=-np.inf) > 1e-9 * (at[-1] - at[0])])

    def locate(self, z: Floats) -> tuple[Ints, Floats]:
        """Each point's interval, and how far along it: from 0 to 1 unless beyond the ends."""
        interval = passed(self.at[1:-1], z)
        along = z - self.at.take(interval)
        along *= (1 / np.diff(self.at)).take(interval)
        return interval, along


@dataclass(frozen=True)
class Curve:
    knots: Knots
    heights: Floats
    freedom: float
    """The effective number of parameters: 1 for a constant, and 2 for a line."""

    def __call__(self, z: Floats) -> Floats:
        return self.at(*self.knots.locate(z))

    def at(self, interval: Ints, along: Floats) -> Floats:
        return self.heights.take(interval) + np.diff(self.heights).take(interval) * along

    def slope(self, z: Floats) -> Floats:
        return (np.diff(self.heights) / np.diff(self.knots.at)).take(self.knots.locate(z)[0])

    @property
    def bends(self) -> bool:
        return self.freedom > 2


def passed(edges: Floats, z: Floats) -> Ints:
    """How many of the sorted `edges` each point has reached.

    Where the edges are spread out, a table with at most one in a cell is several times faster
    than a search.
    """
    if (
        len(z) < 4 * TABLE
        or len(edges) < 3
        or not np.diff(edges).min() > (2 * (cell := (edges[-1] - edges[0]) / TABLE))
    ):
        return edges.searchsorted(z, side="right")
    # The table is half a cell behind, so that rounding cannot put it ahead.
    table = edges.searchsorted(edges[0] + cell * (np.arange(TABLE + 1) - 0.5), side="right")
    place = z - edges[0]
    place *= 1 / cell
    count = table.take(
        np.minimum(np.maximum(place, 0, out=place), TABLE, out=place).astype(np.intp)
    )
    count += z >= np.append(edges, np.inf).take(count)
    return count


def fit_curve(z: Floats, y: Floats, weight: Floats) -> tuple[Curve, Floats]:
    """The curve, and its heights at `z`, which must vary. They have the weighted mean of `y`."""
    knots = Knots.among(z, min(int(3 * len(z) ** 0.28), MOST_INTERVALS, max(len(z) // 10, 1)))
    interval, along = knots.locate(z)
    total = functools.partial(sums_by, interval, length=len(knots.at) - 1)
    right = weight * along
    mass, first, second = total(weight), total(right), total(right * along)
    level = weight @ y / mass.sum()
    y = y - level
    moments = total(weight * y), total(right * y)

    def equations(precision: Floats) -> tuple[Floats, Floats]:
        diagonal = _to_knots(precision * (mass - 2 * first + second), precision * second)
        beside = np.diag(precision * (first - second), 1)
        gram = np.diag(diagonal + 1e-13 * diagonal.max()) + beside + beside.T
        return gram, _to_knots(precision * (moments[0] - moments[1]), precision * moments[1])

    rough = Curve(
        knots, np.linalg.solve(*equations(np.ones(len(mass)))).astype(np.float64), len(knots.at)
    )
    error = (y - rough.at(interval, along)) * weight
    noise = (
        _pooled(total(error * error), mass, total(None)) * len(z) / max(len(z) - rough.freedom, 1)
    )
    noise = np.maximum(noise, QUIET * (noise @ mass) / mass.sum() + 1e-18 * np.abs(y).max() ** 2)
    if noise.any():
        heights, freedom = _smoothed(knots.at, *equations(1 / noise))
    else:
        heights, freedom = np.zeros(len(knots.at)), 1.0
    heights += level - heights @ _to_knots(mass - first, first) / mass.sum()
    curve = Curve(knots, heights, freedom)
    return curve, curve.at(interval, along)


def _smoothed(at: Floats, gram: Floats, moment: Floats) -> tuple[Floats, float]:
    """The heights at the knots and their freedom, from normal equations with noise of size 1."""
    root = np.linalg.cholesky(gram)
    seen = np.linalg.solve(root, moment)
    x = (at - at[len(at) // 2]) / (at[-1] - at[0])
    line, _ = np.linalg.qr(root.T @ np.column_stack([np.ones(len(x)), x]))
    straight = line.T @ seen
    fitted, freedom = line @ straight, 2.0
    if len(x) > 2:
        # Hinges that open outwards are better conditioned than those that all open one way.
        hinges = root.T @ np.maximum((x[:, None] - x[1:-1]) * np.where(x[1:-1] < 0, -1, 1), 0)
        bent, extra = _bends(hinges - line @ (line.T @ hinges), seen - fitted)
        fitted, freedom = fitted + bent, freedom + extra
    if freedom == 2 and not is_evident(straight[1] ** 2, 1):
        return np.zeros(len(x)), 1.0
    return np.linalg.solve(root.T, fitted), freedom


def _bends(hinges: Floats, seen: Floats) -> tuple[Floats, float]:
    """What the hinges explain of `seen`, and with how much freedom. Nothing, without evidence."""
    count = hinges.shape[1]
    best: tuple[float, Floats, float] = 0.0, np.zeros(len(seen)), 0.0
    size = np.ones(count)
    for turn in range(3):
        design = (hinges * size) @ _likeness(count)
        strength, modes = np.linalg.eigh(design @ design.T)
        strength = np.maximum(strength / strength[-1], 0)
        parts, signal = modes.T @ seen, np.outer(_PRIOR_SIZES, strength)
        kept = signal / (1 + signal)
        gains = kept @ parts**2 - np.log1p(signal).sum(axis=1)
        pick = gains.argmax()
        if not turn and not is_evident(gains[pick] + 4, 1):
            break
        if gains[pick] > best[0]:
            best = gains[pick], modes @ (kept[pick] * parts), float(kept[pick].sum())
        # The next prior expects bends where this fit has them.
        weights = design.T @ (modes @ (parts / (1 + signal[pick])))
        local = _blur(count) @ (size * (_likeness(count) @ weights)) ** 2
        size = np.sqrt(local / local.max() + 1e-6)
    return best[1:]


@functools.cache
def _likeness(count: int) -> Floats:
    """The root of the prior correlation of bends, which fades over a third of the knots."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.linalg.cholesky(np.exp(-3 * apart / count))


@functools.cache
def _blur(count: int) -> Floats:
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    kernel = np.exp(-apart / max(count / 40, 0.7))
    return kernel / kernel.sum(axis=1, keepdims=True)


@functools.lru_cache(maxsize=64)
def _ranks(count: int, intervals: int) -> Ints:
    normal = NormalDist()
    reach = normal.inv_cdf(min(OUTERMOST / count, 0.25))
    scores = np.linspace(reach, -reach, intervals - 1) if intervals > 2 else [0.0][: intervals - 1]
    return np.array([0, *(int(count * normal.cdf(score)) for score in scores), count - 1])


def _to_knots(left: Floats, right: Floats) -> Floats:
    """Sums by knot, of what each interval gives to its left end and to its right."""
    sums = np.append(left, 0.0)
    sums[1:] += right
    return sums


def _pooled(squares: Floats, mass: Floats, counts: Floats) -> Floats:
    """`squares` per unit of `mass`, over each interval and enough of its neighbours."""
    ends = np.append(0, np.cumsum(counts))
    middle = np.clip((ends[:-1] + ends[1:]) / 2, POOL / 2, max(ends[-1] - POOL / 2, POOL / 2))
    own = np.arange(len(counts))
    low = np.minimum(ends.searchsorted(middle - POOL / 2, side="right") - 1, own)
    high = np.maximum(ends.searchsorted(middle + POOL / 2), own + 1)
    inside = (own >= low[:, None]) & (own < high[:, None])
    return inside @ squares / (inside @ mass)
