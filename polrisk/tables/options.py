"""What a caller can say about a file, where the file does not say it itself."""

from __future__ import annotations

import codecs
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypedDict

from polrisk.errors import TreeError

if TYPE_CHECKING:
    import polars as pl

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class FileOptions(TypedDict, total=False):
    """The keywords of `read_table`, for functions that pass them on."""

    format: str | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    header: int | bool | None


@dataclass(frozen=True)
class Options:
    ids: tuple[str, ...] = ()
    """Columns whose spelling matters. They become integers only where that loses nothing."""
    numbers: tuple[str, ...] = ()
    """Columns that must hold numbers."""
    others: tuple[str, ...] = ()
    """Further columns that the caller will ask for."""
    link: tuple[str, str] = ("node", "parent")
    """Ids too, wherever they occur. Nested JSON records and their containers go by these names."""
    prob: str | None = None
    """A tree's probabilities. In its own table they are among `numbers`."""
    known: pl.Series | None = field(default=None, compare=False)
    """Labels that mark a row as data, even if they read "Total"."""
    keeps_stored: bool = False
    """Whether a file that `write_table` may have written keeps its doubtful rows."""
    format: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: int | bool | None = None

    def __post_init__(self) -> None:
        if odd := [name for name in self.wanted if not isinstance(name, str)]:
            raise TreeError(f"A column's name is needed, not {odd[0]!r}.")
        if self.separator is not None:
            separator = SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
            if len(separator) != 1 or separator in '"\r\n':
                raise TreeError(f"separator must be one character or 'tab', not {separator!r}.")
            object.__setattr__(self, "separator", separator)
        if self.decimal not in (None, ".", ","):
            raise TreeError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.header is not None and not (isinstance(self.header, int) and self.header >= 0):
            raise TreeError(
                "header must be the line that names the columns, counted from 1, or False if none "
                f"does, not {self.header!r}."
            )
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise TreeError(
                    f"The encoding {self.encoding!r} is unknown. Use a name such as 'cp1252'."
                ) from None

    @property
    def wanted(self) -> tuple[str, ...]:
        """The columns that mark the header and the sheet, and match in any case."""
        return (*self.ids, *self.numbers, *self.others)

    def is_id(self, name: str) -> bool:
        return name in self.ids or (name.casefold() in self.link and name not in self.numbers)


def option(name: str, value: object) -> str:
    """An option as both kinds of user would type it."""
    return f"{name}={value!r} (--{name} {0 if value is False else value!r})"
