"""What a single cell looks like, for telling the rows of data from those around them."""

from __future__ import annotations

import re
from collections.abc import Sequence

from polrisk.tables.dates import ANY_DATE
from polrisk.tables.numbers import CURRENCY, MISSING

NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?%?")
DATE = re.compile(ANY_DATE)
AMOUNT = re.compile(
    rf"[-+−–( ]*({CURRENCY})?[-+−–( ]*[.,]?\d[-\d.,'’\s/:]*([eEdD][+-]?\d+)? ?({CURRENCY})?[%)]*"
    rf"|{CURRENCY} *-|- *{CURRENCY}|[+-]?(?i:inf|infinity)"
)
THOUSANDS = re.compile(r"\W*000\W*")
NO_VALUE = re.compile(r"#.+|err:\d+|nan|n\.\s?[ad]\.?|nd|tb[acd]|\.+|\?+", re.IGNORECASE)
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
MONTH_NAME = re.compile(rf"\b{MONTH}(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\b")


def is_figure(cell: str) -> bool:
    """A number in any format, or a date. As a unit, '000 is neither."""
    is_amount = len(cell) < 50 and AMOUNT.fullmatch(cell) and not THOUSANDS.fullmatch(cell)
    return bool(is_amount or DATE.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """A blank, or what stands for a value that is missing or failed."""
    return cell.lower() in MISSING or bool(NO_VALUE.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not is_gap(cell) and not is_figure(cell)


def pattern_of(label: str) -> str:
    """The same for the labels of one series: sim1 and sim20, a and b, Jan and June."""
    label = MONTH_NAME.sub("#", label.strip().lower())
    return "a" if len(label) == 1 and label.isalpha() else re.sub(r"\d+", "#", label)


def are_years(cells: Sequence[str]) -> bool:
    """Whether they run through years, each perhaps several times, or through dates."""
    if all(map(DATE.fullmatch, cells)):
        return len(cells) > 1
    if not all(re.fullmatch(r"(19|20|21)\d\d([.,]0+|[/-](20)?\d\d)?", cell) for cell in cells):
        return False
    years = [int(cell[:4]) for cell in cells]
    return len(years) > 1 and years == sorted(years) and years[-1] - years[0] <= 25 * len(years)
