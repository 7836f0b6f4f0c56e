"""Reading a table from any supported file."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import polars as pl

from polrisk.tables.decoding import Content, blaming
from polrisk.tables.formats import find_format
from polrisk.tables.locate import Format, PathLike, locate
from polrisk.tables.options import FileOptions, Options
from polrisk.tables.parquet_ipc import reporting_damage

# Imported on use, so that reading Parquet loads nothing else.
READERS: dict[Format, tuple[str, str]] = {
    "parquet": ("parquet_ipc", "scan_parquet"),
    "ipc": ("parquet_ipc", "scan_ipc"),
    "csv": ("delimited", "read_delimited"),
    "xlsx": ("excel", "read_excel"),
    "json": ("json_text", "read_json"),
    "jsonl": ("json_text", "read_json"),
}


def read_table(
    path: PathLike,
    *,
    ids: str | Sequence[str] = (),
    format: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | bool | None = None,
) -> pl.DataFrame:
    """The table in a local file, a glob or a partitioned folder.

    Parquet, Arrow IPC, delimited text, xlsx, JSON and JSON Lines are read, gzipped or not. Blanks
    and words such as NA become null. The columns `ids`, and those called node or parent, keep
    their spelling, so that 1.1 and 1.10 stay apart.

    The other keywords are detected, and an error names the one that a file leaves open: `format`
    is an extension such as "csv", `decimal` is "." or ",", `sheet` is a name or a number from 1,
    and `header` is the line that names the columns, counted from 1, or False if none does.
    """
    table = open_table(
        path,
        ids=ids,
        format=format,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header=header,
    )
    with reporting_damage(f"{path} is damaged"):
        return table.collect() if isinstance(table, pl.LazyFrame) else table


def open_table(
    path: PathLike, *, ids: str | Sequence[str] = (), **options: Unpack[FileOptions]
) -> pl.DataFrame | pl.LazyFrame:
    """As `read_table`, but Parquet and IPC stay lazy."""
    names = (ids,) if isinstance(ids, str) else tuple(ids)
    return load(path, Options(names, keeps_stored=True, **options))[0]


def load(path: PathLike, options: Options) -> tuple[pl.DataFrame | pl.LazyFrame, Format]:
    """The table, and the format that it was in."""
    located = locate(path)
    if len(located.files) == 1 and not located.partitions[0]:
        return _read_file(located.files[0], options)
    from polrisk.tables.small_files import read_together
    from polrisk.tables.stacking import stacked, with_partitions

    if together := read_together(located.files, options):
        return with_partitions(*together, located, options), "csv"
    tables, formats = zip(*(_read_file(file, options) for file in located.files), strict=True)
    with reporting_damage(f"The files of {path} do not fit together"):
        return stacked(tables, formats[0], located, options), formats[0]


def _read_file(path: Path, options: Options) -> tuple[pl.DataFrame | pl.LazyFrame, Format]:
    with blaming(path):
        content = Content(path)
        kind = find_format(content, options.format)
        module, name = READERS[kind]
        reader = getattr(importlib.import_module(f"polrisk.tables.{module}"), name)
        return reader(content, options), kind
