"""Rows of totals and other statistics below a table's data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polrisk.tables import numbers
from polrisk.util.arrays import Floats, to_floats

TOTAL = r"(grand |sub-?)?totals?|sum|summe|gesamt\w*|totale|totaal|somme|suma|soma|итого|合计|合計"
STATISTICS: dict[str, list[Callable[[Floats], Any]]] = {
    TOTAL: [np.sum, np.mean],
    "mean|average|avg|expected( value)?|mittelwert|moyenne|m[eé]dia|promedio": [np.mean],
    "mediana?": [np.median],
    "m[ií]n(imum|imo|ima)?": [np.min],
    "m[aá]x(imum|imo|ima)?": [np.max],
    r"sd|std|std?\.? ?dev|standard deviation": [np.std, partial(np.std, ddof=1)],
    "variance": [np.var, partial(np.var, ddof=1)],
    "count": [len],
    r"(p|q) ?[0-9]{1,2}(\.[0-9])?|[0-9.]+(%|th percentile)": [],
}
PERCENTILE = list(STATISTICS)[-1]
FEW_ROWS = 3
"""Among so few, "average" or "max" is as likely the name of a scenario."""


def statistic(label: str) -> str | None:
    """The key of `STATISTICS` that `label` names."""
    name = label.rstrip(":. ")
    return next((key for key in STATISTICS if re.fullmatch(key, name, re.IGNORECASE)), None)


def count_summaries(columns: Sequence[pl.Series], kinds: Sequence[str]) -> int:
    """How many of the last rows, whose labels name `kinds`, are shown to be no data.

    One that agrees with the rows above them all speaks for the others.
    """
    values = list(_as_numbers(columns))
    for count in range(len(kinds), 0, -1):
        # P10 may well be the name of a path.
        if kinds[-count] == PERCENTILE:
            continue
        for place, kind in enumerate(kinds[-count:]):
            if any(_agrees(column[:-count], column[place - count], kind) for column in values):
                return count
    return 0


def ends_with_sums(columns: Sequence[pl.Series]) -> bool:
    """Whether every entry of the last row adds up its column."""
    filled = [list(_as_numbers([column])) for column in columns if column[-1] is not None]
    return any(each[-1] for readings in filled for each in readings) and all(
        any(_is_close(each[-1], np.nansum(each[:-1])) for each in readings) for readings in filled
    )


def _as_numbers(columns: Sequence[pl.Series]) -> Iterator[Floats]:
    """Each column of numbers, under each decimal mark that fits it."""
    for column in columns:
        for values in numbers.readings(column)[:2] if column.dtype == pl.String else (column,):
            if values is not None and values.dtype.is_numeric():
                yield to_floats(values)


def _agrees(above: Floats, stated: float, kind: str) -> bool:
    above = above[np.isfinite(above)]
    if len(above) < 2 or (kind != TOTAL and (len(above) <= FEW_ROWS or not np.ptp(above))):
        return False
    return bool(above.any()) and any(_is_close(stated, f(above)) for f in STATISTICS[kind])


def _is_close(stated: float, exact: float) -> bool:
    """Sheets show rounded figures."""
    return bool(abs(stated - exact) <= 5e-3 * abs(exact))
