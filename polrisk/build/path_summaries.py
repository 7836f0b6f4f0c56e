"""Totals, means and percentiles that stand among the paths or the stages."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import polars as pl

from polrisk.build.labels import labelled
from polrisk.errors import EXAMPLES, warn
from polrisk.tables.cells import as_text
from polrisk.tables.figures import pattern_of
from polrisk.tables.summaries import FEW_ROWS, Verdict, adds_up, judge, named_rows
from polrisk.util.arrays import Bools, Floats

USUAL = re.compile(
    r"(?i)base|central|ref|mid|normal|medium|best|worst|high|low|stress|hist|actual|obs|det"
)
"""Scenarios that stand beside simulated ones, and may well be the mean of the others."""
ENDS = 20


def are_data(labels: pl.Series, values: Floats, what: str, *, is_checked: bool = False) -> Bools:
    """Which rows of `values` are no summary of the others. The rest are named in a warning.

    `is_checked` says that a file's reader has already warned of doubtful names.
    """
    named = named_rows(labels)
    summaries, doubtful = judge(named, values) if named else Verdict([], [])
    strays = _strays(labels, named)
    if what != "paths":
        # No stage among t1, t2, ... is called Total, whatever its figures.
        summaries += [row for row in doubtful if row in strays]
    warned = doubtful if is_checked else []
    rows = np.delete(np.arange(len(values)), summaries)
    for end in (-1, 0) if len(rows) > 2 else ():
        if (row := int(rows[end])) not in named:
            rest = values[rows] if summaries else values
            sums = adds_up(rest, end)
            is_word = isinstance(label := labels[row], str) and not USUAL.match(label)
            means = adds_up(rest, end, np.nanmean) if is_word else 0
            # Small whole numbers add up by chance.
            if row in strays and sums > 1 and sums + len(rows) > 5:
                summaries.append(row)
            elif max(sums, means) > 2 and len(rows) > FEW_ROWS + 1:
                doubtful = [*doubtful, row]
    if what == "paths":
        doubtful = doubtful + [row for row in strays if not USUAL.match(str(labels[row]))]
    if summaries:
        warn(f"Left out as a summary of the other {what}: {_shown(labels, summaries)}.")
    if doubtful := list({*doubtful} - {*summaries, *warned}):
        warn(
            f"Read as data, though it stands out and may be a heading, or a summary of the other "
            f"{what}: {_shown(labels, doubtful)}. Delete it if it is one, or name it like the rest."
        )
    return ~np.isin(np.arange(len(values)), summaries)


def _strays(labels: pl.Series, named: Collection[int]) -> list[int]:
    """Labels at either end that break the pattern of the rest, such as sim1, sim2, ..."""
    size = len(labels)
    rows = sorted({*range(min(ENDS, size)), *range(max(size - ENDS, 0), size)})
    patterns = {row: pattern_of(as_text(labels[row]) or "") for row in rows}
    counts = Counter(pattern for row, pattern in patterns.items() if row not in named)
    usual, count = (counts.most_common(1) or [("", 0)])[0]
    is_series = count > 1 and count >= 3 * (counts.total() - count) - 1
    is_series &= usual == "a" or "#" in usual
    return [row for row in rows if patterns[row] != usual] if is_series else []


def _shown(labels: pl.Series, rows: list[int]) -> str:
    return ", ".join(labelled(labels, np.sort(rows))) + ", ..." * (len(rows) > EXAMPLES)
