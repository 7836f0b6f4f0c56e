"""Adding columns to Parquet files by copying the others' bytes, instead of encoding them again.

Encoding is most of the cost of a run from file to file. Polars encodes the new columns; this
module only lays the chunks side by side. The old ones keep their declarations, whoever wrote them.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables import parquet_footer as parquet
from polrisk.tables.declarations import polars_schema
from polrisk.tables.locate import PathLike, locate
from polrisk.tables.origin import Origin
from polrisk.tables.parquet_footer import ARROW_SCHEMA, Footer, Metadata
from polrisk.tables.thrift import Struct, items, value
from polrisk.tables.tool_metadata import SPARK_TYPES, Written
from polrisk.tables.versions import Version
from polrisk.util.threads import parallel_map

WORTHWHILE_ROWS = 20_000
"""The mean size of a row group, the last aside, from which copying them pays."""


@dataclass(frozen=True)
class Original:
    """Parquet files as they were before their rows were read."""

    versions: list[Version]
    footers: list[Footer]

    @classmethod
    def at(cls, path: PathLike) -> Original | None:
        """None unless `path` is plain Parquet files of one schema that are worth copying."""
        versions, footers, surplus = [], [], WORTHWHILE_ROWS
        try:
            for file in locate(path).files:
                # To open a pipe would use it up.
                if not file.is_file():
                    return None
                versions.append(Version.of(file))
                with file.open("rb") as stream:
                    footers.append(footer := Footer.read(stream))
                footer.groups = [g for g in footer.groups if value(g, parquet.GROUP_ROWS)]
                if not _is_whole(footer) or footer.columns != footers[0].columns:
                    return None
                # Of many tiny files, even the footers are too costly.
                surplus += footer.rows - WORTHWHILE_ROWS * len(footer.groups)
                if surplus < -20 * WORTHWHILE_ROWS:
                    return None
        except (OSError, TreeError, ValueError, TypeError):
            return None
        return cls(versions, footers) if surplus >= 0 else None

    @property
    def names(self) -> list[str]:
        return list(self.footers[0].columns)

    def write_with(
        self, schema: pl.Schema, new: pl.DataFrame, target: Path, origin: Origin | None = None
    ) -> bool:
        """Write the files and the `new` columns, which together have `schema`, if that is safe."""
        sizes = [value(g, parquet.GROUP_ROWS) for footer in self.footers for g in footer.groups]
        if schema.names() != self.names + new.columns or new.height != sum(sizes):
            return False
        if (metadata := self._metadata(schema, origin)) is None or not self._is_current:
            return False
        ends = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        parts = parallel_map(parquet.encoded, [new[start:end] for start, end in ends])
        additions = [(part, Footer.read(part)) for part in parts]
        if any(len(added.groups) != 1 for _, added in additions):
            return False
        columns = self.footers[0].columns | additions[0][1].columns
        groups, waiting = [], iter(additions)
        with target.open("wb") as out:
            out.write(parquet.MAGIC)
            for version, footer in zip(self.versions, self.footers, strict=True):
                with version.path.open("rb") as file:
                    for group, (part, added) in zip(footer.groups, waiting, strict=False):
                        chunks = _chunks(file, group) + _chunks(part, added.groups[0])
                        groups.append(parquet.copy_group(out, added.rows, chunks))
            whole = replace(self.footers[0], columns=columns, groups=groups, metadata=metadata)
            out.write(whole.encode())
        return self._is_current

    @property
    def _is_current(self) -> bool:
        return all(version.is_current for version in self.versions)

    def _metadata(self, schema: pl.Schema, origin: Origin | None) -> Metadata | None:
        """None if the files' columns mean different things, such as seconds and milliseconds."""
        columns = tuple(schema.items())
        by_polars = {ARROW_SCHEMA: polars_schema(columns)}
        given = {footer.metadata.get(ARROW_SCHEMA) for footer in self.footers}
        if origin is None:
            return by_polars if given == {polars_schema(columns[: len(self.names)])} else None
        rows = sum(footer.rows for footer in self.footers)
        written = Written(origin, schema, origin.carried(schema), rows, lambda _: False)
        if origin.by_polars:
            return written.metadata() | by_polars if len(given) == 1 else None
        added = schema.dtypes()[len(self.names) :]
        if given == {None} and all(dtype.base_type() in SPARK_TYPES for dtype in added):
            return written.metadata()
        from polrisk.tables.arrow_types import file_metadata

        try:
            kept = {name: stored for name in self.names if (stored := origin.stored(name))}
            return file_metadata(written, kept, by_polars) if len(kept) == len(self.names) else None
        except (ValueError, NotImplementedError):
            # pyarrow does not know one of polars' types.
            return None


def _chunks(file: BinaryIO, group: Struct) -> list[tuple[BinaryIO, Struct]]:
    return [(file, chunk) for chunk in items(group, parquet.CHUNKS)]


def _is_whole(footer: Footer) -> bool:
    """Whether all chunks are in the file, and in the clear."""
    chunks = (chunk for group in footer.groups for chunk in items(group, parquet.CHUNKS))
    return parquet.ENCRYPTION not in footer.fields and all(
        parquet.OTHER_FILE not in chunk and parquet.CHUNK_METADATA in chunk for chunk in chunks
    )
