"""A long table of paths, as the regression reads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, ColumnError
from polrisk.index.table import Table
from polrisk.measures.base.parameters import Place
from polrisk.util.arrays import Bools, Column, Floats, Ints, is_numeric, to_floats
from polrisk.util.columns import as_stated

HUGE = 1e60


@dataclass(frozen=True)
class Sample:
    """Paths, the longest first, so that those that go on from a stage lead its rows."""

    rows: list[Ints]
    """For each stage, the row of each path that reaches it."""
    weight: Floats

    def subset(self, paths: Ints) -> Sample:
        """`paths` are increasing."""
        rows = [stage[paths[: paths.searchsorted(len(stage))]] for stage in self.rows]
        return Sample([stage for stage in rows if len(stage)], self.weight[paths])

    def going_on(self, depth: int) -> Ints:
        """The rows of a stage that are not their path's last."""
        if depth + 1 >= len(self.rows):
            return np.zeros(0, dtype=np.intp)
        return self.rows[depth][: len(self.rows[depth + 1])]


@dataclass(frozen=True)
class Book:
    stages: pl.Series
    everyone: Sample
    """With the paths of weight zero, which get a risk but have no say in it."""

    @cached_property
    def sample(self) -> Sample:
        weight = self.everyone.weight
        return self.everyone if weight.all() else self.everyone.subset(np.flatnonzero(weight))

    @cached_property
    def weightless(self) -> Sample:
        return self.everyone.subset(np.flatnonzero(self.everyone.weight == 0))


@dataclass(frozen=True)
class States:
    """What is known at each row."""

    names: list[str]
    numbers: list[Floats]
    """NaN where missing."""
    categories: pl.DataFrame
    """The distinct combinations of the columns that are not numbers."""
    category: Ints | None
    """Each row's place among them, or −1 where it has none."""

    @classmethod
    def of(cls, columns: Sequence[pl.Series], like: States | None = None) -> States:
        """With `like`, categories are numbered as there."""
        for column in columns:
            if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
                raise ColumnError(
                    f"The state {column.name!r} holds {column.dtype} values. Give numbers, dates "
                    "or categories, each in a column of its own."
                )
        names = [c.name for c in columns if _is_amount(c.dtype)] if like is None else like.names
        for column in columns if like is not None else ():
            if _is_amount(column.dtype) != (column.name in names):
                kind = "numbers" if column.name in names else "categories"
                raise ColumnError(f"The state {column.name!r} must hold {kind}, as in the paths.")
        numbers = [_amounts(column) for column in columns if column.name in names]
        labels = [column.cast(pl.String) for column in columns if column.name not in names]
        if not labels:
            return cls(names, numbers, pl.DataFrame(), None)
        found = pl.DataFrame({str(place): column for place, column in enumerate(labels)})
        if like is None:
            known = found.unique().drop_nulls().sort(found.columns)
        else:
            known = pl.DataFrame(dict(zip(found.columns, like.categories, strict=True)))
        numbered = found.join(known.with_row_index(), found.columns, "left", maintain_order="left")
        category = numbered["index"].cast(pl.Int32).fill_null(-1).to_numpy()
        named = {column.name: values for column, values in zip(labels, known, strict=True)}
        return cls(names, numbers, pl.DataFrame(named), category)

    @classmethod
    def none(cls) -> States:
        return cls.of([])

    def at(self, rows: Ints) -> Floats:
        """Variables × rows."""
        x = np.empty((len(self.numbers), len(rows)))
        for target, values in zip(x, self.numbers, strict=True):
            values.take(rows, out=target, mode="clip")
        return x

    def missing(self) -> Bools | bool:
        gaps: Bools | bool = False if self.category is None else self.category < 0
        for values in self.numbers:
            gaps = gaps | ~np.isfinite(values)
        return gaps


@dataclass(frozen=True)
class Rows:
    """A table of stages as the source of a measure's parameters."""

    table: Table
    steps: int
    stepping: Bools
    """The rows that take a step."""
    placed: Callable[[], tuple[Ints, Ints]]
    """Each row's stage and its book's last, counted from the root."""

    @property
    def depth(self) -> Ints:
        return self.placed()[0]

    @property
    def horizon(self) -> Ints:
        return self.placed()[1]

    @property
    def edge_parent(self) -> Ints:
        raise NotImplementedError("A law-invariant measure reads nothing on edges.")

    def column(self, column: Column) -> pl.Series:
        return self.table.evaluate(column)

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        return as_stated(self.column(column), column)

    def needed(self, place: Place, where: Bools | None) -> Bools:
        return self.stepping if where is None else self.stepping & where

    def labels(self, rows: Ints, place: Place = "parent") -> list[str]:
        return row_labels(self.table, rows)


def row_labels(table: Table, rows: Ints) -> list[str]:
    if not table.keys:
        return ["the root"]
    shown = table.select(table.keys)[rows[:EXAMPLES]].rows()
    named = (zip(table.keys, row, strict=True) for row in shown)
    return [" ".join(f"{name}={_shown(label)}" for name, label in row) for row in named]


def _shown(label: object) -> str:
    return repr(label) if isinstance(label, str) else str(label)


def _is_amount(dtype: pl.DataType) -> bool:
    return dtype.is_temporal() or (is_numeric(dtype) and dtype != pl.Boolean)


def _amounts(column: pl.Series) -> Floats:
    if column.dtype.is_temporal():
        in_time = isinstance(column.dtype, pl.Duration | pl.Time)
        column = column.cast(pl.Duration("us") if in_time else pl.Datetime("us")).to_physical()
    values = to_floats(column)
    refuse_huge(values, f"The state {column.name!r}")
    return values


def refuse_huge(values: Floats, what: str) -> None:
    if (np.abs(values[(values > HUGE) | (values < -HUGE)]) < np.inf).any():
        raise ColumnError(
            f"{what} has amounts beyond {HUGE:g}, too large to fit. Use a larger unit."
        )
