"""The parameters of a price history's model, as a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from polrisk.build.price_history import History, read_history
from polrisk.build.price_model import fitted
from polrisk.build.seasons import seasons_of
from polrisk.errors import TreeError
from polrisk.util.arguments import flag, whole_number
from polrisk.util.arrays import Floats


def fit_history(
    series: Any,
    *,
    value: str | None = None,
    date: str | Sequence[str] | None = None,
    every: int = 1,
    returns: Literal["log", "absolute"] = "log",
    seasons: int | str | None = None,
    mean_reversion: bool = False,
    half_life: float | None = None,
    drop_missing: bool = False,
    missing: float | Sequence[float] | None = None,
) -> pl.DataFrame:
    """The model that `from_history` fits with the same arguments, as a row for each `season`.

    `seasons` is "month", "quarter" or "week", or the number of rows in a cycle, whose season 1 is
    the first row's. A step into a season has a shock of the standard deviation `volatility`.

    With `mean_reversion`, a step keeps the share `persistence` of the price's gap from its season's
    `level`. That share has the standard error `persistence_error`, and halves a gap in `half_life`
    steps, which you may give instead. Without, each season has a mean `growth`.

    >>> prices = [4, 8, 5, 9, 3, 7, 4, 8]
    >>> pr.fit_history(prices, seasons=2, half_life=1, returns="absolute")["level"].to_list()
    [4.0, 8.0]
    """
    is_log, every = takes_logs(returns), whole_number(every, "every")
    drop_missing = flag(drop_missing, "drop_missing")
    mean_reversion = reverts(mean_reversion)
    history = read_history(series, value, date, missing)
    observed, cycle = observed_prices(history, is_log, drop_missing), seasons_of(history, seasons)
    fit = fitted(history, observed, is_log, every, cycle, mean_reversion, half_life)
    with np.errstate(all="ignore"):
        reversion = {
            "level": np.exp(fit.level) if is_log else fit.level,
            "persistence": fit.persistence,
            "persistence_error": fit.persistence_error,
            "half_life": np.log(0.5) / np.log(abs(fit.persistence)),
        }
    columns = {"season": np.arange(cycle.number) + 1, "volatility": fit.volatility}
    return pl.DataFrame(columns | (reversion if fit.reverts else {"growth": fit.growth})).fill_nan(
        None
    )


def reverts(mean_reversion: object) -> bool:
    try:
        return flag(mean_reversion, "mean_reversion", TreeError)
    except TreeError as error:
        raise TreeError(f"{error} To set its speed, give half_life= in steps.") from None


def takes_logs(returns: str) -> bool:
    if returns not in ("log", "absolute"):
        raise TreeError(f'returns must be "log" or "absolute", not {returns!r}.')
    return returns == "log"


def observed_prices(history: History, is_log: bool, drop_missing: bool) -> Floats:
    """The prices or their logarithms, with NaN where they may be missing."""
    prices, name = history.prices, history.name
    history.refuse(np.isinf(prices), f"The price {name!r} is infinite", "Correct it.")
    if not drop_missing:
        remedy = "Fill it in, or pass drop_missing=True to leave out the returns from and to it."
        history.refuse(history.is_blank, f"The price {name!r} is missing", remedy)
    if is_log:
        rule = f"The price {name!r} is zero or negative, and has no log return"
        history.refuse(prices <= 0, rule, 'Pass returns="absolute" to use differences.')
    return np.log(prices) if is_log else prices
