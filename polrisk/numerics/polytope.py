"""Bounds and linear constraints, and the two problems that a bundle method solves within them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from polrisk.util.arrays import Floats, row_dot

_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Polytope(NamedTuple):
    """The x with `low` ≤ x ≤ `high` and `rows`·x ≤ `limits`. An equation is two rows."""

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats

    def between(self, rows: Floats, least: Floats | float, most: Floats | float) -> Polytope:
        """With `least` ≤ `rows`·x ≤ `most` as well."""
        limits = np.concatenate([np.broadcast_to(end, len(rows)) for end in (most, -least)])
        kept = limits < np.inf
        return self._replace(
            rows=np.vstack([self.rows, np.vstack([rows, -rows])[kept]]),
            limits=np.concatenate([self.limits, limits[kept]]),
        )

    def scaled(self, unit: Floats | float) -> Polytope:
        """In the variables x / unit, with rows of length 1."""
        rows = self.rows * unit
        length = np.linalg.norm(rows, axis=1)
        length[length == 0] = 1
        return Polytope(
            self.low / unit, self.high / unit, rows / length[:, None], self.limits / length
        )

    def some_point(self) -> Floats | None:
        """The nearest to 0, or else any. None if there is none."""
        point = self.nearest()
        if point is not None and self.holds(point := np.clip(point, self.low, self.high)):
            return point
        point = self.extreme(np.zeros(len(self.low)))
        return point if point is not None and self.holds(point, 1e-9) else None

    def extreme(self, cost: Floats) -> Floats | None:
        """The point of the least cost·x, if there is one, whatever the size of the polytope."""
        room = np.concatenate([self.limits, -self.low, self.high])
        sizes = np.abs(room[np.isfinite(room) & (room != 0)])
        unit = -room.min() if room.min() < 0 else sizes.min() if len(sizes) else 1.0
        result = self.scaled(unit).lowest(cost / (np.abs(cost).max() or 1))
        return np.clip(result.x * unit, self.low, self.high) if result.status == 0 else None

    def holds(self, x: Floats, slack: float = 1e-11) -> bool:
        """Whether a point within the bounds keeps the constraints, but for rounding."""
        size = np.abs(self.rows).sum(axis=1) * np.abs(x).max() + np.abs(self.limits)
        return bool((self.rows @ x - self.limits <= slack * size).all())

    def lowest(self, cost: Floats) -> Any:
        """scipy's result for the least cost·x."""
        from scipy.optimize import linprog

        problem = cost, self.rows, self.limits, None, None, np.column_stack([self.low, self.high])
        result = linprog(*problem, method="highs-ds", options={"presolve": False, **_TIGHT})
        return result if result.status == 0 else linprog(*problem)

    def nearest(self) -> Floats | None:
        """The point nearest to 0, or None if none was found."""
        identity = np.eye(len(self.low))
        limits = np.concatenate([self.limits, self.high, -self.low])
        return nearest(np.vstack([self.rows, identity, -identity]), limits)


def nearest(rows: Floats, limits: Floats) -> Floats | None:
    """The shortest x with rows·x ≤ limits. Check what it gives."""
    from scipy.linalg.lapack import dgelsy

    length = np.sqrt(row_dot(rows, rows))
    kept = (limits < np.inf) & (length > 0)
    rows, limits = rows[kept] / length[kept, None], limits[kept] / length[kept]
    if not (depth := -limits.min(initial=0)) > 0:
        return np.zeros(rows.shape[1])
    # Rounding must not turn the two rows of an equation into a contradiction.
    excess = -np.minimum(limits, 1e30 * depth) / depth - 1e-9
    active = least_distance(rows, excess) > 0
    if not active.any():
        return None
    # Solving the active rows again keeps the digits that a narrow wedge costs the weights.
    system, size = rows[active], rows.shape[1]
    target = np.zeros(max(len(system), size))
    target[: len(system)] = limits[active]
    # LAPACK's QR, since NumPy's and scipy's own wrappers take longer than all the rest.
    pivots = np.zeros(size, dtype=np.int32)
    return dgelsy(system, target, pivots, 1e-13, 100 * (len(target) + 1))[1][:size]


def least_distance(normals: Floats, depth: Floats) -> Floats:
    """The multipliers, up to a factor, of the shortest x with normals·x + depth ≤ 0, by Lawson and
    Hanson's method."""
    from scipy.optimize import nnls

    system = np.concatenate([normals, depth[:, None]], axis=1)
    length = np.sqrt(row_dot(system, system))
    target = np.zeros(system.shape[1])
    target[-1] = 1
    try:
        return nnls(system.T / length, target, maxiter=30 * len(depth))[0] / length
    except RuntimeError:
        # Any weights give a true bound, if a weak one.
        return (depth == depth.max()).astype(np.float64)
