"""A price history as numbers in order of time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.build.common import as_array, as_table, finite, is_array, named, some
from polrisk.build.labels import labelled
from polrisk.build.path_layouts import LABEL, STAGE, YEAR, called
from polrisk.build.source_columns import numbers_in
from polrisk.build.text_dates import as_dates
from polrisk.build.time_order import time_keys
from polrisk.errors import TreeError, broken_rule, warn
from polrisk.tables.figures import pattern_of
from polrisk.tables.names import unpatterned
from polrisk.tables.numbers import is_missing, share_of_numbers
from polrisk.util.arrays import Bools, Floats, as_expr, is_numeric

DAY = 86_400_000
DATE = rf"{STAGE}|{YEAR}|.*date|datum|fecha"
PLACEHOLDERS = (
    0,
    -1,
    *(sign * n for n in (99, 99.9, 99.99, 999, 999.9, 9999, 99999) for sign in (-1, 1)),
)
"""What exports write where they have no value."""


class History(NamedTuple):
    name: str
    prices: Floats
    dates: pl.Series
    is_declared: Bools | None = None
    """Which prices are missing because the user said that their value means so."""

    @property
    def is_blank(self) -> Bools:
        is_nan = np.isnan(self.prices)
        return is_nan if self.is_declared is None else is_nan & ~self.is_declared

    def complaint(self, broken: Bools, rule: str, remedy: str) -> str:
        rows = np.flatnonzero(broken)
        return broken_rule(rule, len(rows), labelled(self.dates, rows), remedy)

    def refuse(self, broken: Bools, rule: str, remedy: str) -> None:
        if broken.any():
            raise TreeError(self.complaint(broken, rule, remedy))


def read_history(
    source: Any,
    value: str | None,
    date: str | Sequence[str] | None,
    missing: float | Sequence[float] | None = None,
) -> History:
    """`missing` is what stands for no price."""
    history = _in_order(source, value, date)
    if missing is None:
        _warn_of_placeholders(history)
        return history
    listed = missing if isinstance(missing, list | tuple) else [missing]
    is_declared = np.isin(history.prices, [finite(number, "missing") for number in listed])
    prices = np.where(is_declared, np.nan, history.prices)
    return history._replace(prices=prices, is_declared=is_declared)


def _in_order(source: Any, value: str | None, date: str | Sequence[str] | None) -> History:
    if is_array(source):
        prices = as_array(source, "Prices")
        if prices.ndim != 1:
            raise TreeError(f"A history is one flat list of prices, not of shape {prices.shape}.")
        source = pl.Series(named([value or "value"], None, "value")[0], prices)
    frame = as_table(source, "A history", value, date)
    if frame.is_empty():
        raise TreeError("The history has no prices.")
    if value is not None:
        named([value], frame, "value")
    dates = _date_columns(frame, value) if date is None else named(date, frame, "date")
    value = _price_column(frame, dates) if value is None else value
    prices = numbers_in(frame, value, source)
    if not dates:
        return History(value, prices, pl.Series("row", np.arange(len(prices)) + 1))
    keys = np.array([_keys(unpatterned(frame[name])) for name in dates])
    order = np.lexsort(keys[::-1])
    labels = unpatterned(frame[dates[0]])
    if len(dates) > 1:
        labels = frame.select(date=pl.concat_str(map(as_expr, dates), separator=" ")).to_series()
    history = History(value, prices[order], labels.gather(order))
    repeats = np.append(False, (np.diff(keys[:, order]) == 0).all(axis=0))
    history.refuse(repeats, "The date is repeated", "Keep one price for each date.")
    if len(dates) == 1:
        _warn_of_gaps(history)
    return history


def _price_column(frame: pl.DataFrame, dates: list[str]) -> str:
    others = [name for name in frame.columns if name not in dates]
    numbers = [name for name in others if _has_numbers(unpatterned(frame[name]))]
    found = [name for name in numbers if not called(LABEL, [name])] or numbers
    is_date = frame.width == 1 and (called(DATE, others) or as_dates(frame.to_series()) is not None)
    if not found or is_date:
        raise TreeError(
            f"There is no column of prices: {some(frame.columns)} holds only dates or text. Add "
            "the prices, or correct them."
        )
    if len(found) > 1:
        raise TreeError(f"Name the prices with value=. The columns are {some(frame.columns)}.")
    return found[0]


def _has_numbers(column: pl.Series) -> bool:
    """Prices with one bad cell are text, and must not be passed over for another column."""
    if column.dtype == pl.String:
        return share_of_numbers(column) > 0 and not is_missing(column).all()
    return is_numeric(column.dtype)


def _may_be_newest_first(column: pl.Series) -> bool:
    """Whole numbers that fall from row to row, as a spreadsheet's serial dates may."""
    return column.dtype.is_integer() and len(column) > 2 and bool((column[1:] < column[:-1]).all())


