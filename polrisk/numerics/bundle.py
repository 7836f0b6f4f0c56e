"""The minimum of a convex function on a polytope, with its gap, by a bundle method.

Each value and gradient give a plane below the function. Trials are proximal steps on the planes,
in a metric that BFGS learns. When those gain little, the planes' lowest point proves the gap, or
else guides a step of the level method, which cannot stall as they can. The caller evaluates the
trials, so that one sweep can serve many searches.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import numpy as np

from polrisk.numerics.planes import Floor, Planes
from polrisk.numerics.polytope import Polytope
from polrisk.util.arrays import Floats

Outcome: TypeAlias = Literal["optimal", "unbounded", "stalled", "not convex"]

ACCEPTED = 1e-7
"""A search that gets no further counts as done within this gap, relative to the amounts in play."""

ENDLESS = 1e12
"""A function that still falls at this multiple of the amounts in play falls for ever."""


class Bundle:
    """Variables are scaled to have slopes of a size near 1. `size` is that of the amounts that do
    not depend on them, and `accuracy` the gap to aim for, relative to all amounts. A slope below
    `flat` is rounding."""

    def __init__(self, width: int, size: float, accuracy: float, flat: float) -> None:
        self._size, self._accuracy, self._flat = size, accuracy, flat
        self._gradients, self._heights = np.empty((0, width)), np.empty(0)

    def start(self, region: Polytope, point: Floats) -> None:
        """Search from a point of `region`, whose rows have length 1. Earlier planes still hold."""
        self._region, self.trial = region, point
        self.least = self.gap = self._least_depth = np.inf
        self.outcome: Outcome | None = None
        spans = (region.high - region.low)[np.isfinite(region.high - region.low)]
        self._first_scale = self._size + np.abs(point).sum() or min(spans.max(initial=0), 1) or 1
        ends = np.abs(np.concatenate([region.low, region.high, region.limits]))
        self._far = ENDLESS * max(self._first_scale, ends[np.isfinite(ends)].max(initial=1))
        self._radius = self._fall = self._first_scale
        self._metric, self._stretch = np.eye(len(point)) * self._first_scale / 3, 1.0
        self._turn = self._checked = self._progressed = 0
        self._is_last = False
        self._set_best(point)

    def _set_best(self, point: Floats) -> None:
        """`scale` is that of the amounts in play."""
        self.best = point
        self.scale = float(max(self._size + np.abs(point).sum(), 1e-3 * self._first_scale))

    @property
    def share_done(self) -> float:
        """A guess: what a step can gain falls by about the same factor in each round."""
        share = math.log(self._fall / self.scale, self._accuracy)
        return 1.0 if self.outcome else min(max(share, 0), 1)

    def tell(self, value: float, gradient: Floats) -> None:
        """Take the function at `trial`, and set the next one or the `outcome`."""
        step, gain = self.trial - self.best, self.least - value
        below = np.max(self._heights + self._gradients @ self.trial, initial=-np.inf) - value
        size = (self.scale + self._radius) * max(np.abs(gradient).max(), 1)
        if not np.maximum(below, -gain - gradient @ step) <= 1e-5 * size:
            self.outcome = "not convex"
            return
        if self._turn:
            self._learn(step, gradient - self._slope, gain / self._fall)
        self._add(gradient, value - float(gradient @ self.trial))
        if gain > self._is_last * -1e-15 * self.scale:
            self._set_best(self.trial)
            self.least = value
            self._slope: Floats = gradient
            self.gap = max(self.gap - gain, 0) if self._is_last else np.inf
            self._radius = max(self._radius, 4 * np.abs(step).max())
        self._turn += 1
        if self._is_last:
            self._next_of_the_last()
        elif np.abs(self.best).max() > self._far:
            self.outcome = "unbounded"
        else:
            self._plan()

    def _add(self, gradient: Floats, height: float) -> None:
        if len(self._heights) >= (room := 60 + 8 * len(gradient)):
            lowest = (self._heights + self._gradients @ self.best)[: room // 2].argmin()
            self._gradients = np.delete(self._gradients, lowest, axis=0)
            self._heights = np.delete(self._heights, lowest)
        self._gradients = np.concatenate([self._gradients, gradient[None]])
        self._heights = np.append(self._heights, height)

    def _learn(self, step: Floats, turn: Floats, kept: float) -> None:
        """From the `turn` of the gradient over a step that `kept` this share of its promise."""
        self._stretch *= 4 if kept > 0.99 else 2 if kept > 0.7 else 0.85 if kept < -1 else 1
        if (bend := step @ turn) > 1e-9 * np.abs(step).max():
            if self._turn == 1:
                self._metric = np.eye(len(step)) * (step @ step / bend)
            mapped = self._metric @ turn
            cross = np.outer(step, ((1 + turn @ mapped / bend) / 2 * step - mapped) / bend)
            self._metric += cross + cross.T

    def _plan(self) -> None:
        low, high, rows, limits = self._region
        # Rounding must not put the best point outside.
        room = np.maximum(limits - rows @ self.best, 0)
        depths = np.maximum(self.least - self._heights - self._gradients @ self.best, 0)
        steps = Polytope(low - self.best, high - self.best, rows, room)
        planes = Planes(self._gradients, depths, steps)
        if self._turn - self._checked > 30 + 3 * len(low) or not self._step_nearby(planes):
            self._checked = self._turn
            self._check(planes, self._floor(planes))

    def _root(self) -> Floats | None:
        """The metric's Cholesky factor, unless rounding has spoilt it."""
        from scipy.linalg.lapack import dpotrf

        ridged = self._metric.copy()
        ridged.ravel()[:: len(ridged) + 1] += 1e-12 * ridged.trace()
        root, failed = dpotrf(ridged, lower=True)
        if failed:
            self._metric = np.diag(np.abs(self._metric.diagonal()))
        return None if failed else root

    def _step_nearby(self, planes: Planes) -> bool:
        root = self._root()
        if root is None or (step := planes.proximal(root * self._stretch**0.5, self._fall)) is None:
            return False
        if (length := np.abs(step).max()) > self._radius:
            step *= self._radius / length
            self._stretch *= self._radius / length
        return planes.fall(step) > 0.4 * self._accuracy * self.scale and self._move(planes, step)

    def _floor(self, planes: Planes) -> Floor | None:
        """Within a radius that grows until it no longer hides a descent."""
        while True:
            unit = float(np.clip(1e2 * self._fall, 1e-6 * self._radius, self._radius))
            floor = planes.floor(self._radius, unit) or planes.floor(self._radius, self._radius)
            if floor is None or floor.slope <= self._flat or self._radius > ENDLESS * self.scale:
                return floor
            if floor.depth > 10 * self._accuracy * self.scale:
                return floor
            self._radius *= 10

    def _check(self, planes: Planes, floor: Floor | None) -> None:
        """End the search, or take a step of the level method."""
        if floor is None:
            self.outcome = "stalled"
            return
        self.gap = floor.depth if floor.slope <= self._flat else np.inf
        if floor.depth / self._radius < 0.9 * self._least_depth:
            self._least_depth, self._progressed = floor.depth / self._radius, self._turn
        is_stuck = self._turn - self._progressed > 200 + 20 * len(self.best)
        if self.gap <= max(self._accuracy, is_stuck * ACCEPTED) * self.scale:
            self._polish(planes, floor)
            return
        self._stretch = min(10 * self._stretch, 1e30)
        step = None if is_stuck else planes.to_level(floor.depth / 2)
        if is_stuck or not (self._move(planes, step) or self._move(planes, floor.step / 2)):
            self.outcome = "optimal" if self.gap <= ACCEPTED * self.scale else "stalled"

    def _polish(self, planes: Planes, floor: Floor) -> None:
        """Two last trials settle more digits: a quasi-Newton step for a smooth minimum, and the
        planes' lowest point for a kink. Far off, that point is only one of many."""
        tangent, root = Planes(self._slope[None], np.zeros(1), planes.steps), self._root()
        newton = None if root is None else tangent.proximal(root, self._fall)
        self._last_trials = [
            self.trial
            for step in (floor.step, newton)
            if step is not None
            and 0 < np.abs(step).max() <= 1e-3 * self.scale
            and self._move(planes, step)
        ]
        self._is_last = True
        self._next_of_the_last()

    def _next_of_the_last(self) -> None:
        if self._last_trials:
            self.trial = self._last_trials.pop()
        else:
            self.outcome = "optimal"

    def _move(self, planes: Planes, step: Floats | None) -> bool:
        """Make it the next trial, if it stays in the region."""
        if step is None:
            return False
        low, high, trial = self._region.low, self._region.high, self.best + step
        margin = 1e-14 * np.abs(trial).max() + 1e-10 * np.abs(step).max()
        trial = np.where(trial - margin <= low, low, np.where(trial + margin >= high, high, trial))
        if holds := self._region.holds(trial):
            self.trial, self._fall = trial, max(planes.fall(step), 1e-16 * self.scale)
        return holds
