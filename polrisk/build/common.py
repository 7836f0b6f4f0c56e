"""What the builders share: taking tables in, and handing trees out."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.methods.base import Scenarios
from polrisk.reshape.levels import Level, level_frame, level_values
from polrisk.tables.locate import PathLike
from polrisk.tables.options import FileOptions, Options
from polrisk.tables.parquet_ipc import reporting_damage
from polrisk.tables.read import load
from polrisk.tree import Tree
from polrisk.util.arrays import Floats
from polrisk.util.columns import check_columns
from polrisk.util.frames import as_frame
from polrisk.util.labels import labels_of
from polrisk.util.vectors import as_floats

Built = TypeVar("Built", bound=Scenarios)
Root = float | Mapping[str, float] | None

STRUCTURE = ("node", "parent", "prob", "stage")


@dataclasses.dataclass(frozen=True)
class File:
    """A file to build from, with the keywords of `read_table`."""

    path: PathLike
    options: FileOptions


def is_array(source: Any) -> bool:
    return isinstance(source, np.ndarray | list | tuple | range)


def as_table(source: Any, what: str, *wanted: Any, ids: Sequence[str] = ()) -> pl.DataFrame:
    """A file, a table or a series as a frame.

    In a file, the names that the options `wanted` give match in any case, and `ids` are read as
    they are written.
    """
    if isinstance(source, str | os.PathLike):
        source = File(source, {})
    if isinstance(source, File):
        listed = (option if isinstance(option, list | tuple) else [option] for option in wanted)
        names = tuple(name for option in listed for name in option if isinstance(name, str))
        options = Options(tuple(ids), others=names, **source.options)
        with reporting_damage(f"{source.path} is damaged"):
            frame = load(source.path, options)[0].lazy().collect()
        # A blank first header alone is a saved index.
        unnamed = [name for name in frame.columns if name.startswith("column_")]
        is_index = frame.width > 1 and unnamed == ["column_1"] and "index" not in frame.columns
        return frame.rename({"column_1": "index"}) if is_index and "column_1" not in ids else frame
    if isinstance(source, pl.Series):
        source = source.to_frame(source.name or "value")
    if labels_of(source) is not None:
        source = _with_index(source)
    return as_frame(source, what).lazy().collect()


def _with_index(table: Any) -> Any:
    """An index of dates or labels matters even when it has no name."""
    if table.ndim == 1:
        table = table.to_frame("value" if table.name is None else table.name)
    if hasattr(table.index, "to_timestamp"):
        table = table.to_timestamp()
    if table.index.names == [None] and table.index.dtype.kind not in "iu":
        return table.rename_axis("date" if table.index.dtype.kind == "M" else "index")
    index = table.index
    if (
        index.names == [None]
        and not index.is_monotonic_increasing
        and 1800 <= index.min() <= index.max() <= 2200
    ):
        raise TreeError(
            "The index is out of order, and could be years or old row numbers. Name it with "
            '.rename_axis("year"), or drop it with .reset_index(drop=True).'
        )
    return table


def as_array(source: Any, what: str) -> Floats:
    return as_floats(source, what)


def named(names: str | Sequence[str], frame: pl.DataFrame | None, option: str) -> list[str]:
    """An option's one or more column names, which `frame` must have."""
    listed: list[Any] = list(names) if isinstance(names, list | tuple) else [names]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TreeError(f"{option}= takes column names, not {names!r}.")
    if len(set(listed)) < len(listed):
        raise TreeError(f"{option}= names a column twice: {listed}.")
    if frame is not None:
        check_columns(listed, frame.columns)
    return listed


def some(names: Sequence[Any]) -> str:
    return ", ".join(map(repr, names[:5])) + (", ..." if len(names) > 5 else "")


def finite(number: Any, name: str) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise TreeError(f"{name} must be a finite number, not {number!r}.")
    return float(number)


def check_variables(names: Sequence[str]) -> None:
    if taken := [name for name in names if name in STRUCTURE]:
        raise TreeError(
            f"A variable cannot be called {taken[0]!r}, as the tree has such a column of its own. "
            "Rename it, or leave it out with value=."
        )


def root_values(root: Root, names: Sequence[str]) -> Floats:
    """Variables × one root, with NaN for a value that is not given."""
    if root is None:
        return np.full((len(names), 1), np.nan)
    given = root if isinstance(root, Mapping) else dict.fromkeys(names, root)
    check_columns(given, names)
    return np.array([[finite(given[n], "root") if n in given else np.nan] for n in names])


def tree_of(levels: Sequence[Level], names: Sequence[str]) -> Tree:
    values = level_values([level.values for level in levels], names)
    return with_idle_root(Tree(level_frame(levels).hstack(values)))


def with_idle_root(built: Built) -> Built:
    """Let the first row, which is the root, have no cash flow where it has no value."""
    built._indexed = dataclasses.replace(built._indexed, implied_roots=np.zeros(1, dtype=np.intp))
    return built


def product_size(widths: Sequence[int]) -> float:
    """The nodes of a tree in which every node of a stage has as many children."""
    with np.errstate(over="ignore"):
        return 1 + float(np.cumprod(np.asarray(widths, dtype=float)).sum())
