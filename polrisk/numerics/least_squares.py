"""Weighted least squares, and tests of whether a term belongs in a fit.

Columns are the rows of their array, so that each lies in one piece of memory.
"""

from __future__ import annotations

import math

import numpy as np

from polrisk.util.arrays import Bools, Floats

SURPRISE = 5.0
"""Noise alone passes for evidence with a chance below e^−SURPRISE, and usually far below."""

COLLINEAR = 1e-11
"""A combination of columns with less than this share of their variance is taken to be zero."""


def is_evident(chi_squared: float, freedom: float) -> bool:
    """Whether a statistic is beyond Laurent and Massart's bound on the tail of its law."""
    return chi_squared > freedom + 2 * math.sqrt(freedom * SURPRISE) + 2 * SURPRISE


def centred(columns: Floats, weight: Floats) -> Floats:
    return columns - (columns @ weight / weight.sum())[..., None]


def whitening(gram: Floats, least: float = COLLINEAR) -> Floats:
    """W with W·gram·Wᵀ = I, and a row for each direction in which the columns vary."""
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 0, size, np.inf)
    variance, directions = np.linalg.eigh(gram / np.outer(size, size))
    kept = variance > least
    return (directions[:, kept] / np.sqrt(variance[kept])).T / size


def coefficients(columns: Floats, y: Floats, weight: Floats, least: float = COLLINEAR) -> Floats:
    """Of the best fit by centred `columns`, which may be collinear."""
    weighted = columns * weight
    white = whitening(weighted @ columns.T, least)
    return white.T @ (white @ (weighted @ y))


def score_test(columns: Floats, residual: Floats, weight: Floats) -> tuple[float, int]:
    """The χ² for adding centred `columns` to a fit, and its freedom. The noise may be uneven."""
    scores = columns * (weight * residual)
    white = whitening(scores @ scores.T)
    parts = white @ scores.sum(axis=1)
    return float(parts @ parts), len(parts)


def beyond(columns: Floats, known: Floats, weight: Floats) -> tuple[Floats, Bools]:
    """What centred columns `known` leave of those centred `columns` that they do not span."""
    rest = columns - coefficients(known, columns.T, weight).T @ known
    kept = (rest * rest) @ weight > COLLINEAR * ((columns * columns) @ weight)
    return rest if kept.all() else rest[kept], kept
