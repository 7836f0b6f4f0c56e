"""A price history as numbers in order of time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.build.common import as_array, as_table, is_array, named, some
from polrisk.build.labels import labelled
from polrisk.build.path_layouts import LABEL, STAGE, YEAR, called
from polrisk.build.time_order import as_dates, time_keys
from polrisk.errors import TreeError, broken_rule, warn
from polrisk.tables.numbers import is_missing, share_of_numbers
from polrisk.util.arrays import Bools, Floats, is_numeric
from polrisk.util.columns import as_numbers

DAY = 86_400_000


class History(NamedTuple):
    name: str
    prices: Floats
    dates: pl.Series

    def complaint(self, broken: Bools, rule: str, remedy: str) -> str:
        rows = np.flatnonzero(broken)
        return broken_rule(rule, len(rows), labelled(self.dates, rows), remedy)

    def refuse(self, broken: Bools, rule: str, remedy: str) -> None:
        if broken.any():
            raise TreeError(self.complaint(broken, rule, remedy))


def read_history(source: Any, value: str | None, date: str | Sequence[str] | None) -> History:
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
    if value is None:
        others = [name for name in frame.columns if name not in dates]
        numbers = [n for n in others if _has_numbers(frame[n]) and not called(LABEL, [n])]
        if len(numbers or others) != 1:
            raise TreeError(f"Name the prices with value=. The columns are {some(frame.columns)}.")
        value = (numbers or others)[0]
    prices = as_numbers(frame[value], value)
    if not dates:
        return History(value, prices, pl.Series("row", np.arange(len(prices)) + 1))
    keys = np.array([_keys(frame[name]) for name in dates])
    order = np.lexsort(keys[::-1])
    labels = frame[dates[0]]
    if len(dates) > 1:
        labels = frame.select(pl.concat_str(dates, separator=" ").alias("date")).to_series()
    history = History(value, prices[order], labels.gather(order))
    repeats = np.append(False, (np.diff(keys[:, order]) == 0).all(axis=0))
    history.refuse(repeats, "The date is repeated", "Keep one price for each date.")
    if len(dates) == 1:
        _warn_of_gaps(history)
    return history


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
    found = found or called(rf"{STAGE}|{YEAR}|.*date|datum|fecha", others)
    # Text beside the prices is most likely dates that we cannot read.
    found = found or [
        n for n in others if not is_numeric(frame[n].dtype) and frame[n].n_unique() > 1
    ]
    if not found:
        odd = [n for n in called(LABEL, others) if not frame[n].is_sorted()]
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
        raise TreeError(
            f"Column {dates.name!r} ({some(dates.head(6).to_list())}) cannot be read as dates "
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
