"""Writing a table in the format that its extension names."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from polrisk.errors import TreeError, import_extra
from polrisk.tables.atomic import check_writable, replacing, reporting_refusal
from polrisk.tables.carried import origin_of, restore
from polrisk.tables.locate import EXTENSIONS, Format, PathLike, extension, format_of, output_path
from polrisk.util.columns import as_frame


def write_table(table: Any, path: PathLike) -> None:
    """Write a polars, pandas or Arrow table, lazy or not, in the format of the path's extension.

    That is .parquet, .arrow, .csv, .tsv, .xlsx, .json or .jsonl, and then .gz if wanted. The file
    appears whole or not at all, and may be the one that the table is read from. In CSV and xlsx,
    text such as =1+1 is not run by a spreadsheet, and `read_table` gives it back unchanged.
    """
    if hasattr(table, "_indexed"):
        raise TreeError("write_table takes a table. Pass tree.frame, or a result.")
    kind, frame = output_format(path), as_frame(table, "A file").lazy()
    with writing(path) as plain:
        write_plain(frame, plain, kind)


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """`replacing`, with the file packed afterwards if `path` ends in .gz."""
    with replacing(path) as temporary, reporting_refusal(output_path(path)):
        is_packed = temporary.name.lower().endswith(".gz")
        plain = temporary.with_suffix("") if is_packed else temporary
        yield plain
        if is_packed:
            _pack(plain, temporary)


def check_output(path: PathLike) -> None:
    """Refuse an unknown format or an unwritable place, before any work is done."""
    output_format(path)
    check_writable(path)


def output_format(path: PathLike) -> Format:
    target = output_path(path)
    kind = format_of(target)
    if kind is None or extension(target) == ".xlsm":
        usual = ", ".join(known[0] for known in EXTENSIONS.values())
        raise TreeError(f"Cannot tell which format {str(target)!r} is to have. End it in {usual}.")
    if kind == "xlsx":
        import_extra("xlsxwriter", "excel")
    return kind


def write_plain(frame: pl.LazyFrame, path: Path, kind: Format) -> None:
    """Neither atomic nor packed."""
    if kind not in ("parquet", "ipc"):
        from polrisk.tables.text_types import fit_for_text

        frame = fit_for_text(frame, kind)
    _write(frame, path, kind)


def _write(frame: pl.LazyFrame, path: Path, kind: Format) -> None:
    if kind == "parquet":
        frame.sink_parquet(path)
    elif extension(path) == ".arrows":
        frame.collect().write_ipc_stream(path)
        restore(path, "stream", frame.collect_schema(), origin_of(frame))
    elif kind == "ipc":
        frame.sink_ipc(path)
    elif kind == "csv":
        from polrisk.tables.delimited import write_delimited

        write_delimited(frame, path)
    elif kind == "xlsx":
        from polrisk.tables.excel_writer import write_excel

        write_excel(frame, path)
    else:
        from polrisk.tables.json_text import write_json

        write_json(frame, path, as_lines=kind == "jsonl")


def _pack(plain: Path, packed: Path) -> None:
    import gzip

    with plain.open("rb") as source, gzip.GzipFile(packed, "wb", compresslevel=6, mtime=0) as file:
        shutil.copyfileobj(source, file)
