"""A smooth surface through noisy points, for what two variables do together."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from polrisk.numerics.least_squares import is_evident
from polrisk.numerics.spline import QUIET, Knots
from polrisk.util.arrays import Floats, Ints, sums_by

MOST_INTERVALS = 24
SHRINK = 1e-4
"""Where no point lies the surface fades to zero: this much of a height counts as roughness."""


@dataclass(frozen=True)
class Surface:
    """Bilinear on each cell of a grid, and level beyond it."""

    knots: tuple[Knots, Knots]
    heights: Floats
    freedom: float

    def __call__(self, points: Floats) -> Floats:
        return _blend(self.heights, *_corners(self.knots, points))


def fit_surface(points: Floats, y: Floats, weight: Floats) -> tuple[Surface, Floats] | None:
    """A surface over 2 × n `points` and its heights at them, unless `y` looks like noise."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    intervals = min(int(1.8 * len(y) ** 0.25), MOST_INTERVALS)
    knots = Knots.among(points[0], intervals), Knots.among(points[1], intervals)
    shape = len(knots[0].at), len(knots[1].at)
    cell, offsets, shares = corners = _corners(knots, points)
    total = functools.partial(sums_by, cell, length=shape[0] * shape[1])

    def around(values: Floats) -> Floats:
        near = [np.abs(np.subtract.outer(*[np.arange(count)] * 2)) <= 1 for count in shape]
        return (near[0] @ total(values).reshape(shape) @ near[1]).take(cell)

    squares = (weight * y) ** 2
    usual = squares.sum() / weight.sum()
    precision = weight / np.maximum(around(squares) / around(weight), 10 * QUIET * usual)
    roughness = _roughness(shape)
    gram, moment = np.zeros(roughness.shape), np.zeros(roughness.shape[1])
    for corner, (offset, share) in enumerate(zip(offsets, shares, strict=True)):
        weighted = precision * share
        moment += np.roll(total(weighted * y), offset)
        for other, other_share in zip(offsets[corner:], shares[corner:], strict=True):
            gram[other - offset] += np.roll(total(weighted * other_share), offset)

    def log_determinant(root: Floats) -> float:
        return 2 * np.log(root[0]).sum()

    prior = log_determinant(cholesky_banded(roughness, lower=True))
    fits = []
    for stiffness in gram[0].mean() * 10.0 ** np.arange(-3, 4):
        root = cholesky_banded(gram + stiffness * roughness, lower=True, check_finite=False)
        heights = cho_solve_banded((root, True), moment, check_finite=False)
        price = log_determinant(root) - prior - len(moment) * np.log(stiffness)
        fits.append((heights @ moment - price, price, heights))
    gain, price, heights = max(fits, key=lambda fit: fit[0])
    if not is_evident(gain, 1):
        return None
    fitted = _blend(heights, *corners)
    excess = weight @ fitted / weight.sum()
    # Each parameter that the points settle costs about 3 of the price.
    return Surface(knots, heights - excess, min(price / 3, len(moment))), fitted - excess


def _corners(knots: tuple[Knots, Knots], points: Floats) -> tuple[Ints, list[int], list[Floats]]:
    """Each point's first corner, the steps from it to all four, and their shares in the point."""
    (row, down), (column, across) = knots[0].locate(points[0]), knots[1].locate(points[1])
    down, across, width = down.clip(0, 1), across.clip(0, 1), len(knots[1].at)
    shares = [a * b for a in (1 - down, down) for b in (1 - across, across)]
    return row * width + column, [0, 1, width, width + 1], shares


def _blend(heights: Floats, cell: Ints, offsets: list[int], shares: list[Floats]) -> Floats:
    parts = [heights[step:].take(cell) * share for step, share in zip(offsets, shares, strict=True)]
    return sum(parts[1:], parts[0])


@functools.lru_cache(maxsize=16)
def _roughness(shape: tuple[int, int]) -> Floats:
    """The thin-plate penalty on the grid, as the lower bands of its matrix."""

    def squared(count: int, order: int) -> Floats:
        differences = np.diff(np.eye(count), order, axis=0)
        return differences.T @ differences

    full = SHRINK * np.eye(shape[0] * shape[1])
    for order, times in enumerate([1, 2, 1]):
        full += times * np.kron(squared(shape[0], order), squared(shape[1], 2 - order))
    bands = range(min(2 * shape[1] + 1, len(full)))
    return np.array([np.pad(np.diag(full, -band), (0, band)) for band in bands])
