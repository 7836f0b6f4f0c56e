"""The simplest function of several variables that the points support.

It is a linear part, plus curves along directions that are searched for, plus a surface over the
two leading directions. Each term needs evidence that it is more than noise.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polrisk.numerics.pursuit_search import Fit, Search
from polrisk.numerics.spline import fit_curve
from polrisk.util.arrays import Floats, Ints


def pursue(
    features: Floats, views: list[Ints], y: Floats, weight: Floats, hints: Sequence[Floats] = ()
) -> tuple[Fit, Floats]:
    """A fit, and its values at the points. `hints` are directions worth trying."""
    if len(features) == 1:
        return _along(np.ones(1), features, y, weight)
    step = search_step(len(y), len(features))
    some = [np.ascontiguousarray(values[..., ::step]) for values in (features, y, weight)]
    search = Search(some[0], views, some[1], some[2])
    search.add_curves(hints)
    if step == 1:
        return search.finished(y, search.plane())
    return _refitted(search.fit, search.plane(), features, views, y, weight)


def refit(
    like: Fit, features: Floats, views: list[Ints], y: Floats, weight: Floats
) -> tuple[Fit, Floats]:
    """As `pursue`, but along the directions of a fit to other points."""
    plane = None if like.surface is None else like.surface[0]
    return _refitted(like, plane, features, views, y, weight)


def _refitted(
    like: Fit, plane: Floats | None, features: Floats, views: list[Ints], y: Floats, weight: Floats
) -> tuple[Fit, Floats]:
    if len(like.directions) == 1 and plane is None and not like.slopes.any():
        return _along(like.directions[0], features, y, weight)
    start = Fit(0.0, like.slopes, [*like.directions], [*like.curves])
    return Search(features, views, y, weight, start).finished(y, plane)


def search_step(points: int, features: int) -> int:
    """Directions are searched among every so many points, and the curves then fitted to all."""
    return max(round(points / max(45 * points**0.5, 600 * features)), 1)


def _along(direction: Floats, features: Floats, y: Floats, weight: Floats) -> tuple[Fit, Floats]:
    curve, fitted = fit_curve(direction @ features, y, weight)
    return Fit(0.0, 0 * direction, [direction], [curve]), fitted
