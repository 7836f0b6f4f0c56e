"""Linear lower bounds on a convex function, and the nearest point where all are below a level.

This is the step of a level method. The weights that come with it average the bounds into one,
which proves how low the function can go whatever the solver's own accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polrisk.numerics.polytope import least_distance
from polrisk.util.arrays import Bools, Floats, row_dot


class Projection(NamedTuple):
    step: Floats
    """From the centre to the nearest point. Meaningless where `slope` is about zero."""
    excess: float
    slope: float
    """The function is at least level + excess − slope × the distance from the centre, for cuts
    that are not walls."""

    @property
    def distance(self) -> float:
        """The level is not reached any nearer to the centre than this."""
        return self.excess / self.slope if self.slope else np.inf


class Cut(NamedTuple):
    """f(x) ≥ value + normal·(x − origin), or for a wall, 0 ≥ that."""

    origin: Floats
    value: float
    normal: Floats
    error: Floats | float = 0.0
    """Of each entry of the normal. It weakens the cut as the search moves away from its origin."""
    wall: bool = False


class Cuts:
    """The `lasting` cuts, and the others that are recent or in use."""

    def __init__(self, width: int, lasting: Sequence[Cut] = ()) -> None:
        self._vectors, self._numbers = np.empty((0, 3, width)), np.empty((0, 2))
        self._used = np.empty(0, dtype=np.bool_)
        self._room, self._lasting = 40 + 8 * width, len(lasting)
        for cut in lasting:
            self.add(cut)

    def add(self, cut: Cut) -> None:
        keep: Bools | slice = slice(None)
        if len(self._used) >= self._room:
            keep = self._used.copy()
            keep[: self._lasting] = keep[-self._room // 2 :] = True
        vectors = [cut.origin, cut.normal, np.zeros_like(cut.normal) + cut.error]
        self._vectors = np.concatenate([self._vectors[keep], [vectors]])
        self._numbers = np.concatenate([self._numbers[keep], [[cut.value, not cut.wall]]])
        self._used = np.append(self._used[keep], True)

    def project(self, centre: Floats, level: float) -> Projection:
        (origins, normals, errors), (values, is_bound) = (
            self._vectors.swapaxes(0, 1),
            self._numbers.T,
        )
        away = centre - origins
        excess = values - level * is_bound + row_dot(normals, away) - row_dot(errors, np.abs(away))
        if excess.max() <= 0:
            return Projection(np.zeros(len(centre)), 0.0, 1.0)
        length = np.maximum(np.linalg.norm(normals, axis=1), 1e-150)
        units, depth = normals / length[:, None], excess / length
        weights = least_distance(units, depth / depth.max())
        self._used = weights > 0
        # Solving the active cuts again keeps the digits that a narrow wedge costs the weights.
        step = np.linalg.lstsq(units[self._used], -depth[self._used], rcond=1e-14)[0]
        weights /= length
        weights /= weights @ is_bound or 1.0
        return Projection(step, float(weights @ excess), float(np.linalg.norm(weights @ normals)))


def nearest_blend(points: Floats) -> Floats:
    """The weights of the point of the convex hull of the rows that is nearest to 0."""
    weights = least_distance(points, np.ones(len(points)))
    return weights / weights.sum()
