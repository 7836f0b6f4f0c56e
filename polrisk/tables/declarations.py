"""What a Parquet or Arrow file says of its columns, which is more than polars keeps."""

from __future__ import annotations

import base64
import contextlib
import functools
import io
import re
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import polars as pl

from polrisk.tables import parquet_footer as parquet
from polrisk.tables.decoding import Content
from polrisk.tables.parquet_footer import ARROW_SCHEMA, Column, Footer, Metadata
from polrisk.tables.row_order import Checksum
from polrisk.tables.thrift import value

IPC_STREAM = b"\xff\xff\xff\xff"
POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
ODD_OFFSET = re.compile(rb"\x06\0\0\0[+-][0-9]{2}:(?!00)[0-9]{2}\0")
"""A time zone such as +05:30 in an Arrow schema."""


@dataclass(frozen=True, eq=False)
class Declarations:
    """They are taken when the file is read, as it may be gone when the result is written."""

    header: bytes
    """Parquet's footer, or Arrow's first message."""
    is_parquet: bool
    metadata: Metadata = field(default_factory=dict)
    by_polars: bool = False
    """Whether polars would declare every column as the file does."""
    by_arrow: bool = False
    """Whether it takes pyarrow to read the file."""
    int96_unit: str = "us"
    categories: dict[str, Any] = field(default_factory=dict)
    """Each dictionary column's values in their order, used or not."""
    order: dict[str, Checksum] = field(default_factory=dict)
    """Of the columns, where an index depends on the order of the rows."""

    @classmethod
    def of_parquet(cls, content: Content) -> Declarations:
        with opened(content) as file:
            header = parquet.footer_bytes(file)
        try:
            pairs = pl.read_parquet_metadata(_without_data(header))
            metadata = {key.encode(): text.encode() for key, text in pairs.items()}
        except POLARS_ERRORS:
            metadata = Footer.of(header).metadata
        return cls(header, True, metadata)

    @classmethod
    def of_ipc(cls, content: Content) -> Declarations:
        with opened(content) as file:
            return cls(_first_message(file), False)

    @property
    def is_plain(self) -> bool:
        """Whether polars would write all that the file says."""
        return self.by_polars and not self.metadata.keys() - {ARROW_SCHEMA}

    @functools.cached_property
    def columns(self) -> dict[str, Column]:
        """As Parquet declares them."""
        return Footer.of(self.header, schema_only=True).columns if self.is_parquet else {}

    @property
    def alarms_polars(self) -> bool:
        """Whether it would panic at the schema, and print that."""
        if not self.has_arrow_schema:
            return any(column.is_opaque for column in self.columns.values())
        schema = base64.b64decode(self.metadata[ARROW_SCHEMA]) if self.is_parquet else self.header
        return bool(ODD_OFFSET.search(schema))

    @property
    def misleads_polars(self) -> bool:
        """Whether it would take the schema, and then fail at the values or change them."""
        if not self.is_parquet:
            return "decimal256" in str(self.arrow_schema)
        return any(
            column.is_opaque
            or (column.is_int96 and column.has(parquet.CONVERTED_TYPE, parquet.MAP))
            or any((value(element, parquet.PRECISION) or 0) > 38 for element in column.elements)
            for column in self.columns.values()
        )

    @property
    def has_arrow_schema(self) -> bool:
        return not self.is_parquet or ARROW_SCHEMA in self.metadata

    @property
    def int96_columns(self) -> list[str]:
        return [] if self.by_polars else [name for name, c in self.columns.items() if c.is_int96]

    def compared_with(self, schema: pl.Schema) -> Declarations:
        """Completed, now that polars has read the file as `schema`."""
        pairs = tuple(schema.items())
        if self.is_parquet:
            is_own = self.has_arrow_schema and self.metadata[ARROW_SCHEMA] == polars_schema(pairs)
            return replace(self, by_polars=True) if is_own else self
        if self.header == _polars_message(pairs):
            return replace(self, by_polars=True)
        return replace(self, metadata=self.arrow_schema.metadata or {})

    @functools.cached_property
    def arrow_schema(self) -> Any:
        """The columns as pyarrow reads them."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        if not self.is_parquet:
            return pa.ipc.read_schema(pa.py_buffer(self.header))
        source = pa.BufferReader(_without_data(self.header))
        return pq.ParquetFile(source, coerce_int96_timestamp_unit=self.int96_unit).schema_arrow


def opened(content: Content) -> BinaryIO:
    return content.path.open("rb") if content.is_plain else io.BytesIO(content.data)


@functools.lru_cache(maxsize=4)
def polars_schema(columns: tuple[tuple[str, pl.DataType], ...]) -> bytes:
    """The Arrow schema that polars puts in a Parquet file of these columns."""
    with contextlib.suppress(*POLARS_ERRORS):
        file = parquet.encoded(pl.DataFrame(schema=dict(columns)))
        return Footer.read(file).metadata[ARROW_SCHEMA]
    return b""


@functools.lru_cache(maxsize=4)
def _polars_message(columns: tuple[tuple[str, pl.DataType], ...]) -> bytes:
    return _first_message(pl.DataFrame(schema=dict(columns)).write_ipc_stream(None))


def _first_message(file: BinaryIO) -> bytes:
    """An Arrow file is a stream after its signature and some padding."""
    file.seek(0)
    start = file.read(128).find(IPC_STREAM)
    if start < 0:
        raise ValueError("no Arrow message")
    file.seek(start)
    prefix = file.read(8)
    return prefix + file.read(int.from_bytes(prefix[4:], "little"))


def _without_data(footer: bytes) -> bytes:
    return parquet.MAGIC + footer + len(footer).to_bytes(4, "little") + parquet.MAGIC
