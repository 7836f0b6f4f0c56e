"""Frames that remember the Parquet or Arrow files that they were read from.

A scan refuses to run once its file has changed. And a frame from a file that says more than
polars keeps says it again when it is written. Both pass to the frames made from it.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import polars as pl

if TYPE_CHECKING:
    from polrisk.tables.origin import Origin
    from polrisk.tables.versions import Version

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


class LazyFrame(pl.LazyFrame):
    _origin: Origin | None = None
    _versions: Sequence[Version] = ()

    def _from_pyldf(self, ldf: Any) -> Self:  # type: ignore[override]
        """Polars makes every derived query with this."""
        return _query(ldf, self._origin, self._versions)  # type: ignore[return-value]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pl.LazyFrame, (), self.__getstate__()

    def rename(self, *args: Any, **options: Any) -> pl.LazyFrame:
        query = super().rename(*args, **options)
        names = dict(zip(self.collect_schema(), query.collect_schema(), strict=True))
        return _query(query._ldf, self._origin and self._origin.renamed(names), self._versions)

    def collect(self, *args: Any, **options: Any) -> Any:
        self._check_versions()
        try:
            result = super().collect(*args, **options)
        finally:
            self._check_versions()
        return carrying(result, self._origin) if isinstance(result, pl.DataFrame) else result

    def _collect_eager(self, *args: Any, **options: Any) -> pl.DataFrame:
        """Polars runs the methods of a DataFrame with this."""
        return carrying(super()._collect_eager(*args, **options), self._origin)

    def sink_parquet(self, path: Any, **options: Any) -> Any:
        result = super().sink_parquet(path, **options)
        if not options.get("arrow_schema"):
            self._restore(path, options, "parquet")
        return result

    def sink_ipc(self, path: Any, **options: Any) -> Any:
        result = super().sink_ipc(path, **options)
        self._restore(path, options, "ipc")
        return result

    def _check_versions(self) -> None:
        for version in self._versions:
            version.check("since it was read. Read it again")

    def _restore(self, path: Any, options: dict[str, Any], kind: str) -> None:
        if self._origin is None or self._origin.is_plain:
            return
        is_written = not options.get("lazy") and not options.get("encryption")
        file = Path(os.path.expanduser(path)) if isinstance(path, str | Path) else None
        if is_written and file is not None and file.is_file():
            restore(file, kind, self.collect_schema(), self._origin, options.get("compression"))
        else:
            from polrisk.tables.restore import warn_of_no_file

            warn_of_no_file(self.collect_schema(), self._origin)


class DataFrame(pl.DataFrame):
    _origin: Origin | None = None

    def _from_pydf(self, py_df: Any) -> Self:  # type: ignore[override]
        return carrying(pl.DataFrame._from_pydf(py_df), self._origin)  # type: ignore[return-value]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pl.DataFrame, (), self.__getstate__()

    def lazy(self) -> pl.LazyFrame:
        return carrying(super().lazy(), self._origin)


def restore(
    path: Path, kind: str, schema: pl.Schema, origin: Origin | None, compression: str | None = None
) -> None:
    """Put back in a file what polars left out. `kind` is "parquet", "ipc" or "stream"."""
    if origin is not None and not origin.is_plain:
        from polrisk.tables.restore import restore_file

        restore_file(path, kind, schema, origin, compression)


def scanned(scan: pl.LazyFrame, origin: Origin | None, versions: Sequence[Version]) -> pl.LazyFrame:
    return _query(scan._ldf, origin, versions)


def from_parts(table: pl.LazyFrame, parts: Sequence[pl.DataFrame | pl.LazyFrame]) -> pl.LazyFrame:
    """`table`, which is made of `parts`, with their files."""
    origins = [origin for part in parts if (origin := origin_of(part))]
    versions = [version for part in parts for version in getattr(part, "_versions", ())]
    return scanned(table, origins[0].followed_by(origins[1:]) if origins else None, versions)


def origin_of(frame: pl.DataFrame | pl.LazyFrame) -> Origin | None:
    return frame._origin if isinstance(frame, DataFrame | LazyFrame) else None


def carrying(frame: Frame, origin: Origin | None) -> Frame:
    """`frame`, whose columns are those of `origin` where they have the same name and type."""
    if origin is None or origin.is_plain:
        return frame
    if isinstance(frame, pl.LazyFrame):
        return _query(frame._ldf, origin, ())
    table = DataFrame.__new__(DataFrame)
    table._df, table._origin = frame._df, origin
    return table


def _query(plan: Any, origin: Origin | None, versions: Sequence[Version]) -> pl.LazyFrame:
    query = LazyFrame.__new__(LazyFrame)
    query._ldf, query._origin, query._versions = plan, origin, versions
    return query
