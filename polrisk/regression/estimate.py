"""Today's risk with an interval, from the same sweep on quarters of the paths.

Each quarter has a fit of its own, so their spread holds the fit's error with the sample's.
Their mean differs from the whole sample's risk by a bias that fades with more paths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.regression.sweep import Forms
from polrisk.regression.valuation import Valuation
from polrisk.util import progress

PARTS = 4
SHUFFLES = 3
CHEAP_SHUFFLES = 25
"""Where no regression is needed."""

ALLOWANCE = 0.01
"""Of the risk above the mean, for the part of a fit's error that more paths do not cure."""


class Estimate(NamedTuple):
    risk: float
    expected_loss: float
    standard_error: float | None
    low: float | None
    high: float | None
    reliable: bool
    reason: str | None


def estimate_of(valuation: Valuation, place: int, level: float, seed: int) -> Estimate:
    from scipy.special import stdtrit

    sample = valuation.paths.books[place].sample
    is_fitted = valuation.horizons[place] > 1 and not valuation.problem.is_static
    forms: dict[int, Forms] = {}
    risk, reasons = valuation.checked(place, forms)
    mean, paths = valuation.expected_loss(place), len(sample.weight)
    if paths < 2 * PARTS:
        return Estimate(risk, mean, None, None, None, False, " ".join(reasons))
    rng = np.random.default_rng(seed)
    risks = np.empty((SHUFFLES if is_fitted else CHEAP_SHUFFLES, PARTS))
    for shuffle, found in enumerate(risks):
        part_of = rng.permutation(paths) % PARTS
        for part in range(PARTS):
            progress.report("Finding the interval", (shuffle * PARTS + part) / risks.size)
            quarter = sample.subset(np.flatnonzero(part_of == part))
            # Searching for directions is slow, and adds to the bias far more than to the spread.
            found[part] = valuation.today(place, quarter, forms if shuffle else None)
    error = float(np.sqrt(risks.var(axis=1, ddof=1).mean() / PARTS))
    # A bias that falls with the root of the paths is, for the whole sample, half of a quarter's.
    bias = (
        max(abs(risks[0].mean() - risk) * is_fitted, abs(risks.mean() - risk))
        + ALLOWANCE * abs(risk - mean) * is_fitted
    )
    reach = float(stdtrit(len(risks) * (PARTS - 1), (1 + level) / 2) * error + bias)
    reason = " ".join(reasons) or None
    return Estimate(risk, mean, error, risk - reach, risk + reach, not reasons, reason)
