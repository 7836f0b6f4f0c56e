"""Allowances for rounding that solvers and measures share."""

from __future__ import annotations

import numpy as np

from polrisk.util.arrays import Bools, Floats

SLACK = 1e-9
"""How far a model may lie outside a measure's set, relatively, and still count as inside."""


ROUNDING = 1e-12
"""What rounding may add to a quantity of about 1 that is summed over many children."""


def beyond(size: Floats, limit: Floats) -> Bools:
    """Whether a model's distance from p is over its limit, by more than rounding explains."""
    return size > limit * (1 + SLACK) + ROUNDING


EPSILON = float(np.finfo(np.float64).eps)


TINY = float(np.finfo(np.float64).tiny)
"""Stands in for a probability of 0 in a denominator."""
