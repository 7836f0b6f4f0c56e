"""A table whose columns are read when they are first needed."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, ColumnError, TreeError
from polrisk.tables.carried import carrying, origin_of
from polrisk.util.arrays import Column, Ints, as_expr, column_key, name_of, to_floats, workable
from polrisk.util.columns import check_columns, names_read
from polrisk.util.frames import snapshot

FEW_COLUMNS = 4
"""With no more other columns than this, reading them at once beats reading the ids again."""


class Table:
    """The rows are fixed by the first read. A lazy source may give another order each time it
    runs, so later reads are matched to them by `keys`, never by position."""

    def __init__(
        self,
        loaded: pl.DataFrame,
        keys: Sequence[str],
        source: pl.LazyFrame | None = None,
        known: Mapping[object, str] | None = None,
    ) -> None:
        """`known` maps the `column_key` of columns evaluated elsewhere to where they are kept."""
        self.keys = list(keys)
        self.height = loaded.height
        self.origin = origin_of(loaded)
        self.schema = loaded.schema
        if source is not None:
            self.schema = pl.Schema({**source.collect_schema(), **loaded.schema})
        self._loaded, self._source, self._known = loaded, source, known or {}
        self._first_read = loaded
        self._lock = threading.Lock()

    @classmethod
    def read(
        cls, frame: pl.DataFrame | pl.LazyFrame, keys: Sequence[str], needed: Sequence[str]
    ) -> Table:
        """Read the `needed` columns now, and those of a wide lazy table later."""
        if isinstance(frame, pl.DataFrame):
            # The user may go on to change their frame in place. A clone copies no data.
            return cls(frame.clone(), keys)
        if len(frame.collect_schema()) <= len(set(needed)) + FEW_COLUMNS:
            return cls(snapshot(frame.collect()), keys)
        return cls(frame.select(map(as_expr, dict.fromkeys(needed))).collect(), keys, frame)

    def __reduce__(self) -> tuple[type, tuple[pl.DataFrame, list[str]]]:
        return Table, (self.frame, self.keys)

    @property
    def loaded(self) -> pl.DataFrame:
        """The columns read so far."""
        return self._loaded

    @property
    def frame(self) -> pl.DataFrame:
        return carrying(self.select(self.schema.names()), self.origin)

    def extended(self, loaded: pl.DataFrame) -> Table:
        """This table with rows appended that its source does not have."""
        table = type(self)(loaded, self.keys, self._source, self._known)
        table._first_read, table.origin = self._first_read, self.origin
        return table

    def select(self, names: Sequence[str]) -> pl.DataFrame:
        with self._lock:
            loaded = set(self._loaded.columns)  # far cheaper than its schema
            if missing := [name for name in names if name not in loaded]:
                self._loaded = self._loaded.hstack(self._fetch(missing))
        # From a list, polars would rename a column whose name is blank.
        return pl.DataFrame({name: self._loaded.get_column(name) for name in names})

    def evaluate(self, column: Column) -> pl.Series:
        """A column or an expression, with one value per row."""
        if self._known and (kept := self._known.get(column_key(column))):
            return self._loaded[kept]
        check_columns([column], self.schema)
        if isinstance(column, str):
            return workable(self.select([column]).to_series())
        # A selector does not say which columns it stands for.
        selects = column.meta.has_multiple_outputs()
        named = list(dict.fromkeys(self.schema if selects else [*self.keys, *names_read(column)]))
        try:
            try:
                result = self.select(named).select(column)
            except pl.exceptions.ColumnNotFoundError:
                result = self.frame.select(column)
        except pl.exceptions.PolarsError as error:
            cause = str(error).partition("\n")[0]
            raise ColumnError(f"The expression {column} failed: {cause}") from error
        if result.width != 1:
            raise ColumnError(
                f"The expression {column} must give one column, not {result.width}. "
                "Name one, or give a list to a method that takes several, such as risk."
            )
        if result.height not in (1, self.height):
            raise ColumnError(f"The expression {column} must give one value for each row.")
        series = workable(result.to_series().alias(name_of(column)))
        return series if len(series) == self.height else series.new_from_index(0, self.height)

    def labels(self, rows: Ints) -> list[str]:
        """The first few rows' ids, with the tree they belong to."""
        *by, node = self.keys
        shown = self._loaded.select(map(as_expr, self.keys))[rows[:EXAMPLES]]
        return [
            (repr(row[node]) if row[node] is not None else f"row {number}")
            + "".join(f" in {name}={row[name]!r}" for name in by)
            for number, row in zip(rows.tolist(), shown.iter_rows(named=True), strict=False)
        ]

    def _fetch(self, names: list[str]) -> pl.DataFrame:
        assert self._source is not None
        keys, first = self._loaded.select(map(as_expr, self.keys)), self._first_read
        # Our readers notice that a file was replaced. In any other source, only the structure can.
        is_watched = bool(getattr(self._source, "_versions", ()))
        checked = [] if is_watched else [name for name in first.columns if name not in self.keys]
        fetched = self._source.select(map(as_expr, self.keys + checked + names)).collect()
        fetched = fetched.cast(dict(keys.schema), strict=False)  # type: ignore[arg-type]
        found, same = fetched.select(map(as_expr, self.keys)), True
        if not found.equals(keys):
            shared = keys.head(first.height).join(found, self.keys, "semi", nulls_equal=True)
            same = shared.height == fetched.height == first.height
            fetched = keys.join(fetched, self.keys, "left", nulls_equal=True, maintain_order="left")
        again = fetched.head(first.height)
        if not same or not all(_agree(first[name], again[name]) for name in checked):
            raise TreeError(
                "The table's source gave other rows than when the tree was made. "
                "Make the tree again, or collect the table first."
            )
        return fetched.select(map(as_expr, names))


def _agree(first: pl.Series, again: pl.Series) -> bool:
    """A query may add up its floats in another order each time."""
    if first.equals(again):
        return True
    if not first.dtype.is_float() or first.dtype != again.dtype:
        return False
    rounding = 1e-4 if first.dtype == pl.Float32 else 1e-11
    return np.allclose(to_floats(first), to_floats(again), rounding, 0, equal_nan=True)
