"""SMPS's time file: the period of each row and column."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, field
from pathlib import Path

from polrisk.readers.smps.core import Core, Entry, Record, Section, read_sections
from polrisk.readers.solver_text import Spot


@dataclass
class Periods:
    core: Core
    names: list[str] = field(default_factory=list)
    of_row: dict[str, int] = field(default_factory=dict)
    of_column: dict[str, int] = field(default_factory=dict)

    def number(self, name: str, spot: Spot) -> int:
        if name not in self.names:
            raise spot.error(f"the time file has no period {name[:40]!r}.")
        return self.names.index(name)

    def of_entry(self, entry: Entry) -> int:
        """A coefficient belongs to the later of its row's and its column's periods."""
        if self.core.is_bound(entry):
            return self.of_column[entry[1]]
        row = 0 if entry[1] in self.core.objectives else self.of_row[entry[1]]
        return max(row, self.of_column.get(entry[0], 0))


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
    for record in records:
        columns.append(core.columns[core.column(record.fields[0], record.spot)])
        rows.append(core.rows[core.row(record.fields[1], record.spot)])
        if record is records[0] and record.fields[1] in core.objectives:
            rows[-1] = 0
        if columns[-1] < columns[-2] or rows[-1] < rows[-2]:
            raise record.spot.error("the periods do not follow the order of the core file.")
    columns, rows = columns[2:], rows[2:]
    periods.of_column = {name: bisect.bisect(columns, at) for name, at in core.columns.items()}
    periods.of_row = {name: bisect.bisect(rows, at) for name, at in core.rows.items()}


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
    rows = core.rows.keys() - core.objectives - periods.of_row.keys()
    if missing := sorted(rows | (core.columns.keys() - periods.of_column.keys())):
        raise sections[-1].spot.error(f"{missing[0]!r} is given no period.")
