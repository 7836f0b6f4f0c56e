"""Giving columns of text their types, the same way for every format."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from polrisk.errors import EXAMPLES, TreeError, broken_rule, warn
from polrisk.tables import numbers
from polrisk.tables.dates import as_dates
from polrisk.tables.ids import plain_integers
from polrisk.tables.options import Options, option

# Such as 007, or an account number too long for a float to hold.
CODE = r"^0[0-9]+$"
LONG = r"^-?[0-9]{19,}$"


@dataclass
class Cells:
    """A table as it stands in a file."""

    columns: list[pl.Series]
    """Those of type String are still to be read."""
    lines: pl.Series
    unit: str = "line"
    implies_point: bool = False
    """Whether the format itself suggests that 1.234 has decimals."""
    proven_decimal: str | None = None
    stored: dict[str, pl.Series] = field(default_factory=dict)
    """For a column that mixes text with stored numbers, the numbers."""
    text_ids: frozenset[str] = frozenset()
    """Ids that the file itself declares to be text."""

    def add(self, name: str, values: Sequence[Any], is_id: bool) -> None:
        """Append a column of values that have types of their own, as in JSON and xlsx."""
        kinds = set(map(type, values)) - {type(None)}
        column = None if is_id and not kinds <= {int, str} else _uniform(name, values, kinds)
        if column is None:
            column = pl.Series(name, [as_text(value) for value in values], pl.String)
            if not is_id and kinds & {int, float}:
                stored = [value if type(value) in (int, float) else None for value in values]
                self.stored[name] = pl.Series(name, stored, strict=False)
        if is_id and kinds == {str}:
            self.text_ids |= {name}
        self.columns.append(column)

    def describe(self, text: pl.Series, rows: pl.Series) -> list[str]:
        return [f"{text[row][:40]!r} on {self.unit} {self.lines[row]}" for row in rows[:EXAMPLES]]


def as_text(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return None if value is None else str(value)


def _uniform(name: str, values: Sequence[Any], kinds: set[type]) -> pl.Series | None:
    if not kinds:
        return pl.Series(name, values, pl.String)
    if len(kinds) > 1 and kinds != {int, float}:
        return None
    try:
        column = pl.Series(name, values, pl.Float64 if float in kinds else None)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        return None
    if kinds == {datetime.datetime} and (column.dt.time() == datetime.time()).all():
        return column.dt.date()
    return None if column.dtype in (pl.Object, pl.Int128, pl.UInt64, pl.UInt128) else column


def typed(cells: Cells, options: Options) -> pl.DataFrame:
    """Numbers, dates and booleans where a whole column reads so. Ids keep their spelling."""
    texts = {
        column.name: _unstored(column, cells)
        for column in cells.columns
        if column.dtype == pl.String and not options.is_id(column.name)
    }
    found = {name: numbers.readings(text) for name, text in texts.items()}
    marks = (cells.proven_decimal, *(each.evidence for each in found.values()))
    proven = {mark for mark in marks if mark}
    columns = []
    for column in cells.columns:
        if column.name in found:
            text = texts[column.name]
            values = _choose(found[column.name], text, options.decimal, proven, cells)
            if values is None or _has_one_unit(found[column.name], text, values, cells):
                column = _settle(column, text, values, cells, options)
        elif column.dtype == pl.String and column.name not in cells.text_ids:
            column = plain_integers(column)
        columns.append(column)
    return pl.DataFrame(columns)


def _unstored(column: pl.Series, cells: Cells) -> pl.Series:
    stored = cells.stored.get(column.name)
    return column if stored is None else column.set(stored.is_not_null(), None)


def _choose(
    found: numbers.Readings, text: pl.Series, given: str | None, proven: set[str], cells: Cells
) -> pl.Series | None:
    """The reading under the mark that is given, or that this column or the others prove."""
    if decimal := given or found.evidence:
        return found.under(decimal)
    if found.point is None or found.comma is None or not found.marked:
        return found.point
    if cells.implies_point and not text.str.contains(",", literal=True).any():
        proven = {"."} if "." in proven else {".", *proven}
    if len(proven) == 1:
        return found.under(*proven)
    rows = (found.point != found.comma).arg_true()
    if not len(rows):
        return found.point
    raise TreeError(
        broken_rule(
            f"Column {text.name!r} is ambiguous, as a mark before three digits may stand for "
            "decimals or for thousands",
            len(rows),
            cells.describe(text, rows),
            f"Name the decimal mark: {option('decimal', '.')} reads {text[rows[0]]!r} as "
            f"{found.point[rows[0]]}, and {option('decimal', ',')} as {found.comma[rows[0]]}.",
        )
    )


def _has_one_unit(
    found: numbers.Readings, text: pl.Series, values: pl.Series, cells: Cells
) -> bool:
    """False for several currencies. A percent sign that may have been left off draws a warning."""
    if len(found.currencies) > 1:
        warn(
            f"Column {text.name!r} was read as text, as it mixes the currencies "
            f"{', '.join(found.currencies)}. Convert them to one."
        )
        return False
    if found.has_percent:
        is_bare = ~text.str.contains("[%％]").fill_null(False)
        values = values.fill_null(cells.stored[text.name]) if text.name in cells.stored else values
        if len(rows := (is_bare & (values.abs() > 1)).arg_true()):
            rule = f"Column {text.name!r} has percentages, but some numbers above 1 have no % sign"
            shown = cells.describe(values.cast(pl.String), rows)
            remedy = "They were not divided by 100. Add the sign if they should be."
            warn(broken_rule(rule, len(rows), shown, remedy))
    return True


def _settle(
    column: pl.Series, text: pl.Series, values: pl.Series | None, cells: Cells, options: Options
) -> pl.Series:
    required = column.name in options.numbers
    if values is None:
        if required:
            rows = numbers.misfits(text, options.decimal)
            rule = f"Column {column.name!r} must hold numbers"
            remedy = "Correct them, or delete the rows that are not data."
            raise TreeError(broken_rule(rule, len(rows), cells.describe(text, rows), remedy))
        _warn_of_misfits(text, cells, options)
        return _words(column)
    if column.name in cells.stored:
        return values.fill_null(cells.stored[column.name])
    if values.null_count() == len(values):
        is_blank = text.null_count() == len(text)
        return values.cast(pl.Float64) if required or is_blank else column
    return column if not required and _are_codes(text, values) else values


def _warn_of_misfits(text: pl.Series, cells: Cells, options: Options) -> None:
    """Name the cells that spoil numbers such as 1,5. A later error would blame the good ones."""
    first = text.head(numbers.SAMPLE)
    formatted = first.filter(first.cast(pl.Float64, strict=False).is_null())
    if numbers.share_of_numbers(formatted) <= 0.5 or numbers.is_missing(formatted).all():
        return
    if len(rows := numbers.misfits(text, options.decimal)):
        rule = f"Column {text.name!r} was read as text, as some cells are no numbers like the rest"
        warn(broken_rule(rule, len(rows), cells.describe(text, rows), "Correct them."))


def _are_codes(text: pl.Series, values: pl.Series) -> bool:
    if values.dtype.is_integer():
        return bool(text.filter(text.str.starts_with("0")).str.contains(CODE).any())
    is_long = (values.abs() >= 2.0**63).any() and text.str.contains(LONG).any()
    return bool(is_long and text.str.contains("^-?[0-9]+$").all())


def _words(text: pl.Series) -> pl.Series:
    truth = ["true", "false"]
    if text.drop_nulls()[0].lower() in truth and text.str.to_lowercase().is_in(truth).all():
        return text.str.to_lowercase() == "true"
    dates = as_dates(text)
    return text if dates is None else dates
