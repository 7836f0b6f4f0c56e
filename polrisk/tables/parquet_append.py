"""Adding columns to a Parquet file by copying the others' bytes, instead of encoding them again.

Encoding is most of the cost of a run from file to file. Polars encodes the new columns and the
schema; this module only lays the chunks side by side and corrects their offsets in the footer.
It declines any file whose columns are not declared exactly as polars would declare them.
"""

from __future__ import annotations

import io
import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from polrisk.tables import thrift
from polrisk.tables.thrift import I64, LIST, STRUCT, Struct
from polrisk.util.threads import parallel_map

MAGIC = b"PAR1"
WORTHWHILE_ROWS = 20_000
"""The mean size of a row group from which copying it pays."""

# Field numbers in the Parquet format's parquet.thrift.
SCHEMA, FILE_ROWS, ROW_GROUPS, COLUMN_ORDERS, ENCRYPTION = 2, 3, 4, 7, 8
CHUNKS, GROUP_BYTES, GROUP_ROWS, GROUP_OFFSET, GROUP_PACKED_BYTES = 1, 2, 3, 5, 6
OTHER_FILE, CHUNK_OFFSET, CHUNK_METADATA = 1, 2, 3
BYTES, PACKED_BYTES, DATA_PAGE, INDEX_PAGE, DICTIONARY_PAGE = 6, 7, 9, 10, 11
BLOOM_FILTER = (14, 15)


@dataclass(frozen=True)
class Original:
    """A Parquet file as it was before its rows were read."""

    path: Path
    footer: Struct
    stamp: tuple[int, ...]

    @classmethod
    def at(cls, path: Path) -> Original | None:
        """None unless `path` is one plain Parquet file with row groups worth copying."""
        try:
            # To open a pipe would use it up.
            if not path.is_file():
                return None
            with path.open("rb") as file:
                original = cls(path, _footer(file), _stamp(file))
            groups = _items(original.footer, ROW_GROUPS)
            chunks = [chunk for group in groups for chunk in _items(group, CHUNKS)]
            whole = all(OTHER_FILE not in chunk and CHUNK_METADATA in chunk for chunk in chunks)
            large = original.footer[FILE_ROWS][1] >= WORTHWHILE_ROWS * max(len(groups), 1)
            filled = all(group[GROUP_ROWS][1] for group in groups)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return (
            original if whole and large and filled and ENCRYPTION not in original.footer else None
        )

    def write_with(self, schema: pl.Schema, new: pl.DataFrame, target: Path) -> bool:
        """Write this file and the `new` columns, which together have `schema`, if that is safe."""
        footer = _footer(_encoded(pl.DataFrame(schema=schema)))
        if any(map(_has_durations, schema.values())) or not self._begins(footer):
            return False
        groups = _items(self.footer, ROW_GROUPS)
        ends = list(itertools.accumulate((group[GROUP_ROWS][1] for group in groups), initial=0))
        if new.height != ends[-1]:
            return False
        additions = parallel_map(_encoded, [new[a:b] for a, b in itertools.pairwise(ends)])
        added_groups = [_items(_footer(addition), ROW_GROUPS) for addition in additions]
        columns = len(_items(footer, COLUMN_ORDERS)) - len(_items(groups[0], CHUNKS))
        if any([len(_items(g, CHUNKS)) for g in added] != [columns] for added in added_groups):
            return False
        with self.path.open("rb") as source, target.open("wb") as out:
            out.write(MAGIC)
            joined = [
                _copy_group(out, (source, group), (addition, added))
                for group, addition, (added,) in zip(groups, additions, added_groups, strict=True)
            ]
            footer |= {FILE_ROWS: (I64, new.height), ROW_GROUPS: (LIST, (STRUCT, joined))}
            encoded = thrift.encode(footer)
            out.write(encoded + len(encoded).to_bytes(4, "little") + MAGIC)
            return _stamp(source) == self.stamp

    def _begins(self, footer: Struct) -> bool:
        """Whether `footer` declares and orders its first columns as this file does."""
        # The first element of a schema is its root.
        columns, orders = _items(self.footer, SCHEMA)[1:], _items(self.footer, COLUMN_ORDERS)
        return (
            bool(orders)
            and _items(footer, SCHEMA)[1 : len(columns) + 1] == columns
            and _items(footer, COLUMN_ORDERS)[: len(orders)] == orders
        )


def _has_durations(dtype: Any) -> bool:
    """Parquet declares them as plain integers, and polars reads seconds as milliseconds."""
    if isinstance(dtype, pl.Struct):
        return any(_has_durations(field.dtype) for field in dtype.fields)
    if isinstance(dtype, pl.List | pl.Array):
        return _has_durations(dtype.inner)
    return isinstance(dtype, pl.Duration)


def _copy_group(out: BinaryIO, *parts: tuple[BinaryIO, Struct]) -> Struct:
    """Copy row groups of the same rows as one, and describe it."""
    start = out.tell()
    chunks = [_copy_chunk(out, file, c) for file, group in parts for c in _items(group, CHUNKS)]
    return {
        CHUNKS: (LIST, (STRUCT, chunks)),
        GROUP_BYTES: (I64, sum(chunk[CHUNK_METADATA][1][BYTES][1] for chunk in chunks)),
        GROUP_ROWS: parts[0][1][GROUP_ROWS],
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


def _encoded(frame: pl.DataFrame) -> BinaryIO:
    file = io.BytesIO()
    frame.write_parquet(file, row_group_size=max(frame.height, 1))
    return file


def _footer(file: BinaryIO) -> Struct:
    file.seek(-8, os.SEEK_END)
    size, magic = int.from_bytes(file.read(4), "little"), file.read(4)
    if magic != MAGIC:
        raise ValueError("not a plain Parquet file")
    file.seek(-8 - size, os.SEEK_END)
    return thrift.decode(file.read(size))


def _items(struct: Struct, number: int) -> list[Struct]:
    return struct[number][1][1] if number in struct else []


def _stamp(file: BinaryIO) -> tuple[int, ...]:
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns
