"""A table with a column for each stage, or for each path."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polrisk.build import path_layouts
from polrisk.build.common import some
from polrisk.build.labels import as_they_come, holds_no_number, row_labels
from polrisk.build.path_layouts import CHOICES, LABEL, called
from polrisk.build.path_summaries import are_data
from polrisk.build.path_variables import Kinds, check_once
from polrisk.build.source_columns import numbers_in, without_remarks
from polrisk.build.time_order import time_keys
from polrisk.errors import TreeError, warn
from polrisk.tables.cells import as_text
from polrisk.tables.names import unpatterned
from polrisk.tables.options import Options
from polrisk.tables.subheadings import COMPARED_ROWS, continues
from polrisk.tables.summaries import named_rows
from polrisk.util.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Wide:
    frame: pl.DataFrame
    path: str | None
    stage: str | None
    is_listed: bool
    """Whether the user listed the columns of values."""
    labels: list[str]
    """The columns that say which row it is."""
    remarks: list[str]
    headers: list[str]
    is_kept: Bools
    """Which of `headers` are no summary of the others."""
    matrix: Floats
    """Those columns × rows."""

    @classmethod
    def of(
        cls,
        frame: pl.DataFrame,
        source: Any,
        keys: tuple[str | None, str | None],
        given: list[str] | None,
        others: list[str],
    ) -> Wide:
        labels = [name for name in keys if name is not None] + [
            name
            for place, name in enumerate(others)
            if called(LABEL, [name]) or (place == 0 and holds_no_number(frame[name]))
        ]
        rest = [name for name in others if name not in labels]
        headers = given or without_remarks(frame, rest, flags=True)
        if not headers:
            raise TreeError(f"No column among {some(frame.columns)} holds values. Pass columns=.")
        matrix = np.array([numbers_in(frame, name, source) for name in headers])
        keep = np.ones(len(headers), dtype=np.bool_)
        keep = keep if given else are_data(pl.Series(headers), matrix, "columns")
        remarks = [name for name in rest if name not in headers]
        matrix = matrix if keep.all() else matrix[keep]
        return cls(frame, *keys, bool(given), labels, remarks, headers, keep, matrix)

    @property
    def data(self) -> list[str]:
        return [name for name, kept in zip(self.headers, self.is_kept, strict=True) if kept]

    def direction(self) -> str:
        if self.path is not None or self.stage is not None:
            return "rows" if self.path is not None else "columns"
        # A row such as "count" is the same in every column, but no common start.
        summaries = [row for name in self.labels[:1] for row in named_rows(self.frame[name])]
        start = np.delete(self.matrix, summaries, axis=1) if summaries else self.matrix
        by_names = path_layouts.direction_by_names(self.labels, self.data)
        by_start = path_layouts.direction_by_start(start.T)
        # Such a row may be a path after all, so only what holds with it too can overrule names.
        if summaries and by_names and by_start != path_layouts.direction_by_start(self.matrix.T):
            by_start = None
        found = {by_names, by_start}
        if len(directions := [direction for direction in found if direction]) != 1:
            shown = some(self.labels + self.data)
            raise TreeError(f"It is not clear how the columns {shown} hold the paths. {CHOICES}")
        return directions[0]

    def rows(self, by_rows: bool, kinds: Kinds) -> tuple[pl.Series, Ints]:
        """The rows' distinct labels, and each row's place among them."""
        if not self.is_listed:
            self._check_roles(by_rows)
        chosen = self.path if by_rows else self.stage
        labels = [] if self.is_listed and by_rows and not chosen else self.labels
        key = chosen or next(iter(self.labels), None)
        frame = self.frame
        if kinds.column is None:
            repeat = labels and all(frame[name].n_unique() < frame.height for name in labels)
            if not repeat or key is None or frame[key].has_nulls():
                return row_labels(frame, labels, chosen, by_rows), np.arange(frame.height)
        if key is None:
            raise TreeError("With names=, a column must label the rows. Name it: path= or stage=.")
        rows, place = as_they_come(frame[key])
        rule = f"Column {key!r} repeats, so it does not name a {'path' if by_rows else 'stage'}"
        remedy = "If the table is long, name its columns path= and stage=."
        check_once(frame, [key], place, kinds, self.remarks + labels, (rule, remedy))
        return rows, place

    def _check_roles(self, by_rows: bool) -> None:
        """No label may pass for values, nor values for a label."""
        data = self.data
        remedy = f"Name it with {'path' if by_rows else 'stage'}=, or list the values' columns=."
        if path_layouts.direction_by_names([], data) is None:
            path_layouts.check_not_counter(self.matrix[0], f"Column {data[0]!r}", remedy)
        path_layouts.check_alike(data)
        for name in self.labels if by_rows else ():
            column = unpatterned(self.frame[name])
            fractional = column.dtype.is_float() and (column % 1 > 0).any()
            if name != self.path and (fractional or called("t", [name])):
                raise TreeError(f"Column {name!r} could be a label or a stage. {remedy}")

    def stage_order(self) -> Ints:
        """The columns in order of time, where they come newest first or sorted as text."""
        data = self.data
        keys = None if self.is_listed else time_keys(pl.Series("the header", data))
        if keys is None or not (np.diff(keys) < 0).any():
            return np.arange(len(data))
        # Bare numbers may count down, and 23, 0, 1 are hours.
        are_bare = all(len(name) < 4 and name.isdigit() for name in data)
        is_reversed = (np.diff(keys) < 0).all() and not are_bare
        if len(set(keys)) < len(keys) or not (is_reversed or (data == sorted(data))):
            raise TreeError(
                f"The stages {some(data)} seem out of order. List them in order with columns=."
            )
        order = np.argsort(keys)
        warn(
            f"The stages were put in the order {some([data[place] for place in order])}. List "
            "them with columns= if theirs is another."
        )
        return order

    def are_rows_data(self, rows: pl.Series, x: Floats, what: str, is_checked: bool) -> Bools:
        """`is_checked` says that a file's reader has already looked at the rows."""
        values = x.reshape(-1, len(rows)).T
        keep = np.ones(len(rows), dtype=np.bool_)
        first = [
            [as_text(label) or "", *(as_text(v) or "" if v == v else "" for v in row[:50].tolist())]
            for label, row in zip(rows.head(COMPARED_ROWS), values, strict=False)
        ]
        if not is_checked and len(first) > 2 and continues([], first[0], first[1:], Options()):
            shown = ", ".join(filter(None, first[0]))[:40]
            warn(f"The first row was left out, as it looks like part of the header ({shown!r}).")
            keep[0] = False
        start = int(not keep[0])
        keep[start:] = are_data(rows[start:], values[start:], what, is_checked=is_checked)
        return keep
