"""Giving columns of text their types, the same way for every format."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from polrisk.errors import ColumnError, TreeError, broken_rule, warn
from polrisk.tables import numbers
from polrisk.tables.cells import Cells
from polrisk.tables.dates import as_dates
from polrisk.tables.ids import plain_integers
from polrisk.tables.options import Options, option
from polrisk.tables.statistics import statistic

# Such as 007, or an account number too long for a float to hold.
CODE = r"^0[0-9]+$"
LONG = r"^-?[0-9]{19,}$"
PROBABILITY = re.compile(r"(.*[\W_])?(prob\w*|weights?|chance|likelihood)([\W_].*)?|p|pr|w")
# Those who write these signs first also write a decimal point.
POINT_CURRENCY = r"^[-+(]* ?((US|AU?|CA?|NZ|HK)?\$|[£¥￥₹₩]|USD|GBP)"


def typed(cells: Cells, options: Options, warn: Callable[[str], None] = warn) -> pl.DataFrame:
    """Numbers, dates and booleans where a whole column reads so. Ids keep their spelling."""
    texts = {
        name: _Text(name, cells, options, warn)
        for name, column in cells.columns.items()
        if column.dtype == pl.String and not options.is_id(name)
    }
    marks = (cells.proven_decimal, *(text.found.evidence for text in texts.values()))
    proven = {mark for mark in marks if mark}
    if not proven and cells.separator != ";" and any(t.implies_point() for t in texts.values()):
        proven = {"."}
    columns = []
    for name, column in cells.columns.items():
        if name in texts:
            column = texts[name].read(proven)
        elif column.dtype == pl.String and name not in cells.text_ids:
            column = plain_integers(column)
        columns.append(column.alias(name))
    return pl.DataFrame(columns)


@dataclass
class _Text:
    """A column that is still to be read."""

    name: str
    cells: Cells
    options: Options
    warn: Callable[[str], None]

    def __post_init__(self) -> None:
        self.column, self.stored = self.cells.columns[self.name], self.cells.stored.get(self.name)
        self.is_required = self.name in self.options.numbers
        self.text = self.column
        if self.stored is not None:
            self.text = self.text.set(self.stored.is_not_null(), None)
        # Elsewhere 1/3 may be a day.
        is_asked = self.name in self.options.others and not self.text.str.contains("/").all()
        name, prob = self.name.lower(), self.options.prob
        is_share = (prob and name == prob.lower()) or (
            not self.cells.may_be_stored and PROBABILITY.fullmatch(name)
        )
        if self.is_required or is_asked or is_share:
            self.text, quotients = numbers.split_fractions(self.text)
            if quotients is not None:
                self.stored = quotients if self.stored is None else quotients.fill_null(self.stored)
        self.found = numbers.readings(self.text)

    def implies_point(self) -> bool:
        if not self.found.currencies or self.found.point is None:
            return False
        return bool((self.text.str.contains(POINT_CURRENCY) & self.text.str.contains(",")).any())

    def read(self, proven: set[str]) -> pl.Series:
        values = self._choose(proven)
        if values is None:
            self._report_misfits()
            return _words(self.column)
        if len(self.found.currencies) > 1:
            self.warn(
                f"Column {self.name!r} was read as text, as it mixes the currencies "
                f"{', '.join(self.found.currencies)}. Convert them to one."
            )
            return self.column
        values = values if self.stored is None else values.fill_null(self.stored)
        if self.found.has_percent:
            self._check_percentages(values)
        if self.stored is not None:
            return values
        if values.null_count() == len(values):
            is_blank = self.text.null_count() == len(self.text)
            return values.cast(pl.Float64) if self.is_required or is_blank else self.column
        return self.column if not self.is_required and _are_codes(self.text, values) else values

    def _choose(self, proven: set[str]) -> pl.Series | None:
        """The reading under the mark that is given, or that this column or the others prove."""
        found, text = self.found, self.text
        if decimal := self.options.decimal or found.evidence:
            return found.under(decimal)
        if found.point is None or found.comma is None or not found.marked:
            return found.point
        if self.cells.implies_point and not text.str.contains(",", literal=True).any():
            proven = {"."} if "." in proven else {".", *proven}
        if len(proven) == 1:
            return found.under(*proven)
        rows = (found.point != found.comma).arg_true()
        if not len(rows):
            return found.point
        raise TreeError(
            self._complaint(
                "is ambiguous, as a mark before three digits may stand for decimals or for "
                "thousands",
                rows,
                f"Name the decimal mark: {option('decimal', '.')} reads {text[rows[0]]!r} as "
                f"{found.point[rows[0]]}, and {option('decimal', ',')} as {found.comma[rows[0]]}.",
            )
        )

    def _check_percentages(self, values: pl.Series) -> None:
        is_bare = ~self.text.str.contains("[%％]").fill_null(False)
        if len(rows := (is_bare & (values.abs() > 1)).arg_true()):
            rule = "has percentages, but some numbers above 1 have no % sign"
            remedy = "They were not divided by 100. Add the sign if they should be."
            self.warn(self._complaint(rule, rows, remedy))

    def _report_misfits(self) -> None:
        """Name the lines that spoil a column that is asked for, or one of numbers such as 1,5."""
        if self.is_required:
            rows = numbers.misfits(self.text, self.options.decimal)
            remedy = "Correct them, or delete the rows that are not data."
            raise ColumnError(self._complaint("must hold numbers", rows, remedy))
        first = self.text.head(numbers.SAMPLE)
        formatted = first.filter(first.cast(pl.Float64, strict=False).is_null())
        is_formatted = numbers.share_of_numbers(formatted) > 0.5
        is_asked = self.name in self.options.others and numbers.share_of_numbers(first) > 0.5
        if not is_asked and (not is_formatted or numbers.is_missing(formatted).all()):
            return
        rows = numbers.misfits(self.text, self.options.decimal)
        if len(rows) and not statistic(self.text[rows[0]]):
            rule = "was read as text, as some cells are no numbers like the rest"
            self.warn(self._complaint(rule, rows, "Correct them."))

    def _complaint(self, rule: str, rows: pl.Series, remedy: str) -> str:
        shown = self.cells.describe(self.column, rows)
        return broken_rule(f"Column {self.name!r} {rule}", len(rows), shown, remedy)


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
