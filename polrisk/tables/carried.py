"""Frames that remember the Parquet or Arrow files that they were read from.

A scan refuses to run once its file has changed. And a frame from a file that says more than
polars keeps says it again when it is written. Both pass to the frames made from it.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

if TYPE_CHECKING:
    from polrisk.tables.origin import Origin
    from polrisk.tables.versions import Version

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


class _LikeItsBase(type):
    """Some functions of polars, such as `align_frames`, ask for frames of equal types."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.__base__

    def __hash__(cls) -> int:
        return hash(cls.__base__)


class _Inherit:
    """In place of the class method with which polars makes every derived frame.

    Called on a frame, it passes on what that remembers. Called on the class, it is polars' own.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._base, self._name = owner.__base__, name

    def __get__(self, frame: Any, owner: type) -> Any:
        make = getattr(self._base, self._name)
        return make if frame is None else lambda plan: frame._passed_to(make(plan))


class LazyFrame(pl.LazyFrame, metaclass=_LikeItsBase):
    _origin: Origin | None = None
    _versions: Sequence[Version] = ()
    _from_pyldf = _Inherit()

    def _passed_to(self, query: pl.LazyFrame) -> pl.LazyFrame:
        return scanned(query, self._origin, self._versions)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pl.LazyFrame, (), self.__getstate__()

    def select(self, *args: Any, **options: Any) -> pl.LazyFrame:
        """A tree reads its late columns so, and must not miss a change whatever polars' hooks."""
        return self._passed_to(super().select(*args, **options))

    def rename(self, *args: Any, **options: Any) -> pl.LazyFrame:
        query = super().rename(*args, **options)
        names = dict(zip(self.collect_schema(), query.collect_schema(), strict=True))
        return scanned(query, self._origin and self._origin.renamed(names), self._versions)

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


class DataFrame(pl.DataFrame, metaclass=_LikeItsBase):
    _origin: Origin | None = None
    _from_pydf = _Inherit()

    def _passed_to(self, table: pl.DataFrame) -> pl.DataFrame:
        return carrying(table, self._origin)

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
    query = LazyFrame.__new__(LazyFrame)
    vars(query).update(vars(scan), _origin=origin, _versions=versions)
    return query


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
        return scanned(frame, origin, ())
    table = DataFrame.__new__(DataFrame)
    vars(table).update(vars(frame), _origin=origin)
    return table
