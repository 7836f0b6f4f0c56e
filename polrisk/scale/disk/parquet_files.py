"""Parquet files as one table, from which any span of rows can be read."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from polrisk.errors import warn
from polrisk.tables.carried import origin_of, scanned
from polrisk.tables.locate import PathLike, locate
from polrisk.tables.names import respelled
from polrisk.tables.options import Options
from polrisk.tables.parquet_ipc import reporting_damage, some_rows
from polrisk.tables.read import load
from polrisk.tables.versions import Version
from polrisk.util.arrays import as_expr


class ParquetFiles:
    """Each file is scanned on its own: a slice of their union would read all rows before it."""

    def __init__(self, source: PathLike, options: Options) -> None:
        self._files, partitions = locate(source)
        self._versions = [Version.of(file) for file in self._files]
        whole = load(source, options)[0]
        self.schema, self.origin = whole.collect_schema(), origin_of(whole)
        self._scans = [load(file, options)[0].lazy() for file in self._files]
        names = respelled(list(dict.fromkeys(itertools.chain(*partitions))), options.wanted)
        self._labels = [{names.get(k, k): label for k, label in p.items()} for p in partitions]
        heights = (
            self._collect(n, scan.select(pl.len())).item() for n, scan in enumerate(self._scans)
        )
        self._starts: list[int] = [0, *itertools.accumulate(heights)]
        self.height = self._starts[-1]

    def read(self, span: slice, names: Sequence[str] | None = None) -> pl.DataFrame:
        schema = {name: self.schema[name] for name in names or self.schema}
        parts = []
        first = bisect.bisect_right(self._starts, span.start) - 1
        end = min(bisect.bisect_left(self._starts, span.stop), len(self._files))
        for number in range(first, end):
            scan, start, labels = self._scans[number], self._starts[number], self._labels[number]
            wanted = range(max(span.start - start, 0), span.stop - start)
            present = scan.collect_schema()
            rows = some_rows(scan, self._files[number], wanted).with_columns(
                pl.lit(labels.get(name), pl.String).alias(name)
                for name in schema
                if name not in present
            )
            typed = rows.select(as_expr(name).cast(dtype) for name, dtype in schema.items())
            parts.append(self._collect(number, typed))
        return pl.concat(parts) if parts else pl.DataFrame(schema=schema)

    def check_row_groups(self, limit: int) -> None:
        """Warn of a row group of over `limit` bytes, as any read within it loads all of it."""
        for file in self._files:
            if file.stat().st_size > limit and (size := _largest_row_group(file)) > limit:
                warn(
                    f"{str(file)!r} has a row group of {size / 1e6:,.0f} MB, which is loaded "
                    "whole for each piece, so the run will be slow and may exceed the memory "
                    "budget. Write the file with a smaller row_group_size, or raise memory."
                )
                return

    def _collect(self, number: int, query: pl.LazyFrame) -> pl.DataFrame:
        file = self._files[number]
        try:
            with reporting_damage(f"{file} is damaged"):
                # Pieces are plain frames: the whole is given its origin when it is written.
                return scanned(query, None, ()).collect()
        finally:
            # It is read several times, and its rows are known by number.
            self._versions[number].check("during the run. Run it again")


def is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _largest_row_group(file: Path) -> int:
    """In bytes as stored, or 0 if pyarrow cannot tell."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(file)
    except (OSError, pa.ArrowException):
        return 0
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    sizes = (sum(g.column(c).total_compressed_size for c in range(g.num_columns)) for g in groups)
    return max(sizes, default=0)
