"""Sample paths in any layout, as one array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polrisk.build import path_layouts
from polrisk.build.common import as_array, as_table, is_array, named, some
from polrisk.build.labels import holds_no_number, labelled, numbered, row_labels, time_order
from polrisk.build.path_layouts import CHOICES, LABEL, WEIGHT, called
from polrisk.build.time_order import time_keys
from polrisk.errors import EXAMPLES, TreeError, broken_rule
from polrisk.util.arrays import Floats
from polrisk.util.columns import as_numbers
from polrisk.util.limits import check_nodes


@dataclass(frozen=True)
class Samples:
    x: Floats
    """Stages × variables × paths, with NaN in the gaps."""
    names: list[str]
    paths: pl.Series
    stages: pl.Series
    weight: Floats | None


@dataclass(frozen=True)
class Reading:
    """The options that say where the paths are."""

    layout: str | None
    path: str | None
    stage: str | None
    value: str | Sequence[str] | None
    columns: Sequence[str] | None
    weight: Any
    max_nodes: int | None

    def of(self, source: Any) -> Samples:
        if self.layout not in (None, "long", "rows", "columns"):
            raise TreeError(f'layout must be "long", "rows" or "columns", not {self.layout!r}.')
        if is_array(source):
            return self._array(as_array(source, "Paths"))
        ids = [] if self.path is None else named(self.path, None, "path")
        wanted = (self.stage, self.value, self.columns, self._weights)
        frame = as_table(source, "A set of paths", *wanted, ids=ids)
        for option, name in (("path", self.path), ("stage", self.stage), ("weight", self._weights)):
            if name is not None:
                named([name], frame, option)
        if frame.is_empty():
            raise TreeError("The table has no paths.")
        may_be_long = self.layout in (None, "long") and self.columns is None
        if may_be_long and (keys := path_layouts.long_keys(frame, self.path, self.stage)):
            return self._long(frame, *keys)
        if self.layout == "long":
            raise TreeError(
                "A long table needs its columns path= and stage= named, and takes value= instead "
                f"of columns=. It has {some(frame.columns)}."
            )
        return self._wide(frame)

    @property
    def _weights(self) -> str | None:
        return self.weight if isinstance(self.weight, str) else None

    def _listed_weights(self) -> Floats | None:
        return None if self.weight is None else as_array(self.weight, "Weights")

    def _variables(self, count: int) -> list[str]:
        default = ["value"] if count == 1 else [f"value_{n}" for n in range(count)]
        names = default if self.value is None else named(self.value, None, "value")
        if len(names) != count:
            raise TreeError(f"value= has {len(names)} names, but these paths need {count}.")
        return names

    def _unclaimed(self, frame: pl.DataFrame, *claimed: str | None) -> list[str]:
        """The other columns. Weights among them must be neither values nor overlooked."""
        others = [name for name in frame.columns if name not in (*claimed, self._weights)]
        if (weights := called(WEIGHT, others)) and self.weight is None:
            raise TreeError(
                f"Column {weights[0]!r} looks like the paths' weights. Pass weight={weights[0]!r}, "
                "or drop or rename the column."
            )
        return [name for name in others if name not in weights or len(name) == 1]

    def _array(self, x: Floats) -> Samples:
        if self.layout == "long" or self.path or self.stage or self.columns or self._weights:
            raise TreeError("An array has no named columns. Pass a table, or leave the names out.")
        if x.ndim not in (2, 3) or not x.size:
            raise TreeError(f"An array of paths is paths × stages (× variables), not {x.shape}.")
        x = x.reshape(*x.shape[:2], -1)
        if self.layout is None:
            if path_layouts.direction_by_start(x[:, :, 0]) == "columns":
                raise TreeError(f"The array's columns all start from one value. {CHOICES}")
            remedy = 'Slice it off, or pass layout="rows" if it is a stage.'
            path_layouts.check_not_counter(x[:, 0, 0], "The array's first column", remedy)
        x = x.transpose(0, 2, 1) if self.layout == "columns" else x.transpose(1, 2, 0)
        paths, stages = (pl.Series(np.arange(x.shape[axis])) for axis in (2, 0))
        return Samples(x, self._variables(x.shape[1]), paths, stages, self._listed_weights())

    def _wide(self, frame: pl.DataFrame) -> Samples:
        given = None if self.columns is None else named(self.columns, frame, "columns")
        others = self._unclaimed(frame, self.path, self.stage, *(given or ()))
        labels = [name for name in (self.path, self.stage) if name is not None] + [
            name
            for place, name in enumerate(others)
            if called(LABEL, [name]) or (place == 0 and holds_no_number(frame[name]))
        ]
        data = given or [name for name in others if name not in labels]
        if not data:
            raise TreeError(f"No column among {some(frame.columns)} holds values. Pass columns=.")
        if not given and (words := [name for name in data if holds_no_number(frame[name])]):
            raise TreeError(
                f"Column {words[0]!r} holds no numbers. List those that hold values with columns=."
            )
        matrix = np.array([as_numbers(frame[name], name) for name in data])
        layout = self.layout or self._direction(labels, data, matrix)
        by_rows = layout == "rows"
        if (self.stage if by_rows else self.path or self._weights) is not None:
            option = "stage=" if by_rows else "path=, and weight= as a list only"
            raise TreeError(f'With layout="{layout}", there is no column to name with {option}.')
        if not given:
            self._check_roles(frame, labels, data, by_rows)
        headers, names = pl.Series("the header", data), self._variables(1)
        chosen = self.path if by_rows else self.stage
        rows = row_labels(
            frame, [] if given and by_rows and not chosen else labels, chosen, by_rows
        )
        if not by_rows:
            order = time_order(rows)
            x = matrix.T[order, None]
            return Samples(x, names, headers, rows.gather(order), self._listed_weights())
        if not given and (keys := time_keys(headers)) is not None and (np.diff(keys) < 0).any():
            raise TreeError(
                f"The stages {some(data)} seem out of order. List them in order with columns=."
            )
        column = self._weights
        weight = self._listed_weights() if column is None else as_numbers(frame[column], column)
        return Samples(matrix[:, None], names, rows, headers, weight)

    def _check_roles(
        self, frame: pl.DataFrame, labels: list[str], data: list[str], by_rows: bool
    ) -> None:
        """No label may pass for values, nor values for a label."""
        remedy = f"Name it with {'path' if by_rows else 'stage'}=, or list the values' columns=."
        if path_layouts.direction_by_names([], data) is None:
            path_layouts.check_not_counter(
                as_numbers(frame[data[0]], data[0]), f"Column {data[0]!r}", remedy
            )
        path_layouts.check_alike(data)
        for name in labels if by_rows else ():
            column = frame[name]
            fractional = column.dtype.is_float() and (column % 1 > 0).any()
            if name != self.path and (fractional or called("t", [name])):
                raise TreeError(f"Column {name!r} could be a label or a stage. {remedy}")

    def _direction(self, labels: list[str], data: list[str], matrix: Floats) -> str:
        if self.path is not None or self.stage is not None:
            return "rows" if self.path is not None else "columns"
        found = {
            path_layouts.direction_by_names(labels, data),
            path_layouts.direction_by_start(matrix.T),
        }
        if len(directions := [direction for direction in found if direction]) != 1:
            raise TreeError(
                f"It is not clear how the columns {some(labels + data)} hold the paths. {CHOICES}"
            )
        return directions[0]

    def _long(self, frame: pl.DataFrame, path: str, stage: str) -> Samples:
        if path == stage:
            raise TreeError(f"path= and stage= must name different columns, not both {path!r}.")
        given = None if self.value is None else named(self.value, frame, "value")
        others = self._unclaimed(frame, path, stage, *(given or ()))
        if not given and (not others or called(rf"{LABEL}|node|parent", others)):
            raise TreeError(f"Name the variables with value=. The columns are {frame.columns}.")
        names = given or others
        paths, of_path = numbered(frame[path], in_time=False)
        stages, of_stage = numbered(frame[stage], in_time=True)
        if len(stages) * len(paths) > 2 * frame.height:
            check_nodes(len(stages) * len(paths), self.max_nodes, "With its gaps filled, the table")
        cell = of_stage * len(paths) + of_path
        if len(twice := np.flatnonzero(np.bincount(cell)[cell] > 1)):
            shown = [
                f"{p!r} at {s!r}"
                for p, s in zip(
                    *(frame[c].gather(twice[:EXAMPLES]) for c in (path, stage)), strict=True
                )
            ]
            remedy = "Give each path one row a stage, with its variables side by side."
            raise TreeError(broken_rule("A path repeats a stage", len(twice), shown, remedy))
        x = np.full((len(stages), len(names), len(paths)), np.nan)
        for place, name in enumerate(names):
            x[of_stage, place, of_path] = as_numbers(frame[name], name)
        if self._weights is None:
            if self.weight is not None:
                raise TreeError("In a long table, weight= names a column.")
            return Samples(x, names, paths, stages, None)
        by_row, weight = as_numbers(frame[self._weights], self._weights), np.empty(len(paths))
        weight[of_path] = by_row
        steady = np.isclose(by_row, weight[of_path], rtol=1e-9, atol=0, equal_nan=True)
        if len(odd := np.unique(of_path[~steady])):
            rule, remedy = "The weight changes along a path", "Give each row its whole path's."
            raise TreeError(broken_rule(rule, len(odd), labelled(paths, odd), remedy, "path"))
        return Samples(x, names, paths, stages, weight)
