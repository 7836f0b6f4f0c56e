"""Giving a file that polars wrote the types and metadata of the files that its columns came from.

Mostly only a Parquet file's footer changes. A column that polars cannot store as it was, such as
a UUID, an INT96 timestamp or ordered categories, is encoded again by pyarrow.
"""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from polrisk.tables import parquet_footer as parquet
from polrisk.tables.arrow_scan import ipc_batches
from polrisk.tables.arrow_types import conformed, file_metadata, fitted, stored_alike
from polrisk.tables.atomic import replacing
from polrisk.tables.origin import Origin, Stored, says_too_little, warn_of_plain_types
from polrisk.tables.parquet_footer import Footer
from polrisk.tables.thrift import items, value
from polrisk.tables.tool_metadata import SPARK, Written, described_columns

CODECS = {0: "none", 1: "snappy", 2: "gzip", 4: "brotli", 7: "lz4"}
"""By Parquet's numbers, beside zstd."""


def restore_file(
    path: Path, kind: str, schema: pl.Schema, origin: Origin, compression: str | None
) -> None:
    try:
        if kind == "parquet":
            _restore_parquet(path, schema, origin)
        else:
            _restore_ipc(path, kind == "stream", schema, origin, compression)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        warn_of_plain_types(_at_stake(schema, origin), f"pyarrow cannot read the result ({error})")


def warn_of_no_file(schema: pl.Schema, origin: Origin) -> None:
    cause = "that is kept only in one local file, written at once and not encrypted"
    warn_of_plain_types(_at_stake(schema, origin), cause)


def _at_stake(schema: pl.Schema, origin: Origin) -> list[str]:
    """The columns that are likely to be read otherwise if polars alone writes them."""
    file = origin.files[0]
    described = {*described_columns(file.metadata), *file.int96_columns}
    described |= {name for name, column in file.columns.items() if column.is_opaque}

    def is_richer(name: str) -> bool:
        if file.by_polars or not says_too_little(schema[name]):
            return False
        stored = origin.stored(name)
        return stored is None or not stored_alike(stored.field.type, pa.binary())

    return [n for n in origin.carried(schema) if origin.names[n] in described or is_richer(n)]


def _plan(
    schema: pl.Schema,
    origin: Origin,
    written: Any,
    differs: Callable[[Stored, Any], bool],
    arrays: Callable[[str], Iterator[Any]],
) -> tuple[dict[str, Stored], set[str]]:
    """The columns that can be as they were, and those of them that must be converted for it."""
    kept, converted, lost = {}, set(), []
    for name in origin.carried(schema):
        if (stored := origin.stored(name)) is None:
            lost += [name] * says_too_little(schema[name])
        elif not differs(stored, written.field(name)):
            kept[name] = stored
        elif stored := fitted(stored, arrays(name)):
            kept[name] = stored
            converted.add(name)
        else:
            lost.append(name)
    warn_of_plain_types(lost, "the input's files differ in it, or the values no longer fit it")
    return kept, converted


def _restore_parquet(path: Path, schema: pl.Schema, origin: Origin) -> None:
    with path.open("rb") as file:
        old = parquet.footer_bytes(file)
    footer = Footer.of(old)
    has_nulls = partial(_has_nulls, path, footer)

    def differs(stored: Stored, written: Any) -> bool:
        # Only Arrow's readers mind a column that could have nulls and has none.
        is_required = not stored.field.nullable and origin.files[0].has_arrow_schema
        return is_required or _is_int96(stored) or not stored_alike(stored.field.type, written.type)

    def arrays(name: str) -> Iterator[Any]:
        with pq.ParquetFile(path) as reader:
            for group in range(len(footer.groups)):
                yield reader.read_row_group(group, [name])[name]

    def ending(kept: dict[str, Stored]) -> bytes:
        for name, stored in kept.items():
            if stored.declared is not None:
                footer.columns[name] = footer.columns[name].annotated_as(stored.declared)
        return footer.encode()

    in_order = origin.is_in_order(pl.scan_parquet(path, glob=False, hive_partitioning=False))
    if origin.by_polars:
        kept, converted = dict[str, Stored](), set[str]()
        written = Written(origin, schema, origin.carried(schema), footer.rows, has_nulls, in_order)
        footer.metadata = written.metadata() | footer.metadata
    else:
        kept, converted = _plan(schema, origin, pq.read_schema(path), differs, arrays)
        written = Written(origin, schema, kept, footer.rows, has_nulls, in_order)
        footer.metadata = file_metadata(written, kept, footer.metadata)
    if converted:
        with replacing(path) as temporary, temporary.open("wb") as out, path.open("rb") as file:
            _encode_again(out, file, footer, {n: (kept[n], arrays(n)) for n in converted})
            out.write(ending(kept))
    else:
        with path.open("r+b") as same:
            same.seek(-8 - len(old), os.SEEK_END)
            same.write(ending(kept))
            same.truncate()


