"""Reading a table from any supported file."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.carried import from_parts
from polrisk.tables.decoding import Content, blaming, wide_encoding
from polrisk.tables.locate import EXTENSIONS, Format, Located, PathLike, format_of, locate
from polrisk.tables.names import respelled
from polrisk.tables.options import FileOptions, Options
from polrisk.tables.parquet_ipc import IPC_STREAM, reporting_damage

# Imported on use, so that reading Parquet loads nothing else.
READERS: dict[Format, tuple[str, str]] = {
    "parquet": ("parquet_ipc", "scan_parquet"),
    "ipc": ("parquet_ipc", "scan_ipc"),
    "csv": ("delimited", "read_delimited"),
    "xlsx": ("excel", "read_excel"),
    "json": ("json_text", "read_json"),
    "jsonl": ("json_text", "read_json"),
}
SIGNATURES: dict[bytes, Format] = {
    b"PAR1": "parquet",
    b"ARROW1": "ipc",
    IPC_STREAM: "ipc",
    b"PK\x03\x04": "xlsx",
}
UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"BZh9": "packed with bzip2. Unpack it, or pack it with gzip",
    b"\x1f\x8b": "packed twice. Unpack it",
    b"%PDF": "a PDF. Save the table as CSV or xlsx",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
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
    return load(path, Options(ids=(ids,) if isinstance(ids, str) else tuple(ids), **options))[0]


def load(path: PathLike, options: Options) -> tuple[pl.DataFrame | pl.LazyFrame, Format]:
    """The table, and the format that it was in."""
    located = locate(path)
    tables, formats = zip(*(_read_file(file, options) for file in located.files), strict=True)
    if len(tables) == 1 and not located.partitions[0]:
        return tables[0], formats[0]
    # A JSON writer may leave out a key that is null throughout one part.
    if formats[0] not in ("json", "jsonl"):
        _require_same_columns(tables, located.files)
    tables = _in_kindred_types(tables, located.files, options)
    with reporting_damage(f"The files of {path} do not fit together"):
        table = _stacked(tables, located, options)
        table.collect_schema()
        is_lazy = isinstance(tables[0], pl.LazyFrame)
        return from_parts(table, tables) if is_lazy else table.collect(), formats[0]


def _read_file(path: Path, options: Options) -> tuple[pl.DataFrame | pl.LazyFrame, Format]:
    with blaming(path):
        content = Content(path)
        kind = _format(content, options.format)
        module, name = READERS[kind]
        reader = getattr(importlib.import_module(f"polrisk.tables.{module}"), name)
        return reader(content, options), kind


def _format(content: Content, given: str | None) -> Format:
    """As given, else by the first bytes, else by the extension."""
    head = content.head
    if not head:
        raise TreeError("It is empty.")
    for signature, remedy in UNSUPPORTED.items():
        if head.startswith(signature):
            raise TreeError(f"It is {remedy}.")
    if given is not None:
        if kind := format_of(Path(f"table.{given}")):
            return kind
        raise TreeError(f"format must be one of {', '.join(EXTENSIONS)}, not {given!r}.")
    is_binary = head.count(0) > len(head) // 50 and not wide_encoding(head)
    named = format_of(content.path)
    for signature, kind in SIGNATURES.items():
        if head.startswith(signature) and (b"\0" in head[:512] or named != "csv"):
            if kind == "xlsx" and content.path.suffix.lower() in (".zip", ".ods", ".npz", ".xlsb"):
                raise TreeError("This format is not read. Unpack it, or save it as xlsx or CSV.")
            return kind
    if is_binary and named in (None, "csv", "json", "jsonl"):
        raise TreeError(f"It is not a table in a known format: {', '.join(EXTENSIONS)}.")
    return named or ("json" if head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[") else "csv")


def _require_same_columns(
    tables: Sequence[pl.DataFrame | pl.LazyFrame], files: Sequence[Path]
) -> None:
    first = set(tables[0].collect_schema())
    for table, file in zip(tables, files, strict=True):
        if different := sorted(first ^ set(table.collect_schema())):
            raise TreeError(
                f"{files[0]} and {file} are not parts of one table: only one of them has the "
                f"column {different[0]!r}. Name a file, or a narrower pattern."
            )


def _in_kindred_types(
    tables: Sequence[pl.DataFrame | pl.LazyFrame], files: Sequence[Path], options: Options
) -> tuple[pl.DataFrame | pl.LazyFrame, ...]:
    """A blank column has no say in the type. Stacking would make numbers of dates and booleans."""
    parts, schemas = list(tables), [table.collect_schema() for table in tables]
    for name in dict.fromkeys(name for schema in schemas for name in schema):
        dtypes = {place: schema[name] for place, schema in enumerate(schemas) if name in schema}
        if len(set(dtypes.values())) == 1:
            continue
        blank = [place for place in dtypes if _is_blank(parts[place], name, options)]
        for place in blank if len(blank) < len(dtypes) else ():
            parts[place] = parts[place].with_columns(pl.lit(None).alias(name))
            del dtypes[place]
        numeric = [place for place, dtype in dtypes.items() if dtype.is_numeric()]
        odd = [place for place, d in dtypes.items() if d.is_temporal() or d == pl.Boolean]
        if numeric and odd:
            raise TreeError(
                f"Column {name!r} holds {dtypes[numeric[0]]} in {files[numeric[0]]}, but "
                f"{dtypes[odd[0]]} in {files[odd[0]]}. Write it in one way."
            )
    return tuple(parts)


def _is_blank(table: pl.DataFrame | pl.LazyFrame, name: str, options: Options) -> bool:
    from polrisk.tables.numbers import is_missing

    if isinstance(table, pl.LazyFrame):
        return False
    has_words = table[name].dtype == pl.String and not options.is_id(name)
    return bool((is_missing(table[name]) if has_words else table[name].is_null()).all())


def _stacked(
    tables: Sequence[pl.DataFrame | pl.LazyFrame], located: Located, options: Options
) -> pl.LazyFrame:
    """One table, with a column for each `key=value` in the folders' names."""
    from polrisk.tables.ids import plain_integers

    keys = dict.fromkeys(key for partition in located.partitions for key in partition)
    renames = respelled(list(keys), options.wanted)
    labels = [
        plain_integers(
            pl.Series(renames.get(k, k), [p.get(k) for p in located.partitions], pl.String)
        )
        for k in keys
    ]
    parts = []
    for place, table in enumerate(tables):
        present = table.collect_schema()
        absent = [label for label in labels if label.name not in present]
        parts.append(
            table.lazy().with_columns(pl.lit(c[place], c.dtype).alias(c.name) for c in absent)
        )
    return pl.concat(parts, how="diagonal_relaxed")
