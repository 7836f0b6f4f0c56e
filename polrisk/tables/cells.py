"""A table as it stands in a file, before its columns have types."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from polrisk.errors import EXAMPLES


@dataclass
class Cells:
    columns: dict[str, pl.Series]
    """Those of type String are still to be read. A series does not carry its column's name, which
    polars might take for a pattern."""
    lines: pl.Series
    unit: str = "line"
    separator: str | None = None
    implies_point: bool = False
    """Whether the format itself suggests that 1.234 has decimals."""
    proven_decimal: str | None = None
    stored: dict[str, pl.Series] = field(default_factory=dict)
    """For a column that mixes text with stored numbers, the numbers."""
    text_ids: frozenset[str] = frozenset()
    """Ids that the file itself declares to be text."""
    files: pl.Series | None = None
    """Each row's file, where several were read together."""
    may_be_stored: bool = False
    """Whether `write_table` may have written the file."""

    def __len__(self) -> int:
        return len(self.lines)

    def add(self, name: str, values: Sequence[Any], is_id: bool) -> None:
        """Append a column of values that have types of their own, as in JSON and xlsx."""
        kinds = set(map(type, values)) - {type(None)}
        column = None if is_id and not kinds <= {int, str} else _uniform(values, kinds)
        if column is None:
            column = pl.Series([as_text(value) for value in values], dtype=pl.String)
            if not is_id and kinds & {int, float}:
                stored = [value if type(value) in (int, float) else None for value in values]
                self.stored[name] = pl.Series(stored, strict=False)
        if is_id and kinds == {str}:
            self.text_ids |= {name}
        self.columns[name] = column

    def row(self, row: int) -> dict[str, str]:
        return {name: as_text(column[row]) or "" for name, column in self.columns.items()}

    def count_filled(self) -> pl.Series:
        frame = pl.DataFrame({str(n): column for n, column in enumerate(self.columns.values())})
        return frame.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()

    def filter(self, keep: pl.Series) -> Cells:
        return dataclasses.replace(
            self,
            columns={name: column.filter(keep) for name, column in self.columns.items()},
            lines=self.lines.filter(keep),
            stored={name: column.filter(keep) for name, column in self.stored.items()},
        )

    def without(self, rows: Sequence[int]) -> Cells:
        if not rows:
            return self
        return self.filter(pl.repeat(True, len(self), eager=True).scatter(sorted(rows), False))

    def describe(self, text: pl.Series, rows: pl.Series) -> list[str]:
        return [
            f"{text[row][:40]!r} on {self.unit} {self.lines[row]}"
            + ("" if self.files is None else f" of {self.files[row]}")
            for row in rows[:EXAMPLES]
        ]


def as_text(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return None if value is None else str(value)


def _uniform(values: Sequence[Any], kinds: set[type]) -> pl.Series | None:
    if not kinds:
        return pl.Series(values, dtype=pl.String)
    if len(kinds) > 1 and kinds != {int, float}:
        return None
    try:
        column = pl.Series(values, dtype=pl.Float64 if float in kinds else None)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        return None
    if kinds == {datetime.datetime} and (column.dt.time() == datetime.time()).all():
        return column.dt.date()
    return None if column.dtype in (pl.Object, pl.Int128, pl.UInt64, pl.UInt128) else column
