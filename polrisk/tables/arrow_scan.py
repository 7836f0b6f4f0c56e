"""Reading with pyarrow what polars cannot: some types of column, and the order of categories."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from polars.io.plugins import register_io_source

from polrisk.errors import TreeError
from polrisk.tables.declarations import IPC_STREAM, POLARS_ERRORS, Declarations
from polrisk.tables.decoding import Content

BATCH_ROWS = 100_000
Source = str | bytes
"""A file's path, or what it holds."""


def scan(source: Source, file: Declarations, rows: range | None = None) -> pl.LazyFrame:
    """All rows, or some of a Parquet file's. A column has the nearest type that polars has."""
    fields = {field.name: _readable(field) for field in file.arrow_schema}
    if len(fields) < len(file.arrow_schema):
        raise TreeError("Several columns have the same name. Rename them.")
    schema = pl.DataFrame(pa.schema(fields.values()).empty_table()).schema

    def read(
        wanted: list[str] | None, keep: pl.Expr | None, limit: int | None, _: object
    ) -> Iterator[pl.DataFrame]:
        names = list(fields) if wanted is None else wanted or list(fields)[:1]
        for batch in _batches(source, file, names, rows):
            columns = {name: pl.Series(_cast(batch[name], fields[name].type)) for name in names}
            frame = pl.DataFrame(columns).head(limit if limit is not None else batch.num_rows)
            limit = None if limit is None else limit - frame.height
            yield frame if keep is None else frame.filter(keep)
            if limit == 0:
                return

    return register_io_source(read, schema=schema)


def categories(content: Content, file: Declarations) -> dict[str, Any]:
    """One row of each row group brings its whole dictionary."""
    names = [field.name for field in file.arrow_schema if pa.types.is_dictionary(field.type)]
    if not names:
        return {}
    source = source_of(content)
    if not file.is_parquet:
        batches = _batches(source, file, names, None)
    else:
        reader = pq.ParquetFile(_opened(source))
        groups = (reader.iter_batches(1, [group], names) for group in range(reader.num_row_groups))
        batches = (batch for group in groups if (batch := next(group, None)) is not None)
    found: dict[str, Any] = {}
    for batch in batches:
        for name in names:
            earlier = [found[name]] if name in found else []
            found[name] = pa.chunked_array([*earlier, batch[name].dictionary]).unique()
    return found


def source_of(content: Content) -> Source:
    return str(content.path.absolute()) if content.is_plain else content.data


def ipc_batches(source: Source) -> Iterator[Any]:
    with _opened(source) as stream:
        is_stream = stream.read(4) == IPC_STREAM
        stream.seek(0)
        if is_stream:
            yield from pa.ipc.open_stream(stream)
        else:
            reader = pa.ipc.open_file(stream)
            yield from map(reader.get_batch, range(reader.num_record_batches))


def _opened(source: Source) -> Any:
    return pa.OSFile(source) if isinstance(source, str) else pa.BufferReader(source)


def _batches(
    source: Source, file: Declarations, names: Sequence[str], rows: range | None
) -> Iterator[Any]:
    if not file.is_parquet:
        yield from ipc_batches(source)
        return
    with _opened(source) as stream:
        reader, start = pq.ParquetFile(stream, coerce_int96_timestamp_unit=file.int96_unit), 0
        rows = range(reader.metadata.num_rows) if rows is None else rows
        for group in range(reader.num_row_groups):
            end = start + reader.metadata.row_group(group).num_rows
            if start < rows.stop and end > rows.start:
                for batch in reader.iter_batches(BATCH_ROWS, [group], names):
                    yield batch[max(rows.start - start, 0) : max(rows.stop - start, 0)]
                    start += batch.num_rows
            start = end


def _cast(array: Any, kind: Any) -> Any:
    if pa.types.is_list_view(array.type) or pa.types.is_large_list_view(array.type):
        # Arrow's own cast takes a view's offsets for a list's.
        return pa.array(array.to_pylist(), kind)
    return array.cast(kind)


def _readable(field: Any) -> Any:
    with contextlib.suppress(*POLARS_ERRORS, pa.ArrowException):
        readable = pa.field(field.name, _nearest(field.type))
        pl.Series(_cast(pa.nulls(0, field.type), readable.type))
        return readable
    raise TreeError(
        f"Column {field.name!r} holds {field.type}, which polars cannot read. Write the file "
        "without it, or with another type."
    )


def _nearest(kind: Any) -> Any:
    types = pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return _nearest(kind.storage_type)
    if types.is_timestamp(kind) and re.fullmatch("[+-][0-9]{2}:(?!00)[0-9]{2}", kind.tz or ""):
        return pa.timestamp(kind.unit, "UTC")
    if types.is_decimal256(kind):
        return pa.string() if kind.precision > 38 else pa.decimal128(kind.precision, kind.scale)
    if types.is_struct(kind):
        return pa.struct((field.name, _nearest(field.type)) for field in kind)
    if types.is_map(kind):
        return pa.map_(_nearest(kind.key_type), _nearest(kind.item_type))
    if types.is_union(kind) or types.is_interval(kind) or types.is_run_end_encoded(kind):
        raise pa.ArrowNotImplementedError
    if types.is_fixed_size_list(kind):
        return pa.list_(_nearest(kind.value_type), kind.list_size)
    return pa.large_list(_nearest(kind.value_type)) if types.is_nested(kind) else kind
