"""A table in files, read a span of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES
from polrisk.index.shape import Shape
from polrisk.scale.disk.parquet_files import ParquetFiles
from polrisk.scale.ids_and_roots import AddedRoots, retyped
from polrisk.scale.problems import label_of
from polrisk.util import progress
from polrisk.util.arrays import Ints, as_expr


class Chunks:
    """Rows are known by their numbers. Once `added` is set, the implied roots follow the files'."""

    def __init__(self, files: ParquetFiles, shape: Shape, size: int) -> None:
        self.files, self.shape, self.size, self.given = files, shape, size, files.height
        self.added: AddedRoots | None = None

    @property
    def height(self) -> int:
        return self.given + (self.added.rows.height if self.added else 0)

    @property
    def spans(self) -> list[slice]:
        starts = range(0, self.height, self.size)
        return [slice(start, min(start + self.size, self.height)) for start in starts]

    def each(self, activity: str) -> Iterator[slice]:
        """The spans, with progress reported."""
        for span in self.spans:
            progress.report(activity, span.start / self.height)
            yield span
        progress.report(activity, 1.0)

    def read(self, span: slice, names: Sequence[str] | None = None) -> pl.DataFrame:
        rows = self.files.read(span, names)
        if (added := self.added) is None:
            return rows
        if (node := self.shape.node) in rows.columns:
            rows = rows.with_columns(retyped(rows[node], added.rows[node].dtype))
        if (parent := self.shape.parent) in rows.columns:
            parents = retyped(rows[parent], added.parents.dtype)
            first, last = np.searchsorted(added.edges, [span.start, span.stop])
            places = np.arange(rows.height)
            places[added.edges[first:last] - span.start] = rows.height + np.arange(last - first)
            rows = rows.with_columns(pl.concat([parents, added.parents[first:last]]).gather(places))
        extra = added.rows[max(span.start - self.given, 0) : max(span.stop - self.given, 0)]
        return pl.concat([rows, extra], how="diagonal").select(map(as_expr, rows.columns))

    def pick(self, rows: Ints, names: Sequence[str]) -> pl.DataFrame:
        """The given `rows`, which are in increasing order."""
        parts = []
        for span in self.spans:
            first, last = np.searchsorted(rows, [span.start, span.stop])
            if last > first:
                parts.append(_compact(self.read(span, names)[rows[first:last] - span.start]))
        return pl.concat(parts)

    def label(self, row: int) -> str:
        return label_of(self.read(slice(row, row + 1), self.shape.keys), row)

    def labels(self, rows: Ints) -> list[str]:
        return [self.label(row) for row in rows[:EXAMPLES].tolist()]


def _compact(rows: pl.DataFrame) -> pl.DataFrame:
    """A few rows of text would otherwise keep all the text that they were taken from."""
    return pl.read_ipc_stream(rows.write_ipc_stream(None).getvalue())
