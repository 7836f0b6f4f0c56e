"""The order in time of labels: numbers, dates, months and names such as `t10`."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from polrisk.build.text_dates import MONTH_NUMBERS, as_dates
from polrisk.tables.names import unpatterned
from polrisk.util.arrays import Floats, to_floats


def time_keys(labels: pl.Series) -> Floats | None:
    """Numbers that sort as the labels do in time, or None if the labels tell no order."""
    labels = unpatterned(labels)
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
