"""A Parquet file's footer, column by column, and files put together from others' chunks."""

from __future__ import annotations

import functools
import io
import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import polars as pl

from polrisk.tables import thrift
from polrisk.tables.thrift import BINARY, I32, I64, LIST, STRUCT, Struct, items, value

MAGIC = b"PAR1"
ARROW_SCHEMA = b"ARROW:schema"
Metadata = dict[bytes, bytes]

# Field numbers in the Parquet format's parquet.thrift.
SCHEMA, FILE_ROWS, ROW_GROUPS, METADATA, COLUMN_ORDERS, ENCRYPTION = 2, 3, 4, 5, 7, 8
TYPE, TYPE_LENGTH, NAME, CHILDREN, CONVERTED_TYPE, PRECISION, LOGICAL_TYPE = 1, 2, 4, 5, 6, 8, 10
CHUNKS, GROUP_BYTES, GROUP_ROWS, GROUP_OFFSET, GROUP_PACKED_BYTES = 1, 2, 3, 5, 6
OTHER_FILE, CHUNK_OFFSET, CHUNK_METADATA = 1, 2, 3
CODEC, BYTES, PACKED_BYTES, DATA_PAGE, INDEX_PAGE, DICTIONARY_PAGE = 4, 6, 7, 9, 10, 11
STATISTICS, NULL_COUNT, BLOOM_FILTER = 12, 3, (14, 15)
# Values of TYPE and CONVERTED_TYPE, and fields of LOGICAL_TYPE.
INT96, MAP, INTERVAL, TIMESTAMP, VARIANT = 3, 1, 21, 8, 16


class Column(NamedTuple):
    """One of a table's columns, which may be nested."""

    elements: list[Struct]
    """Its part of the schema, depth first."""
    orders: list[Struct]
    """How each leaf's statistics compare, if the file says."""

    @property
    def leaves(self) -> int:
        return sum(not value(element, CHILDREN) for element in self.elements)

    def has(self, field: int, wanted: int) -> bool:
        return any(value(element, field) == wanted for element in self.elements)

    @property
    def is_int96(self) -> bool:
        return self.has(TYPE, INT96)

    @property
    def logical_types(self) -> set[int]:
        return {kind for element in self.elements for kind in value(element, LOGICAL_TYPE) or ()}

    @property
    def is_opaque(self) -> bool:
        """An interval, a variant, a geometry or something newer, which Arrow lacks."""
        return self.has(CONVERTED_TYPE, INTERVAL) or max(self.logical_types, default=0) >= VARIANT

    def annotated_as(self, other: Column) -> Column:
        """With the logical types and field ids of `other`, wherever both store values alike."""
        if [value(e, CHILDREN) or 0 for e in self.elements] != [
            value(e, CHILDREN) or 0 for e in other.elements
        ]:
            return self
        elements = [
            {n: field for n, field in own.items() if n < CONVERTED_TYPE}
            | {n: field for n, field in theirs.items() if n >= CONVERTED_TYPE}
            if _storage(own) == _storage(theirs)
            else own
            for own, theirs in zip(self.elements, other.elements, strict=True)
        ]
        return self._replace(elements=elements)


