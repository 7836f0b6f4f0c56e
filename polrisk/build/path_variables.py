"""Variables that a table of paths holds in rows of their own, told apart by a column."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.build.labels import as_they_come
from polrisk.errors import EXAMPLES, TreeError, broken_rule
from polrisk.util.arrays import Floats, Ints


class Kinds(NamedTuple):
    column: str | None
    labels: list[str]
    of_row: Ints

    @classmethod
    def of(cls, frame: pl.DataFrame, column: str | None) -> Kinds:
        if column is None:
            return cls(None, [""], np.zeros(frame.height, dtype=np.intp))
        labels, of_row = as_they_come(frame[column])
        return cls(column, labels.cast(pl.String).to_list(), of_row)

    def names(self, columns: Sequence[str]) -> list[str]:
        """As `with_values` names them."""
        if self.column is None or len(columns) == 1:
            return list(columns) if self.column is None else self.labels
        return [f"{column}_{label}" for column in columns for label in self.labels]

    def placed(self, values: Floats, place: Ints, size: int) -> Floats:
        """Columns × rows as columns × kinds × places, with NaN in the gaps."""
        if self.column is None and size == len(place) and (place == np.arange(size)).all():
            return values[:, None]
        x = np.full((len(values), len(self.labels), size), np.nan)
        x[:, self.of_row, place] = values
        return x


def check_once(
    frame: pl.DataFrame,
    keys: Sequence[str],
    place: Ints,
    kinds: Kinds,
    others: Sequence[str],
    complaint: tuple[str, str],
) -> None:
    """Refuse two rows for one place, and name the column that would tell them apart.

    `complaint` is the rule, and the remedy if there is no such column.
    """
    cell = place * len(kinds.labels) + kinds.of_row
    twice = np.flatnonzero(np.bincount(cell)[cell] > 1)
    if not len(twice):
        return
    shown = [" at ".join(repr(frame[key][int(row)]) for key in keys) for row in twice[:EXAMPLES]]
    rule, remedy = complaint
    if kinds.column is None and (name := _telling_apart(frame, cell, others)):
        remedy = (
            f"Column {name!r} tells such rows apart. Pass names={name!r} to make each of its "
            "entries a variable, or keep the rows of one."
        )
    raise TreeError(broken_rule(rule, len(twice), shown, remedy))


def _telling_apart(frame: pl.DataFrame, place: Ints, others: Sequence[str]) -> str | None:
    """A column that has about as many entries as a place has rows, and none twice in a place."""
    counts = {name: frame[name].n_unique() for name in others if not frame[name].dtype.is_float()}
    for name in sorted(counts, key=counts.__getitem__):
        pairs = pl.DataFrame({"place": place, "kind": frame[name]})
        if counts[name] <= 2 * np.bincount(place).max() and pairs.n_unique() == frame.height:
            return name
    return None