def _has_nulls(path: Path, footer: Footer, name: str) -> bool:
    place = parquet.CHUNK_METADATA, parquet.STATISTICS, parquet.NULL_COUNT
    leaf = footer.first_leaves[name]
    counts = [value(items(group, parquet.CHUNKS)[leaf], *place) for group in footer.groups]
    if None in counts:
        return pl.read_parquet(path, columns=[name], glob=False).to_series().has_nulls()
    return any(counts)


def _encode_again(
    out: BinaryIO, file: BinaryIO, footer: Footer, columns: dict[str, tuple[Stored, Iterator[Any]]]
) -> None:
    """Copy the row groups with other chunks for `columns`, and note that in `footer`."""
    out.write(parquet.MAGIC)
    groups = []
    for group in footer.groups:
        chunks = {name: [(file, c) for c in own] for name, own in footer.chunks(group).items()}
        for name, (stored, arrays) in columns.items():
            codec = value(chunks[name][0][1], parquet.CHUNK_METADATA, parquet.CODEC)
            part = _encoded(stored, conformed(next(arrays), stored), CODECS.get(codec, "zstd"))
            again = Footer.read(part)
            chunks[name] = [(part, chunk) for chunk in again.chunks(again.groups[0])[name]]
        rows = value(group, parquet.GROUP_ROWS)
        groups.append(parquet.copy_group(out, rows, [c for own in chunks.values() for c in own]))
    footer.groups = groups
    for stored, _ in columns.values():
        footer.columns |= Footer.read(_encoded(stored, pa.nulls(0, stored.field.type))).columns


def _encoded(stored: Stored, array: Any, codec: str = "zstd") -> BinaryIO:
    file = io.BytesIO()
    table = pa.Table.from_arrays([array], schema=pa.schema([stored.field]))
    options = {"compression": codec, "use_deprecated_int96_timestamps": _is_int96(stored)}
    with pq.ParquetWriter(file, table.schema, **options) as writer:
        writer.write_table(table, row_group_size=max(len(array), 1))
    return file


def _is_int96(stored: Stored) -> bool:
    """pyarrow writes all of a column's timestamps that way, or none."""
    column = stored.declared
    return column is not None and column.is_int96 and parquet.TIMESTAMP not in column.logical_types


def _restore_ipc(
    path: Path, is_stream: bool, schema: pl.Schema, origin: Origin, compression: str | None
) -> None:
    def arrays(name: str) -> Iterator[Any]:
        return (batch[name] for batch in ipc_batches(str(path)))

    def differs(stored: Stored, written: Any) -> bool:
        return stored.field != written or pa.types.is_dictionary(written.type)

    opener = pa.ipc.open_stream if is_stream else pa.ipc.open_file
    with pa.OSFile(str(path)) as stream:
        given = opener(stream).schema
    kept, converted = _plan(schema, origin, given, differs, arrays)
    opaque = [name for name, s in kept.items() if s.declared is not None and s.declared.is_opaque]
    warn_of_plain_types(opaque, "Arrow has no such type, and Parquet has")
    rows, with_nulls = 0, set()
    for batch in ipc_batches(str(path)):
        rows += batch.num_rows
        with_nulls |= {name for name in kept if batch[name].null_count}
    table = pl.read_ipc_stream(path).lazy() if is_stream else pl.scan_ipc(path, glob=False)
    in_order = origin.is_in_order(table)
    metadata = Written(origin, schema, kept, rows, with_nulls.__contains__, in_order).metadata()
    metadata.pop(SPARK, None)
    target = pa.schema((kept[f.name].field if f.name in kept else f for f in given), metadata)
    options = pa.ipc.IpcWriteOptions(
        compression=None if compression == "uncompressed" else compression
    )
    create = pa.ipc.new_stream if is_stream else pa.ipc.new_file
    with replacing(path) as temporary, create(str(temporary), target, options=options) as writer:
        for batch in ipc_batches(str(path)):
            columns = [conformed(batch[n], kept[n]) if n in converted else batch[n] for n in schema]
            writer.write_batch(pa.RecordBatch.from_arrays(columns, schema=target))
