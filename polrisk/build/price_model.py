"""Fitting seasons and mean reversion to a price history.

The price, or its logarithm, is its season's level plus a gap. Each step keeps the share
`persistence` of the gap and adds a shock, whose size depends on the season that it leads into.
Without mean reversion nothing fades, and each season has a mean return in place of a level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.build.common import finite
from polrisk.build.price_history import History
from polrisk.build.seasons import Seasons
from polrisk.errors import TreeError, broken_rule, warn
from polrisk.util.arrays import Floats, Ints

LEAST_RETURNS = 3
"""In each season: with fewer, its mean takes up nearly all that its volatility is read from."""

DICKEY_FULLER = 2.57
"""A random walk's persistence falls this many standard errors below 1 in one history in ten."""


class PriceModel(NamedTuple):
    """The arrays have an entry for each season, and are in logarithms if `is_log`."""

    is_log: bool
    seasons: Seasons
    reverts: bool
    level: Floats
    """Zero without mean reversion."""
    growth: Floats
    """The mean growth of a step into the season. Zero with mean reversion."""
    persistence: float
    persistence_error: float
    volatility: Floats
    shocks: Floats
    """Those of the past, each divided by its season's volatility."""


def fitted(
    history: History,
    series: Floats,
    is_log: bool,
    every: int,
    seasons: Seasons,
    mean_reversion: bool,
    half_life: float | None,
) -> PriceModel:
    """`series` has the prices or their logarithms, with NaN where they are missing."""
    if half_life is not None and finite(half_life, "half_life") <= 0:
        raise TreeError(f"half_life must be a positive number of steps, not {half_life!r}.")
    known, count = ~np.isnan(series), seasons.number
    ends = every + np.flatnonzero(known[every:] & known[:-every])
    into = seasons.past[ends]
    returns = np.bincount(into, minlength=count)
    if len(few := np.flatnonzero(returns < LEAST_RETURNS)):
        rule = f"A season has fewer than {LEAST_RETURNS} returns of {history.name!r}"
        remedy = "Give a longer history, or fewer seasons."
        raise TreeError(
            broken_rule(rule, len(few), [str(s + 1) for s in few[:5]], remedy, "season")
        )
    level, growth, persistence, error = np.zeros(count), np.zeros(count), 1.0, np.nan
    if reverts := bool(mean_reversion) or half_life is not None:
        level = _means(series[known], seasons.past[known], count)
        gap = series - level[seasons.past]
        if half_life is None:
            noise = 8 * np.spacing(np.abs(series[known]).max())
            persistence, error = _persistence(gap[ends - every], gap[ends], every, noise)
        else:
            persistence = 0.5 ** (1 / half_life)
        shocks = gap[ends] - persistence * gap[ends - every]
    else:
        shocks = series[ends] - series[ends - every]
        growth = _means(np.expm1(shocks) if is_log else shocks, into, count)
    shocks -= _means(shocks, into, count)[into]
    volatility = np.sqrt(np.bincount(into, shocks**2, count) / (returns - 1))
    volatility[volatility <= 8 * np.spacing(np.abs(series[known]).max())] = 0
    live = volatility[into] > 0
    scaled = shocks[live] / volatility[into][live]
    return PriceModel(
        is_log, seasons, reverts, level, growth, persistence, error, volatility, scaled
    )


def _means(values: Floats, season: Ints, count: int) -> Floats:
    return np.bincount(season, values, count) / np.bincount(season, minlength=count)


def _persistence(before: Floats, after: Floats, every: int, noise: float) -> tuple[float, float]:
    """By least squares. Overlapping steps count as one in `every` for its standard error."""
    if np.abs(before).max() <= noise:
        return 0.0, 0.0
    slope = float(before @ after / (before @ before))
    error = float(np.sqrt(every * np.mean((after - slope * before) ** 2) / (before @ before)))
    remedy = "Give its half_life=, or leave mean reversion out."
    if abs(slope) >= 1:
        raise TreeError(
            f"The history shows no mean reversion: a gap from the mean is {slope:.4g} times as "
            f"large one step later. {remedy}"
        )
    if 1 - slope < DICKEY_FULLER * error:
        warn(
            f"The history cannot tell mean reversion from a random walk: a step keeps {slope:.3g} "
            f"of a gap from the mean, give or take {error:.2g}. The spread of distant prices may "
            f"be far too small. {remedy}"
        )
    return slope, error
