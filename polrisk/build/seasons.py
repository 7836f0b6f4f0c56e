"""The season of each row of a price history, and of the steps after it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.build.price_history import History
from polrisk.build.text_dates import as_dates
from polrisk.errors import TreeError
from polrisk.util.arguments import whole_number
from polrisk.util.arrays import Ints

CALENDAR = {"quarter": 4, "month": 12, "week": 52}


class Seasons(NamedTuple):
    """Counted from 0."""

    number: int
    past: Ints
    after: Callable[[int, Ints], Ints]
    """From a row and numbers of rows after it, to their seasons."""


def seasons_of(history: History, seasons: int | str | None) -> Seasons:
    """`seasons` is a part of the calendar year, or the number of rows in a cycle."""
    if isinstance(seasons, str):
        return _by_calendar(history, seasons)
    count = 1 if seasons is None else whole_number(seasons, "seasons")
    if count > len(history.prices):
        raise TreeError(f"There are {count:,} seasons, but only {len(history.prices):,} prices.")
    if count > 1 and (gaps := _gaps(history)) is not None:
        history.refuse(
            np.append(False, gaps > 1.5 * np.median(gaps)),
            f"seasons={count} counts rows, but dates are skipped before these",
            'Go by the calendar with seasons="month", or give each date a row.',
        )
    past = np.arange(len(history.prices)) % count
    return Seasons(count, past, lambda row, rows: (row + rows) % count)


def _gaps(history: History) -> np.ndarray | None:
    if (dates := as_dates(history.dates)) is not None:
        return np.diff(dates.dt.epoch("ms").to_numpy())
    return None


def _by_calendar(history: History, part: str) -> Seasons:
    if part not in CALENDAR:
        raise TreeError(
            f'seasons must be "month", "quarter", "week" or the rows in a cycle, not {part!r}.'
        )
    if (dates := as_dates(history.dates)) is None or len(dates) < 2:
        raise TreeError(
            f"seasons={part!r} needs one column of dates. Without, give the number of rows in a "
            f"cycle, such as seasons={CALENDAR[part]}."
        )
    local = dates.dt.replace_time_zone(None).cast(pl.Datetime("ms")).to_numpy()
    months = local.astype("datetime64[M]")
    months_apart = np.diff(months.astype(np.int64))

    def after(row: int, rows: Ints) -> Ints:
        if months_apart.min() > 0 and part != "week":
            return _part_of_year(months[row] + rows * int(np.median(months_apart)), part)
        # The mean gap allows for weekends and holidays.
        pace = (local[-1] - local[0]).astype(np.float64) / (len(local) - 1)
        return _part_of_year(local[row] + np.rint(rows * pace).astype("timedelta64[ms]"), part)

    return Seasons(CALENDAR[part], _part_of_year(local, part), after)


def _part_of_year(dates: np.ndarray, part: str) -> Ints:
    if part == "week":
        day = (dates.astype("datetime64[D]") - dates.astype("datetime64[Y]")).astype(np.int64)
        return np.asarray(np.minimum(day // 7, 51))
    return np.asarray(dates.astype("datetime64[M]").astype(np.int64) % 12 * CALENDAR[part] // 12)
