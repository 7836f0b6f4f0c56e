"""The order in time of labels: numbers, dates, months and names such as `t10`."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.util.arrays import Floats, to_floats

MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {name[:cut]: n for n, name in enumerate(MONTHS.split()) for cut in (3, 4, None)}

# Day first and month first both appear, so that a column that fits both is noticed.
DAYS = [f.replace("/", mark) for f in ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y") for mark in "-/."]
DAYS += ["%b %d, %Y", "%b %d %Y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%Y%m%d"]
DAYS += ["%B %d, %Y", "%d %B %Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y"]
MONTHLY = ["%Y-%m", "%Y/%m", "%m/%Y", "%m.%Y", "%m-%Y", "%b %Y", "%b-%Y", "%Y %b", "%Y-%b", "%YM%m"]
MONTHLY += ["%B %Y"]
CLOCKS = [
    "",
    " %H:%M",
    " %H:%M:%S%.f",
    "T%H:%M",
    "T%H:%M:%S%.f",
    "T%H:%M:%S%.f%#z",
    " %H:%M:%S%.f%#z",
]


def time_keys(labels: pl.Series) -> Floats | None:
    """Numbers that sort as the labels do in time, or None if the labels tell no order."""
    if labels.dtype.is_numeric():
        return _number_keys(labels)
    if labels.dtype.is_temporal():
        return to_floats(labels.to_physical() - labels.to_physical().min())
    if labels.dtype == pl.Enum:
        return to_floats(labels.to_physical())
    if labels.dtype not in (pl.String, pl.Categorical):
        return None
    text = labels.cast(pl.String).str.strip_chars()
    if not (numbers := text.cast(pl.Float64, strict=False)).has_nulls():
        return _number_keys(numbers)
    if (dates := as_dates(text)) is not None:
        return time_keys(dates)
    return month_keys(text) if are_months(text) else _numbered(text)


def _number_keys(labels: pl.Series) -> Floats | None:
    """The numbers, unless they are dates that end in the year: 3.2024, 032024 or 31032024."""
    numbers = to_floats(labels)
    if not len(numbers) or not np.isfinite(numbers).all():
        return numbers
    digits = numbers * 10_000 if (numbers % 1).any() else numbers
    lead, year = np.divmod(np.rint(digits), 10_000)
    if not ((year >= 1900) & (year < 2100) & (abs(digits - np.rint(digits)) < 0.01)).all():
        return numbers
    if lead.min() > 100 and lead.max() <= 3112 and digits is numbers:
        text = [f"{n // 100:.0f}/{n % 100:.0f}/{y:.0f}" for n, y in zip(lead, year, strict=True)]
        dates = as_dates(pl.Series(labels.name, text))
        return numbers if dates is None else time_keys(dates)
    months: Floats = 12 * year + lead
    is_monthly = lead.min() >= 1 and lead.max() <= 12
    return months if is_monthly and np.diff(np.unique(months)).max(initial=0) <= 24 else numbers


def are_months(text: pl.Series) -> bool:
    return text.str.to_lowercase().is_in(list(MONTH_NUMBERS)).all(ignore_nulls=False) is True


def month_keys(text: pl.Series) -> Floats:
    """Calendar order, unless the months as they come make a year that starts in another."""
    number = to_floats(text.str.to_lowercase().replace_strict(MONTH_NUMBERS))
    turned = (number - number[0]) % 12
    return turned if (np.diff(turned) == 1).all() else number


def stem_of(text: pl.Series) -> str | None:
    """What is left of names without their one number, if that is the same for all."""
    stems = text.str.replace(r"\d+", "#")
    shared = stems.n_unique() == 1 and not stems.has_nulls() and "#" in stems[0]
    return stems[0] if shared else None


def _numbered(text: pl.Series) -> Floats | None:
    # In "t-2" the dash may be a sign.
    if (stem := stem_of(text)) is None or re.fullmatch(r"(?i)t? ?-#", stem):
        return None
    return to_floats(text.str.extract(r"(\d+)").cast(pl.Float64, strict=False))


def as_dates(labels: pl.Series) -> pl.Series | None:
    """Dates or times for a column of them or of their text. None if it holds something else."""
    if labels.dtype in (pl.Date, pl.Datetime):
        return labels.cast(pl.Datetime("us")) if labels.dtype == pl.Date else labels
    if labels.dtype not in (pl.String, pl.Categorical) or labels.has_nulls() or not len(labels):
        return None
    text = labels.cast(pl.String).str.strip_chars()
    for quarter in range(4):
        month = f"{3 * quarter + 1:02}"
        text = text.str.replace(rf"^(\d{{4}})[- ]?[Qq]{quarter + 1}$", f"${{1}}-{month}")
        text = text.str.replace(rf"^[Qq]{quarter + 1}[- ]?(\d{{4}})$", f"${{1}}-{month}")
    if text.str.contains(r"^[A-Za-z]{3}[- ]\d\d$").all():
        return _short_months(text)
    if not re.search(r"\d{4}|\d+\W\w+\W\d", text[0]):
        return None
    clocks = CLOCKS[1:] if ":" in text[0] else CLOCKS[:1]
    forms = [(text, day + clock) for day in DAYS for clock in clocks]
    forms += [(text + " 1", f"{form} %d") for form in MONTHLY]
    readings = [
        dates
        for written, form in forms
        if _parsed(written.head(1), form) is not None
        and (dates := _parsed(written, form)) is not None
    ]
    if len({tuple(dates.arg_sort()) for dates in readings}) > 1:
        raise TreeError(
            f"The dates in {labels.name!r}, such as {text[0]!r}, could have the day or the month "
            "first, and their order depends on it. Write them as year-month-day, or parse them."
        )
    # Where the order is the same either way, the reading with the smaller gaps is the likelier.
    return min(readings, key=_widest_gap, default=None)


def _short_months(text: pl.Series) -> pl.Series | None:
    """Jan-24, if the months come evenly: it could also be the 24th of January."""
    dates = _parsed(text.str.replace(" ", "-") + " 1", "%b-%y %d")
    if dates is None:
        return None
    gaps = np.diff(np.unique(12 * dates.dt.year().to_numpy() + dates.dt.month().to_numpy()))
    return dates if len(gaps) > 1 and gaps.min() == gaps.max() in (1, 3, 6, 12) else None


def _in_one_span(dates: pl.Series) -> pl.Series:
    """Years of two digits are read as 1970 to 2069, which would tear a longer history in two."""
    years = np.unique(dates.dt.year().to_numpy())
    if np.diff(years).max(initial=0) <= years[0] + 100 - years[-1]:
        return dates
    is_early = dates.dt.year() > years[np.diff(years).argmax()]
    return dates.dt.offset_by("-100y").zip_with(is_early, dates)


def _widest_gap(dates: pl.Series) -> int:
    return int(np.diff(np.sort(dates.to_physical().to_numpy())).max(initial=0))


def _parsed(text: pl.Series, form: str) -> pl.Series | None:
    dates = text.str.to_datetime(form, time_unit="us", strict=False)
    # %Y also reads "12" as the year 12.
    if dates.has_nulls() or (dates.dt.year() < 1000).any():
        return None
    return _in_one_span(dates) if "%y" in form else dates
