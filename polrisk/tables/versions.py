"""Telling that a file is no longer the one that was read."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from polrisk.errors import TreeError


class Version(NamedTuple):
    path: Path
    stamp: tuple[int, ...] | None

    @classmethod
    def of(cls, path: Path) -> Version:
        path = path.absolute()
        try:
            status = path.stat()
        except OSError:
            return cls(path, None)
        return cls(path, (status.st_ino, status.st_size, status.st_mtime_ns))

    @property
    def is_current(self) -> bool:
        return Version.of(self.path) == self

    def check(self, when: str) -> None:
        if not self.is_current:
            raise TreeError(f"{str(self.path)!r} changed {when}.")