@dataclass
class Footer:
    fields: Struct
    columns: dict[str, Column]
    groups: list[Struct]
    metadata: Metadata

    @classmethod
    def of(cls, data: bytes, schema_only: bool = False) -> Footer:
        """Raises ValueError for what is none. The row groups are what takes time."""
        try:
            fields = thrift.decode(data, SCHEMA if schema_only else None)
            pairs = {value(pair, 1): value(pair, 2) or b"" for pair in items(fields, METADATA)}
            return cls(fields, _columns(fields), items(fields, ROW_GROUPS), pairs)
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError("not a Parquet footer") from error

    @classmethod
    def read(cls, file: BinaryIO) -> Footer:
        return cls.of(footer_bytes(file))

    @property
    def rows(self) -> int:
        return sum(value(group, GROUP_ROWS) for group in self.groups)

    @functools.cached_property
    def first_leaves(self) -> dict[str, int]:
        """Where each column's chunks start in a row group."""
        starts = itertools.accumulate((c.leaves for c in self.columns.values()), initial=0)
        return dict(zip(self.columns, starts, strict=False))

    def chunks(self, group: Struct) -> dict[str, list[Struct]]:
        """A row group's chunks by column."""
        chunks = iter(items(group, CHUNKS))
        return {name: list(itertools.islice(chunks, c.leaves)) for name, c in self.columns.items()}

    def encode(self) -> bytes:
        """The end of a file."""
        columns = self.columns.values()
        root = items(self.fields, SCHEMA)[0] | {CHILDREN: (I32, len(columns))}
        lists = {
            SCHEMA: [root, *(element for column in columns for element in column.elements)],
            ROW_GROUPS: self.groups,
            METADATA: [{1: (BINARY, k), 2: (BINARY, v)} for k, v in self.metadata.items()],
            COLUMN_ORDERS: [order for column in columns for order in column.orders],
        }
        fields = self.fields | {number: (LIST, (STRUCT, part)) for number, part in lists.items()}
        if not all(column.orders for column in columns):
            del fields[COLUMN_ORDERS]
        data = thrift.encode(fields | {FILE_ROWS: (I64, self.rows)})
        return data + len(data).to_bytes(4, "little") + MAGIC


def footer_bytes(file: BinaryIO) -> bytes:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 8, 0))
    length, magic = int.from_bytes(file.read(4), "little"), file.read(4)
    if magic != MAGIC or length + 12 > size:
        raise ValueError("not a plain Parquet file")
    file.seek(size - 8 - length)
    return file.read(length)


def encoded(frame: pl.DataFrame) -> BinaryIO:
    """A file of one row group, as polars writes it."""
    file = io.BytesIO()
    pl.DataFrame(frame.to_dict()).write_parquet(file, row_group_size=frame.height or 1)
    return file


def copy_group(out: BinaryIO, rows: int, chunks: Iterable[tuple[BinaryIO, Struct]]) -> Struct:
    """Copy chunks of the same rows from their files, and describe them as a row group."""
    start = out.tell()
    copies = [_copy_chunk(out, file, chunk) for file, chunk in chunks]
    return {
        CHUNKS: (LIST, (STRUCT, copies)),
        GROUP_BYTES: (I64, sum(value(copy, CHUNK_METADATA, BYTES) for copy in copies)),
        GROUP_ROWS: (I64, rows),
        GROUP_OFFSET: (I64, start),
        GROUP_PACKED_BYTES: (I64, out.tell() - start),
    }


def _copy_chunk(out: BinaryIO, file: BinaryIO, chunk: Struct) -> Struct:
    """Page indexes and Bloom filters are optional and lie outside the chunk: they are left out."""
    metadata = {n: field for n, field in chunk[CHUNK_METADATA][1].items() if n not in BLOOM_FILTER}
    # Some writers put 0 for a page that is not there.
    pages = {
        n: metadata.pop(n)[1] for n in (DATA_PAGE, INDEX_PAGE, DICTIONARY_PAGE) if n in metadata
    }
    pages = {number: offset for number, offset in pages.items() if offset > 0}
    start = min(pages.values())
    metadata |= {number: (I64, offset - start + out.tell()) for number, offset in pages.items()}
    file.seek(start)
    out.write(file.read(metadata[PACKED_BYTES][1]))
    return {CHUNK_OFFSET: (I64, 0), CHUNK_METADATA: (STRUCT, metadata)}


def _columns(fields: Struct) -> dict[str, Column]:
    # The first element of a schema is its root.
    elements, orders = items(fields, SCHEMA), iter(items(fields, COLUMN_ORDERS))
    columns, start = {}, 1
    while start < len(elements):
        end, awaited = start, 1
        while awaited:
            end, awaited = end + 1, awaited - 1 + (value(elements[end], CHILDREN) or 0)
        column = Column(elements[start:end], [])
        column.orders.extend(itertools.islice(orders, column.leaves))
        columns[value(elements[start], NAME).decode()] = column
        start = end
    return columns


def _storage(element: Struct) -> tuple[int | None, int]:
    return value(element, TYPE), value(element, TYPE_LENGTH) or 0
