"""Weighted least squares, and tests of whether a term belongs in a fit.

Columns are the rows of their array, so that each lies in one piece of memory.
"""

from __future__ import annotations

import math

import numpy as np

from polrisk.util.arrays import Floats

SURPRISE = 5.0
"""Noise alone passes for evidence with a chance below e^−SURPRISE, and usually far below."""

COLLINEAR = 1e-11
"""A combination of columns with less than this share of their variance is taken to be zero."""

NEW = 1e-7
"""A combination adds nothing to others that leave less than this share of it unexplained."""


def is_evident(chi_squared: float, freedom: float) -> bool:
    """Whether a statistic is beyond Laurent and Massart's bound on the tail of its law."""
    return chi_squared > freedom + 2 * math.sqrt(freedom * SURPRISE) + 2 * SURPRISE


def effective_count(weight: Floats) -> float:
    """How many equally weighted points would give a mean as exact."""
    return float(weight.sum() ** 2 / (weight @ weight))


def centred(columns: Floats, weight: Floats) -> Floats:
    return columns - (columns @ weight / weight.sum())[..., None]


def whitening(gram: Floats, least: float = COLLINEAR) -> Floats:
    """W with W·gram·Wᵀ = I, and a row for each direction in which the columns vary."""
    size = np.sqrt(np.abs(np.diag(gram)))
    size = np.where(size > 0, size, np.inf)
    variance, directions = np.linalg.eigh(gram / np.outer(size, size))
    kept = variance > least
    return (directions[:, kept] / np.sqrt(variance[kept])).T / size


def coefficients(columns: Floats, y: Floats, weight: Floats, least: float = COLLINEAR) -> Floats:
    """Of the best fit by centred `columns`, which may be collinear."""
    white = whitening(_gram(columns, weight), least)
    return white.T @ (white @ (columns @ (weight * y)))


class Design:
    """Columns, centred, with their Gram matrix. A *span* is rows of combinations of them."""

    def __init__(self, columns: Floats, weight: Floats) -> None:
        self.weight, self.middle = weight, columns @ weight / weight.sum()
        self.columns = columns - self.middle[:, None]
        self.gram = _gram(self.columns, weight)
        self.axes = np.eye(len(columns))

    def basis(self, span: Floats, beyond: Floats | None = None) -> Floats:
        """Orthonormal combinations for what `span` adds to `beyond`."""
        span = whitening(span @ self.gram @ span.T) @ span
        if beyond is None or not len(span):
            return span
        known = self.basis(beyond)
        span = span - (span @ self.gram @ known.T) @ known
        variance, directions = np.linalg.eigh(span @ self.gram @ span.T)
        kept = variance > NEW
        return (directions[:, kept] / np.sqrt(variance[kept])).T @ span

    def moments(self, y: Floats) -> Floats:
        return self.columns @ (self.weight * y)

    def score_test(self, basis: Floats, residual: Floats) -> tuple[float, int]:
        """The χ² for adding `basis` to a fit, and its freedom. The noise may be uneven."""
        if not len(basis):
            return 0.0, 0
        scores = self.columns * (self.weight * residual)
        parts = whitening(basis @ (scores @ scores.T) @ basis.T) @ basis @ scores.sum(axis=1)
        return float(parts @ parts), len(parts)


def unexplained(columns: Floats, known: Floats, weight: Floats) -> Floats:
    """For each of `columns`, the weighted sum of squares that a line in `known` leaves."""
    rest = centred(columns, weight)
    if len(known):
        design = Design(known, weight)
        basis = design.basis(design.axes) @ design.columns
        rest = rest - (rest * weight) @ basis.T @ basis
    return (rest * rest) @ weight


def _gram(columns: Floats, weight: Floats) -> Floats:
    if weight.min() == weight.max():
        return columns @ columns.T * weight[0]
    rooted = columns * np.sqrt(weight)
    return rooted @ rooted.T
