"""Telling how a table holds its paths, where its names or numbers leave no doubt."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from polrisk.build.text_dates import MONTH_NUMBERS, as_dates
from polrisk.build.time_order import are_months, stem_of
from polrisk.errors import TreeError
from polrisk.tables.figures import MONTH_NAME
from polrisk.util.arrays import Floats

_SUFFIX = r"[ _]?(id|no|nr|number|name|index)?"
PATH = rf"(path|scen(ario)?|sim(ulation)?|run|trial|sample|trajectory|replication)s?{_SUFFIX}"
STAGE = rf"(stage|step|t|time(step|stamp)?|period|depth|date|hour|day|week|month|quarter){_SUFFIX}"
YEAR = r"years?|yr|ano|año|jahr|année"
LABEL = rf"{PATH}|{STAGE}|{YEAR}|id|idx|index|name|label|row|#|unnamed.*|.*_id|"
"""Names of columns that say which row it is, and hold no values."""
WEIGHT = r"((path|scenario)[ _]?)?(weights?|probs?|probability|probabilities|likelihood)|p|w"

CHOICES = (
    'Pass layout="rows" if each row is a path, layout="columns" if each column is one, or name '
    "the columns path= and stage= of a long table."
)


def called(pattern: str, names: Sequence[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name.strip(), re.IGNORECASE)]


def long_keys(frame: pl.DataFrame, path: str | None, stage: str | None) -> tuple[str, str] | None:
    """The path and stage columns of a long table, where they are named or evident."""
    if path is not None and stage is not None:
        return path, stage
    free = [name for name in frame.columns if name not in (path, stage)]
    paths = [path] if path is not None else called(PATH, free) or called("id", free)
    stages = [stage] if stage is not None else called(STAGE, free) or called(YEAR, free)
    if len(paths) == len(stages) == 1 and frame[paths[0]].n_unique() < frame.height:
        return paths[0], stages[0]
    return None


def unclaimed(frame: pl.DataFrame, claimed: Sequence[str | None], weight: Any) -> list[str]:
    """The other columns. Weights among them must be neither values nor overlooked."""
    taken = {*claimed, weight if isinstance(weight, str) else None}
    others = [name for name in frame.columns if name not in taken]
    if (weights := called(WEIGHT, others)) and weight is None:
        raise TreeError(
            f"Column {weights[0]!r} looks like the paths' weights. Pass weight={weights[0]!r}, "
            "or drop or rename the column."
        )
    return [name for name in others if name not in weights or len(name) == 1]


def direction_by_names(labels: Sequence[str], data: Sequence[str]) -> str | None:
    """Whether the names say that the paths are the "rows" or the "columns"."""
    headers = pl.Series("the header", data, pl.String).str.strip_chars()
    stem = (stem_of(headers) or "").replace("#", "").strip(" _-.")
    of_paths, of_stages = called(PATH, labels), called(STAGE, labels)
    if called(PATH, [stem]):
        return None if of_paths else "columns"
    # Time can run both ways, as in a table of days by hours, and either may be the paths.
    if are_months(headers) or called(rf"{STAGE}|year|q", [stem]) or as_dates(headers) is not None:
        return None if of_stages else "rows"
    if of_paths and not of_stages:
        return "rows"
    is_numbered = stem_of(headers) == "#"
    return "columns" if is_numbered and called("stage|step|t", labels) and not of_paths else None


def header_pattern(name: str) -> str:
    """The same for t1 and t20, or for Jan and Feb."""
    name = name.strip().lower()
    return "#" if name in MONTH_NUMBERS else MONTH_NAME.sub("#", re.sub(r"\d+", "#", name))


def check_alike(data: Sequence[str]) -> None:
    """Refuse a stray column, such as a present value, among headers that follow a pattern."""
    kinds = list(map(header_pattern, data))
    usual, count = Counter(kinds).most_common(1)[0]
    odd = [name for name, kind in zip(data, kinds, strict=True) if kind != usual]
    if odd and count > len(odd):
        raise TreeError(
            f"Column {odd[0]!r} is named unlike the others, and may not belong to the paths. "
            "Name it with path=, stage= or weight=, or list those that do with columns=."
        )


def direction_by_start(matrix: Floats) -> str | None:
    """ "rows" or "columns", if only that way all paths start from one value."""
    if min(matrix.shape) < 2:
        return None
    by_rows, by_columns = ((edge == edge[0]).all() for edge in (matrix[:, 0], matrix[0]))
    return None if by_rows == by_columns else "rows" if by_rows else "columns"


def check_not_counter(values: Floats, name: str, remedy: str) -> None:
    """Refuse to read what runs like ids or years as values."""
    if len(values) < 4 or not np.isfinite(values).all() or (values % 1).any():
        return
    gaps = np.diff(np.sort(values))
    if gaps.min() == 1 and (gaps == 1).mean() > 0.8:
        raise TreeError(
            f"{name} counts from {values.min():.0f} to {values.max():.0f}, like ids or years. "
            f"{remedy}"
        )
