"""The labels of paths and stages."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.build.common import some
from polrisk.build.path_layouts import PATH, STAGE, called
from polrisk.build.time_order import time_keys
from polrisk.errors import EXAMPLES, TreeError, broken_rule
from polrisk.tables.names import unpatterned
from polrisk.tables.numbers import share_of_numbers
from polrisk.util.arrays import Ints


def labelled(labels: pl.Series, places: Ints) -> list[str]:
    prefix = f"{labels.name} " if labels.name not in ("", "the header") else ""
    shown = unpatterned(labels).gather(places[:EXAMPLES])
    return [prefix + (repr(label) if isinstance(label, str) else str(label)) for label in shown]


def holds_no_number(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        return not share_of_numbers(column)
    return column.dtype.is_temporal() or column.dtype in (pl.Categorical, pl.Enum)


def row_labels(
    frame: pl.DataFrame, labels: list[str], chosen: str | None, are_paths: bool
) -> pl.Series:
    """What tells the rows of a wide table apart."""
    if not labels:
        return pl.Series("row", np.arange(frame.height) + 1)
    offered = [chosen] if chosen else labels
    unique = [name for name in offered if frame[name].n_unique() == frame.height]
    if not unique:
        what, column = "path" if are_paths else "stage", unpatterned(frame[offered[0]])
        if blank := _blank_rows(column):
            rule = f"The labels in column {offered[0]!r} are empty"
            remedy = f"Give each {what} a label, or delete the column."
            raise TreeError(broken_rule(rule, len(blank), [f"row {n + 1}" for n in blank], remedy))
        raise TreeError(
            f"Column {offered[0]!r} repeats, so it does not name a {what} for each row. "
            "If the table is long, name its columns path= and stage=."
        )
    return unpatterned(frame[(called(PATH if are_paths else STAGE, unique) or unique)[0]])


def _blank_rows(column: pl.Series) -> list[int]:
    """The rows without a label, if there are several."""
    is_blank = column.is_null() | (column.cast(pl.String).str.strip_chars() == "")
    rows: list[int] = is_blank.arg_true().to_list()
    return rows if len(rows) > 1 else []


def time_order(labels: pl.Series) -> Ints:
    """The order of distinct stage labels."""
    keys = time_keys(labels)
    if keys is None or np.isnan(keys).any() or len(np.unique(keys)) < len(keys):
        raise TreeError(
            f"The stages in {labels.name!r} ({some(labels.head(6).to_list())}) tell no order in "
            "time. Give every one a number or a date, or make the column an Enum."
        )
    return np.argsort(keys)


def numbered(column: pl.Series, in_time: bool) -> tuple[pl.Series, Ints]:
    """A column's distinct labels in order, and each row's place among them."""
    column = unpatterned(column)
    if in_time:
        labels, place = as_they_come(column)
        order = time_order(labels)
        return labels.gather(order), np.argsort(order)[place]
    first, place = _ranked(column)
    return column.gather(first), place


def as_they_come(column: pl.Series) -> tuple[pl.Series, Ints]:
    """As `numbered`, in the order in which the labels first occur."""
    first, place = _ranked(unpatterned(column))
    seen = np.argsort(first)
    return unpatterned(column).gather(first[seen]), np.argsort(seen)[place]


def _ranked(column: pl.Series) -> tuple[Ints, Ints]:
    """The first row of each label in sorted order, and each row's place among them."""
    if len(blank := column.is_null().arg_true()):
        rows = [f"row {row + 1}" for row in blank.head(EXAMPLES)]
        raise TreeError(broken_rule(f"{column.name!r} is missing", len(blank), rows, "Fill it in."))
    place = column.rank("dense").to_numpy().astype(np.intp) - 1
    first = np.empty(place.max() + 1, dtype=np.intp)
    first[place[::-1]] = np.arange(len(place))[::-1]
    return first, place
