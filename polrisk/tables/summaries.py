"""Telling totals and other statistics from the data that they summarise."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.tables.statistics import ANY_STATISTIC, Statistic, statistic
from polrisk.util.arrays import Bools, Floats

FEW_ROWS = 3
"""Among so few, "average" or "max" is as likely the name of a scenario."""


class Verdict(NamedTuple):
    summaries: list[int]
    doubtful: list[int]
    """Rows that are named like summaries, but whose figures do not show it."""


def named_rows(labels: pl.Series) -> dict[int, Statistic]:
    """The rows whose labels name a statistic, unless that is how the table names its rows."""
    if labels.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return {}
    text = labels.alias("").cast(pl.String)
    rows = text.str.contains(ANY_STATISTIC).arg_true()
    if len(rows) > max(len(text) // 2, 20):
        rows = rows.filter(~text.gather(rows).str.contains("[0-9]"))
    found = text.gather(rows)
    kinds = {label: kind for label in found.unique() if (kind := statistic(label))}
    # P1, P2, ... are paths, and Q1, Q2, ... quarters.
    if any(re.fullmatch("(?i)[pq] ?0?[24]", label) for label in kinds):
        kinds = {label: kind for label, kind in kinds.items() if kind.level is None}
    return {row: kinds[label] for row, label in zip(rows, found, strict=True) if label in kinds}


def judge(named: Mapping[int, Statistic], values: Floats) -> Verdict:
    """Which of the `named` rows of a matrix summarise the others.

    One that agrees with the data speaks for the statistics next to it.
    """
    plain = [row for row, kind in named.items() if kind.is_certain]
    ends = [[row] for row in (len(values) - 1, 0) if row in named]
    found: list[int] = []
    for rows in dict.fromkeys(map(tuple, [sorted(named), sorted(plain), *ends])):
        if found := _shown(rows, named, values):
            break
    data = np.delete(np.arange(len(values)), list(named))
    if len(data) < 2:
        return Verdict(found, [])
    low, high = np.fmin.reduce(values[data]), np.fmax.reduce(values[data])

    def is_doubtful(row: int) -> bool:
        kind, is_outside = named[row], not data[0] < row < data[-1]
        if kind.level is not None:
            return is_outside and not ((values[row] < low) | (values[row] > high)).any()
        return kind.is_certain and (is_outside or kind.is_total or len(data) > FEW_ROWS + 1)

    return Verdict(found, [row for row in sorted(named.keys() - found) if is_doubtful(row)])


def _shown(rows: Sequence[int], named: Mapping[int, Statistic], values: Floats) -> list[int]:
    data = np.delete(values, rows, axis=0)
    blocks = [
        [row for _, row in block]
        for _, block in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0])
    ]
    found, whole = [], _Sample(data)
    for place, block in enumerate(blocks):
        start = blocks[place - 1][-1] + 1 if place else 0
        stop = blocks[place + 1][0] if place + 1 < len(blocks) else len(values)
        # A subtotal covers the rows since the last one, or up to the next.
        groups = (whole, _Sample(values[start : block[0]]), _Sample(values[block[-1] + 1 : stop]))
        is_at_end = block[0] == 0 or block[-1] == len(values) - 1
        agree = [r for r in block if any(g.gives(named[r], values[r], is_at_end) for g in groups)]
        if agree:
            found += [r for r in block if r in agree or named[r].is_certain or named[r].level]
    return found


def adds_up(values: Floats, row: int, function: Callable[..., Any] = np.nansum) -> int:
    """In how many columns a row is the sum of the others, as printed. 0 unless in all."""
    stated = values[row]
    # Most tables fail in their first columns.
    for columns in (slice(3), slice(None)):
        sample = _Sample(np.delete(values[:, columns], row, axis=0))
        telling, agrees = sample.compare([function], stated[columns], 0, function is np.nansum)
        if not agrees[telling].all():
            return 0
    return int(np.count_nonzero(stated[telling]))


class _Sample:
    def __init__(self, data: Floats) -> None:
        self.usable = np.isfinite(data).sum(axis=0) > 1
        self.data = np.where(np.isfinite(data), data, np.nan)[:, self.usable]

    def gives(self, kind: Statistic, stated: Floats, is_at_end: bool) -> bool:
        if not self.data.size:
            return False
        functions = list(kind.functions)
        if np.nanmean in functions:
            weights = self.data.T[np.isclose(self.data.sum(axis=0), 1) & (self.data >= 0).all(0)]
            functions += [partial(np.average, weights=weight) for weight in weights[:2]]
        telling, agrees = self.compare(functions, stated, 5e-3, kind.is_total)
        count, needed = int(agrees[telling].sum()), telling.sum() / (2 if kind.is_certain else 1)
        if count < max(needed, 1):
            return False
        # One small whole number agrees by chance.
        shown = stated[telling & agrees]
        is_specific = count > 1 or shown[0] % 1 != 0 or abs(shown[0]) >= 100
        if kind.is_certain and kind.is_total:
            is_sum = self.compare([np.nansum], stated, 5e-3, True)[1][telling].any()
            return bool(is_specific or is_sum or (is_at_end and count == telling.sum()))
        is_enough = len(self.data) > FEW_ROWS or (len(self.data) == FEW_ROWS and count > 1)
        return is_enough and bool(is_specific or (is_at_end and kind.is_certain))

    def compare(
        self, functions: Sequence[Callable[..., Any]], stated: Floats, slack: float, is_total: bool
    ) -> tuple[Bools, Bools]:
        """Which columns tell anything, and in which `stated` is a result, rounded."""
        telling, agrees = np.zeros((2, len(stated)), dtype=np.bool_)
        if not self.data.size:
            return telling, agrees
        data, own = self.data, stated[self.usable]
        with np.errstate(all="ignore"):
            spread = np.nanmax(data, axis=0) - np.nanmin(data, axis=0)
            size = np.nanmax(np.abs(data), axis=0)
            digits = next((d for d in range(9) if np.array_equal(own.round(d), own, True)), 9)
            rounding = 0.5001 * 10.0**-digits * (np.sqrt(len(data)) if is_total and digits else 1)
            for function in functions:
                exact = function(data, axis=0)
                tolerance = np.maximum(slack * np.abs(exact), rounding)
                # A figure near the mean of nearly equal ones shows nothing.
                scale = np.maximum(size, np.abs(exact)) if function is np.nansum else spread
                tolerance = np.minimum(tolerance, 0.05 * scale) + 1e-12 * size
                agrees[self.usable] |= np.abs(own - exact) <= tolerance
        telling[self.usable] = np.isfinite(own) & ((size if is_total else spread) > 0)
        if len(functions) > 1:
            # Any row agrees with the mean of a constant column, such as a common start.
            telling[self.usable] &= (spread > 0) | (own != np.nanmax(data, axis=0))
        return telling, agrees
