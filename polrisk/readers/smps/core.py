"""The sections of SMPS files, and the core file: each entry's value without randomness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from polrisk.readers.solver_text import Spot, last_line, read_text

Entry: TypeAlias = tuple[str, str]
"""A column and a row, RHS or RANGES and a row, or the kind of a bound and its column."""

BOUND_DEFAULTS = {"UP": math.inf, "LO": 0.0, "FX": math.nan}
BOUNDS_SET = {"UP": ["UP"], "UI": ["UP"], "LO": ["LO"], "LI": ["LO"], "FX": ["UP", "LO", "FX"]}
FIXED_BOUNDS = {
    "FR": {"LO": -math.inf},
    "MI": {"LO": -math.inf},
    "PL": {},
    "BV": {"UP": 1.0},
    "SC": {},
}


class Record(NamedTuple):
    fields: list[str]
    spot: Spot

    def require(self, counts: Sequence[int], form: str) -> list[str]:
        if len(self.fields) not in counts:
            raise self.spot.error(f"{' '.join(self.fields)[:80]!r} must read '{form}'.")
        return self.fields


class Section(NamedTuple):
    name: str
    words: list[str]
    """The rest of its header, in capitals."""
    spot: Spot
    records: list[Record]


def read_sections(path: Path, encoding: str | None, known: Sequence[str]) -> list[Section]:
    """The sections between the line that names the problem and ENDATA."""
    text = read_text(path, encoding)
    sections: list[Section] = []
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        fields, spot = line.split(), Spot(path, number)
        if not fields or line.startswith("*"):
            continue
        name = fields[0].upper()
        if name in ("ENDATA", "ENDDATA") and len(fields) == 1:
            if any(rest.strip() and not rest.startswith("*") for rest in lines[number:]):
                raise spot.error("the file goes on after ENDATA.")
            return sections
        if line[0].isspace():
            if not sections:
                raise spot.error(f"data comes before a section. Expected {', '.join(known)}.")
            sections[-1].records.append(Record(fields, spot))
        elif name in known:
            sections.append(Section(name, [word.upper() for word in fields[1:]], spot, []))
        elif sections or name not in ("NAME", "TIME", "STOCH"):
            raise spot.error(
                f"the section {fields[0][:40]!r} is not supported. This file may have "
                f"{', '.join(known)}, and its data lines start with a blank."
            )
    raise last_line(path, text).error("the file ends without ENDATA. Is it cut short?")


@dataclass
class Core:
    rows: dict[str, int] = field(default_factory=dict)
    """Each one's place in the file, as for `columns`."""
    columns: dict[str, int] = field(default_factory=dict)
    objectives: set[str] = field(default_factory=set)
    values: dict[Entry, float] = field(default_factory=dict)
    vectors: dict[str, str] = field(default_factory=dict)
    """RHS or RANGES, by the name of the first such vector. Solvers use no other."""

    def row(self, name: str, spot: Spot) -> str:
        if name not in self.rows:
            raise spot.error(f"the core file has no row {name[:40]!r}.")
        return name

    def column(self, name: str, spot: Spot) -> str:
        if name not in self.columns:
            raise spot.error(f"the core file has no column {name[:40]!r}.")
        return name

    def entry(self, name: str, row: str, spot: Spot) -> Entry:
        if name not in self.columns and (name in self.vectors or name.upper() in ("RHS", "RANGES")):
            return self.vectors.get(name, name.upper()), self.row(row, spot)
        is_unnamed_rhs = name not in self.columns and "RHS" not in self.vectors.values()
        return "RHS" if is_unnamed_rhs else self.column(name, spot), self.row(row, spot)

    def is_bound(self, entry: Entry) -> bool:
        return entry[0] in BOUND_DEFAULTS and entry[0] not in self.columns

    def value(self, entry: Entry) -> float:
        return self.values.get(entry, BOUND_DEFAULTS[entry[0]] if self.is_bound(entry) else 0.0)


def read_core(path: Path, encoding: str | None) -> Core:
    core = Core()
    known = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJNAME")
    for section in read_sections(path, encoding, known):
        for record in section.records:
            if section.name == "ROWS":
                kind, name = record.require([2], "type row")
                if kind.upper() not in ("N", "L", "G", "E") or name in core.rows:
                    raise record.spot.error(f"row {name[:40]!r} is repeated, or of no known type.")
                core.rows[name] = len(core.rows)
                core.objectives |= {name} if kind.upper() == "N" else set()
            elif section.name == "BOUNDS":
                _read_bound(core, record)
            elif section.name in ("COLUMNS", "RHS", "RANGES") and "'MARKER'" not in record.fields:
                _read_values(core, record, section.name)
    return core


def _read_values(core: Core, record: Record, section: str) -> None:
    counts = [3, 5] if section == "COLUMNS" else [2, 3, 4, 5]
    fields = record.require(counts, "name row value [row value]")
    name, *pairs = fields if len(fields) % 2 else [section, *fields]
    if section == "COLUMNS":
        core.columns.setdefault(name, len(core.columns))
    elif section not in core.vectors.values():
        core.vectors[name] = section
    for row, value in zip(pairs[::2], pairs[1::2], strict=True):
        entry = name if section == "COLUMNS" else section, core.row(row, record.spot)
        number = record.spot.number(value)
        if section == "COLUMNS" or core.vectors.get(name) == section:
            core.values[entry] = number


def _read_bound(core: Core, record: Record) -> None:
    kind = record.fields[0].upper()
    if kind in BOUNDS_SET:
        *_, column, value = record.require([3, 4], "type name column value")
        bounds = dict.fromkeys(BOUNDS_SET[kind], record.spot.number(value))
    elif kind in FIXED_BOUNDS:
        column, bounds = record.require([2, 3, 4], "type name column")[:3][-1], FIXED_BOUNDS[kind]
    else:
        raise record.spot.error(f"{kind[:40]!r} is no type of bound.")
    core.column(column, record.spot)
    core.values.update({(side, column): value for side, value in bounds.items()})
