"""SMPS's time file: the period of each row and column."""

from __future__ import annotations

import bisect
import re
from dataclasses import dataclass, field
from pathlib import Path

from polrisk.readers.smps.core import Core, Entry
from polrisk.readers.smps.sections import Record, Section, read_sections
from polrisk.readers.solver_text import Spot


@dataclass
class Periods:
    core: Core
    names: list[str] = field(default_factory=list)
    of_row: dict[str, int] = field(default_factory=dict)
    of_column: dict[str, int] = field(default_factory=dict)

    def number(self, name: str | None, spot: Spot) -> int:
        """The period of that name. None is the second of two."""
        if name in self.names:
            return self.names.index(name)
        alike = [n for n, known in enumerate(self.names) if known.upper() == str(name).upper()]
        if name is not None and len(alike) == 1:
            return alike[0]
        # PySP writes PERIOD2 for what its time file calls TIME2.
        count, counts = 2 if name is None else _count(name), list(map(_count, self.names))
        if len(counts) == count == 2:
            return 1
        is_from_one = all(count in (None, place) for place, count in enumerate(counts, 1))
        if name is not None and count and count <= len(counts) and is_from_one:
            return count - 1
        fault = (
            "the period is missing"
            if name is None
            else f"the time file has no period {name[:40]!r}"
        )
        raise spot.error(f"{fault}. The periods are {', '.join(self.names)[:200]}.")

    def of_entry(self, entry: Entry) -> int:
        """A coefficient belongs to the later of its row's and its column's periods, and the
        objective's constant to the last."""
        if not entry.row or self.core.rows[entry.row] == "N":
            return self.of_column.get(entry.column, len(self.names) - 1)
        return max(self.of_row[entry.row], self.of_column.get(entry.column, 0))


def _count(name: str) -> int | None:
    digits = re.fullmatch(r"[^0-9]*([0-9]{1,9})", name)
    return int(digits[1]) if digits else None


def read_periods(path: Path, encoding: str | None, core: Core) -> Periods:
    sections = read_sections(path, encoding, ("PERIODS", "ROWS", "COLUMNS"))
    if not sections or sections[0].name != "PERIODS" or not sections[0].records:
        raise Spot(path, 1).error("a time file must start with its PERIODS.")
    listed, periods = sections[0], Periods(core)
    is_explicit = "EXPLICIT" in listed.words or len(sections) > 1
    for record in listed.records:
        form = ([1], "period") if is_explicit else ([3], "column row period")
        if (name := record.require(*form)[-1]) in periods.names:
            raise record.spot.error(f"the period {name!r} is listed twice.")
        periods.names.append(name)
    if is_explicit:
        _assign_explicitly(periods, sections)
    else:
        _assign_by_order(periods, listed.records)
    return periods


def _assign_by_order(periods: Periods, records: list[Record]) -> None:
    """Each period lasts from its first row and column to those of the next."""
    core, columns, rows = periods.core, [0], [0]
    column_at = {name: place for place, name in enumerate(core.columns)}
    row_at = {name: place for place, name in enumerate(core.rows)}
    for record in records:
        columns.append(column_at[core.column(record.fields[0], record.spot)])
        rows.append(row_at[core.row(record.fields[1], record.spot)])
        if record is records[0] and core.rows[record.fields[1]] == "N":
            rows[-1] = 0
        if columns[-1] < columns[-2] or rows[-1] < rows[-2]:
            raise record.spot.error("the periods do not follow the order of the core file.")
    columns, rows = columns[2:], rows[2:]
    periods.of_column = {name: bisect.bisect(columns, at) for name, at in column_at.items()}
    periods.of_row = {name: bisect.bisect(rows, at) for name, at in row_at.items()}


def _assign_explicitly(periods: Periods, sections: list[Section]) -> None:
    core = periods.core
    for section in sections[1:]:
        for record in section.records:
            name, period = record.require([2], "name period")
            number = periods.number(period, record.spot)
            if section.name == "ROWS":
                periods.of_row[core.row(name, record.spot)] = number
            else:
                periods.of_column[core.column(name, record.spot)] = number
    rows = {name for name, kind in core.rows.items() if kind != "N"} - periods.of_row.keys()
    if missing := sorted(rows | (core.columns.keys() - periods.of_column.keys())):
        raise sections[-1].spot.error(f"{missing[0]!r} is given no period.")
