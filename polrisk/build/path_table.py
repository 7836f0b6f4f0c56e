"""Sample paths in any layout, as one array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polrisk.build import path_layouts
from polrisk.build.common import as_array, as_table, is_array, named, some
from polrisk.build.labels import as_they_come, numbered, time_order
from polrisk.build.path_layouts import CHOICES, LABEL, called, unclaimed
from polrisk.build.path_summaries import are_data
from polrisk.build.path_variables import Kinds, check_once
from polrisk.build.path_weights import listed_weights, pandas_index, weight_of_each
from polrisk.build.source_columns import is_sheet, numbers_in, without_remarks
from polrisk.build.wide_paths import Wide
from polrisk.errors import TreeError
from polrisk.util.arrays import Floats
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
    names: str | None = None
    """A column whose entries each become a variable."""

    def of(self, source: Any) -> Samples:
        if self.layout not in (None, "long", "rows", "columns"):
            raise TreeError(f'layout must be "long", "rows" or "columns", not {self.layout!r}.')
        if is_array(source):
            return self._array(as_array(source, "Paths"))
        keys = {"path": self.path, "names": self.names}
        ids = [named([name], None, key)[0] for key, name in keys.items() if name is not None]
        wanted = (self.stage, self.value, self.columns, self._weights)
        frame = as_table(source, "A set of paths", *wanted, ids=ids)
        for option, name in (*keys.items(), ("stage", self.stage), ("weight", self._weights)):
            if name is not None:
                named([name], frame, option)
        if frame.is_empty():
            raise TreeError("The table has no paths.")
        may_be_long = self.layout in (None, "long") and self.columns is None
        if may_be_long and (found := path_layouts.long_keys(frame, self.path, self.stage)):
            return self._long(frame, *found, source)
        if self.layout == "long":
            raise TreeError(
                "A long table needs its columns path= and stage= named, and takes value= instead "
                f"of columns=. It has {some(frame.columns)}."
            )
        return self._wide(frame, source)

    @property
    def _weights(self) -> str | None:
        return self.weight if isinstance(self.weight, str) else None

    def _variables(self, count: int) -> list[str]:
        default = ["value"] if count == 1 else [f"value_{n}" for n in range(count)]
        names = default if self.value is None else named(self.value, None, "value")
        if len(names) != count:
            raise TreeError(f"value= has {len(names)} names, but these paths need {count}.")
        return names

    def _array(self, x: Floats) -> Samples:
        names = (self.path, self.stage, self.columns, self._weights, self.names)
        if self.layout == "long" or any(names):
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
        weight = listed_weights(self.weight, None)
        return Samples(x, self._variables(x.shape[1]), paths, stages, weight)

    def _wide(self, frame: pl.DataFrame, source: Any) -> Samples:
        given = None if self.columns is None else named(self.columns, frame, "columns")
        claimed = (self.path, self.stage, self.names, *(given or ()))
        others = unclaimed(frame, claimed, self.weight)
        table = Wide.of(frame, source, (self.path, self.stage), given, others)
        by_rows = (self.layout or table.direction()) == "rows"
        if (self.stage if by_rows else self.path or self._weights) is not None:
            option = "stage=" if by_rows else "path=, and weight= as a list only"
            layout = "rows" if by_rows else "columns"
            raise TreeError(f'With layout="{layout}", there is no column to name with {option}.')
        kinds = Kinds.of(frame, self.names)
        rows, of_row = table.rows(by_rows, kinds)
        x = kinds.placed(table.matrix, of_row, len(rows))
        names = self._variables(1) if self.names is None else kinds.names(["value"])
        is_checked = is_sheet(source) and self.names is None
        keep = table.are_rows_data(rows, x, "paths" if by_rows else "stages", is_checked)
        x, headers = x if keep.all() else x[:, :, keep], pl.Series("the header", table.data)
        if not by_rows:
            order = time_order(rows.filter(keep))
            weight = listed_weights(self.weight, pl.Series(table.headers), None, table.is_kept)
            return Samples(x.T[order], names, headers, rows.filter(keep).gather(order), weight)
        if self._weights is None:
            index = pandas_index(source) if self.names is None else None
            labels = rows if rows.name.strip() in table.labels else None
            weight = listed_weights(self.weight, labels, index, keep)
        else:
            weight = weight_of_each(frame, self._weights, source, rows, of_row)[keep]
        order = table.stage_order()
        x = x if (np.diff(order) > 0).all() else x[order]
        return Samples(x, names, rows.filter(keep), headers.gather(order), weight)

    def _long(self, frame: pl.DataFrame, path: str, stage: str, source: Any) -> Samples:
        if path == stage:
            raise TreeError(f"path= and stage= must name different columns, not both {path!r}.")
        given = None if self.value is None else named(self.value, frame, "value")
        others = unclaimed(frame, (path, stage, self.names, *(given or ())), self.weight)
        if not given and (not others or called(rf"{LABEL}|node|parent", others)):
            raise TreeError(f"Name the variables with value=. The columns are {frame.columns}.")
        paths, of_path = numbered(frame[path], in_time=False)
        stages, of_stage = as_they_come(frame[stage])
        kinds = Kinds.of(frame, self.names)
        if (size := len(stages) * len(paths) * len(kinds.labels)) > 2 * frame.height:
            check_nodes(size, self.max_nodes, "With its gaps filled, the table")
        cell = of_stage * len(paths) + of_path
        remedy = "Give each path one row a stage, with its variables side by side."
        check_once(frame, (path, stage), cell, kinds, others, ("A path repeats a stage", remedy))
        columns = given or without_remarks(frame, others)
        values = np.array([numbers_in(frame, name, source) for name in columns])
        x = kinds.placed(values, cell, len(stages) * len(paths))
        x = x.reshape(-1, len(stages), len(paths)).transpose(1, 0, 2)
        is_stage = are_data(stages, x.reshape(len(stages), -1), "stages")
        order = np.flatnonzero(is_stage)[time_order(stages.filter(is_stage))]
        x = x[order]
        keep = are_data(paths, x.reshape(-1, len(paths)).T, "paths")
        if self._weights is not None:
            weight = weight_of_each(frame, self._weights, source, paths, of_path)[keep]
        elif self.weight is None:
            weight = None
        else:
            raise TreeError("In a long table, weight= names a column.")
        x = x if keep.all() else x[:, :, keep]
        return Samples(x, kinds.names(columns), paths.filter(keep), stages.gather(order), weight)