def _date_columns(frame: pl.DataFrame, value: str | None) -> list[str]:
    others = [name for name in frame.columns if name != value]
    if frame.width == 1:
        return []
    found = [name for name in others if as_dates(frame[name]) is not None]
    found = found or called(DATE, others)
    # Text beside the prices is most likely dates that we cannot read.
    found = found or [
        n for n in others if not is_numeric(frame[n].dtype) and frame[n].n_unique() > 1
    ]
    if not found:
        odd = [n for n in called(LABEL, others) if not unpatterned(frame[n]).is_sorted()]
        odd += [n for n in others if value is not None and _may_be_newest_first(frame[n])]
        if odd:
            raise TreeError(
                f"Column {odd[0]!r} is out of order. Pass date={odd[0]!r} to sort the prices by "
                "it, or pass the prices alone, oldest first."
            )
    if len(found) > 1:
        raise TreeError(
            f"The dates could be in any of {some(found)}. Name them with date=, which also takes "
            "several columns, such as the year and then the month."
        )
    return found


def _keys(dates: pl.Series) -> Floats:
    rows = History(dates.name, np.empty(0), pl.Series("row", np.arange(len(dates)) + 1))
    rows.refuse(dates.is_null().to_numpy(), f"The date {dates.name!r} is missing", "Fill it in.")
    keys = time_keys(dates)
    if keys is None or np.isnan(keys).any():
        patterns = [pattern_of(str(label)) for label in dates]
        usual = Counter(patterns).most_common(1)[0][0]
        odd = [row for row, pattern in enumerate(patterns) if pattern != usual]
        shown = f"{dates[odd[0]]!r} in row {odd[0] + 1}" if odd else some(dates.head(6).to_list())
        raise TreeError(
            f"Column {dates.name!r} ({shown}) cannot be read as dates "
            "throughout, so the prices have no order. Write them as year-month-day, or pass the "
            "prices alone, oldest first."
        )
    return keys


def _warn_of_gaps(history: History) -> None:
    """Weekends and market closures are usual in daily prices; a skipped month is not."""
    if (dates := as_dates(history.dates)) is None or len(dates) < 3:
        return
    gaps = np.diff(dates.dt.epoch("ms").to_numpy())
    usual = np.median(gaps)
    wide = np.append(False, gaps > (1.5 * usual if usual >= 7 * DAY else 21 * DAY))
    if wide.any():
        remedy = "Each gap counts as one period. Fill in the dates, or cut the history there."
        warn(history.complaint(wide, "Dates are skipped before these", remedy))


def _warn_of_placeholders(history: History) -> None:
    """A value such as 0 or -999 that lies apart from the rest, and is reached only by a leap."""
    known = history.prices[np.isfinite(history.prices)]
    for value in np.intersect1d(known, PLACEHOLDERS):
        is_it = known == value
        others = known[~is_it]
        if len(others) < 3 or others.min() < value < others.max():
            continue
        moves = np.abs(np.diff(others))
        leap = np.abs(np.diff(known))[is_it[1:] != is_it[:-1]].min()
        # Early prices of a long history are small, and so is their distance from 0.
        is_sudden = value == 0 and np.quantile(moves / np.abs(others[:-1]), 0.9) < 1 / 3
        if is_sudden or (leap > 4 * np.quantile(moves, 0.9) and leap > np.ptp(others) / 2):
            rule = f"The price {history.name!r} leaps to {value:g}, which may stand for no value"
            remedy = f"If so, pass missing={value:g} to leave these rows out."
            warn(history.complaint(history.prices == value, rule, remedy))
