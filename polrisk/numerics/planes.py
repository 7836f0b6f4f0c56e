"""Planes below a convex function on a polytope, and the steps that they suggest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.numerics.polytope import Polytope, nearest
from polrisk.util.arrays import Floats


class Floor(NamedTuple):
    """The lowest point of the planes, within some radius."""

    step: Floats
    depth: float
    """Below the best value, as the multipliers prove it."""
    slope: float
    """At which the planes may fall further, beyond the radius."""


class Planes(NamedTuple):
    """Seen from the best point: f(best + step) ≥ f(best) − depth + gradient·step, for each."""

    gradients: Floats
    depths: Floats
    steps: Polytope

    def fall(self, step: Floats) -> float:
        """The most that the function can fall over a step."""
        return float((self.depths - self.gradients @ step).min())

    def proximal(self, root: Floats, fall: float) -> Floats | None:
        """The step `root`·z that makes the planes' height + |z|²/2 least. `fall` is a guess of
        what it gains, which lets the height be one more coordinate of a nearest point."""
        (low, high, rows, limits), count, weight = self.steps, len(self.depths), 10 * fall
        lifted = np.zeros((count + len(rows) + 2 * len(root), len(root) + 1))
        np.concatenate([self.gradients @ root, rows @ root, root, -root], out=lifted[:, :-1])
        lifted[:count, -1] = -(weight**0.5)
        point = nearest(lifted, np.concatenate([self.depths - weight, limits, high, -low]))
        return None if point is None else root @ point[:-1]

    def to_level(self, fall: float) -> Floats | None:
        """The shortest step after which all planes are `fall` below the best value."""
        step = self.steps.between(self.gradients, -np.inf, self.depths - fall).nearest()
        return step if step is not None and self.fall(step) >= fall / 2 else None

    def floor(self, radius: float, unit: float) -> Floor | None:
        """The solver works in `unit`, so that its tolerances can be kept far below the depth."""
        steps, reach, count = self.steps, radius / unit, len(self.depths)
        ends = steps.low / unit, steps.high / unit
        low = np.where(ends[0] > -100 * reach, ends[0], -reach)
        high = np.where(ends[1] < 100 * reach, ends[1], reach)
        rows = np.vstack([self.gradients, steps.rows])
        limits = np.concatenate([self.depths, steps.limits]) / unit
        lifted = np.column_stack([rows, -1.0 * (np.arange(len(rows)) < count)])
        model = Polytope(np.append(low, -np.inf), np.append(high, np.inf), lifted, limits)
        result = model.lowest(np.append(np.zeros(len(low)), 1))
        if result.status != 0:
            return None
        # Any multipliers prove a bound, whatever the solver's own accuracy.
        weights = np.maximum(-result.ineqlin.marginals, 0)
        weights /= weights[:count].sum()
        slope = weights @ rows
        end = np.where(slope > 0, low, high)
        is_open = end != np.where(slope > 0, *ends)
        depth = max(float(weights @ limits - slope @ end), 0) * unit
        return Floor(result.x[:-1] * unit, depth, float(np.abs(slope[is_open]).max(initial=0)))
