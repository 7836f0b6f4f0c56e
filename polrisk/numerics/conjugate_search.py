"""One node's search for the losses at which a model gains most over the risk.

It minimises risk(L) − q·L + slack × |L|. The last term lets q lie outside the measure's set by the
slack, so that rounding cannot exclude a model on its boundary, and is left out of the result.
BFGS gets near the minimum quickly, even across kinks. A level method finishes, and proves it.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from polrisk.numerics.cutting_planes import Cut, Cuts
from polrisk.util.arrays import Floats

Result = TypeVar("Result")
Search: TypeAlias = Generator[Floats, tuple[float, Floats, float], Result]
"""Yields losses to try, so that many searches share each call of the kernel. It is sent the gain
q·L − risk(L) there, a worst-case model less q, and that model's penalty."""


class Descent:
    def __init__(self, width: int, slack: float, coherent: bool) -> None:
        self.slack, self.coherent, self.cuts = slack, coherent, Cuts(width)
        self.centre, self.least, self.gain = np.zeros(width), np.inf, np.nan

    def run(self) -> Search[float]:
        """The greatest gain. Where there is none, `centre` runs off for the caller to see."""
        value, slope = yield from self._visit(self.centre)
        if value == np.inf:
            return np.nan
        if not self.coherent and np.linalg.norm(slope) > self.slack:
            yield from self._bfgs(-slope / np.linalg.norm(slope))
        yield from self._levels()
        return 0.0 if self.coherent else self.gain + 0.0

    def _tolerance(self) -> float:
        return self.slack * (abs(self.least) + float(np.linalg.norm(self.centre)) + 1e-3) / 20

    def _visit(self, point: Floats) -> Search[tuple[float, Floats]]:
        gain, normal, penalty = yield point
        if not np.isfinite(gain + penalty):
            return np.inf, normal
        size = float(np.linalg.norm(point))
        value, slope = self.slack * size - gain, normal + self.slack * point / (size or 1)
        self.cuts.add(Cut(np.zeros_like(point), -penalty, slope))
        if value < self.least:
            self.centre, self.least, self.gain = point, value, gain
        return value, slope

    def _bfgs(self, point: Floats) -> Search[None]:
        value, slope = yield from self._visit(point)
        inverse = identity = np.eye(len(point))
        for _ in range(100 + 30 * len(point) if value < np.inf else 0):
            direction = -inverse @ slope
            fall, short, long, length = -float(direction @ slope), 0.0, np.inf, 1.0
            for _ in range(40):
                if not fall * (long - short) > self._tolerance() / 1e4 or not slope.any():
                    return
                there, next_slope = yield from self._visit(point + length * direction)
                if there > value - 1e-4 * length * fall:
                    long = length
                elif direction @ next_slope < -0.9 * fall:
                    short = length
                else:
                    break
                length = 4 * length if long == np.inf else (short + long) / 2 if short else long / 4
            else:
                return
            step, change = length * direction, next_slope - slope
            if inverse is identity:
                inverse = identity * (step @ change) / (change @ change)
            mixer = identity - np.outer(step, change) / (step @ change)
            inverse = mixer @ inverse @ mixer.T + np.outer(step, step) / (step @ change)
            point, value, slope = point + step, there, next_slope

    def _levels(self) -> Search[None]:
        """Aim some way below the best value, until the cuts show that it cannot be beaten."""
        aim, radius = 0.0, max(float(np.linalg.norm(self.centre)), 1.0)
        while True:
            tolerance = self._tolerance()
            aim = max(aim, tolerance)
            level, found = self.least - aim, self.cuts.project(self.centre, self.least - aim)
            if found.slope <= self.slack / 4 and found.excess > 0:
                if aim - found.excess <= tolerance:
                    return
                aim = (aim - found.excess) / 2
            elif found.distance > radius and aim > tolerance:
                aim /= 3
            else:
                step = found.step
                while (value := (yield from self._visit(self.centre + step))[0]) == np.inf:
                    step = step / 4
                if value < level + aim / 2:
                    aim, radius = 3 * aim, max(radius, 4 * float(np.linalg.norm(step)))
