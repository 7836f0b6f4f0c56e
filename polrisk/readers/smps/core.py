"""SMPS's core file: the linear programme, with each entry's value without randomness."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from polrisk.errors import TreeError
from polrisk.readers.smps.sections import Record, Section, read_sections
from polrisk.readers.solver_text import Spot

SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJNAME")
BOUND_DEFAULTS = {"UP": math.inf, "LO": 0.0, "FX": math.nan}
BOUNDS_GIVEN = {
    "UP": ["UP"],
    "UI": ["UP"],
    "SC": ["UP"],
    "SI": ["UP"],
    "LO": ["LO"],
    "LI": ["LO"],
    "FX": ["UP", "LO", "FX"],
}
BOUNDS_IMPLIED = {
    "FR": {"LO": -math.inf, "UP": math.inf},
    "MI": {"LO": -math.inf},
    "PL": {"UP": math.inf},
    "BV": {"LO": 0.0, "UP": 1.0},
}


class Entry(NamedTuple):
    """A number in the programme."""

    kind: str
    """RHS or RANGES of a row, UP, LO or FX of a column, or empty for a coefficient."""
    row: str = ""
    column: str = ""

    @property
    def title(self) -> str:
        return f"{self.kind or self.column}[{self.row or self.column}]"


@dataclass
class Core:
    rows: dict[str, str] = field(default_factory=dict)
    """Each one's type: N, L, G or E."""
    columns: dict[str, Spot] = field(default_factory=dict)
    values: dict[Entry, float] = field(default_factory=dict)
    vectors: dict[str, str] = field(default_factory=dict)
    """The name of the first vector of RHS, RANGES and BOUNDS. Solvers use no other."""
    integers: set[str] = field(default_factory=set)
    semicontinuous: dict[str, Spot] = field(default_factory=dict)
    objective: str | None = None
    maximizes: bool = False
    faults: dict[str, TreeError] = field(default_factory=dict)
    """The first of each kind that does the tree no harm, but rules out solving."""
    doubts: dict[str, TreeError] = field(default_factory=dict)
    """The same for what solvers read in different ways."""

    def row(self, name: str, spot: Spot) -> str:
        if name not in self.rows:
            raise spot.error(f"the core file has no row {name[:40]!r}.")
        return name

    def column(self, name: str, spot: Spot) -> str:
        if name not in self.columns:
            raise spot.error(f"the core file has no column {name[:40]!r}.")
        return name

    def value(self, entry: Entry) -> float:
        if entry.kind == "RANGES" and self.rows[entry.row] != "E":
            return self.values.get(entry, math.inf)
        return self.values.get(entry, BOUND_DEFAULTS.get(entry.kind, 0.0))


def read_core(path: Path, encoding: str | None) -> Core:
    core = Core()
    sections = read_sections(path, encoding, SECTIONS)
    for section in sections:
        if section.name == "ROWS":
            _read_rows(core, section)
        elif section.name == "COLUMNS":
            _read_columns(core, section)
        elif section.name in ("RHS", "RANGES"):
            _read_vectors(core, section)
        elif section.name == "BOUNDS":
            for record in section.records:
                _read_bound(core, record)
    _read_objective(core, sections, Spot(path, 1))
    _settle_bounds(core)
    return core


def _read_rows(core: Core, section: Section) -> None:
    for record in section.records:
        kind, name = record.require([2], "type row")
        if kind.upper() not in ("N", "L", "G", "E") or name in core.rows:
            raise record.spot.error(f"row {name[:40]!r} is repeated, or of no known type.")
        core.rows[name] = kind.upper()


def _read_columns(core: Core, section: Section) -> None:
    marker = ""
    for record in section.records:
        words = [word.strip("'\"").upper() for word in record.fields]
        if "MARKER" in words[:-1] and record.fields[1] not in core.rows:
            if (marker := words[-1]) not in ("INTORG", "INTEND"):
                fault = record.spot.error(f"the marker {marker[:40]!r} is not supported.")
                core.faults.setdefault("marker", fault)
            continue
        name, *pairs = record.require([3, 5], "name row value [row value]")
        core.columns.setdefault(name, record.spot)
        if marker == "INTORG":
            core.integers.add(name)
        for row, value in zip(pairs[::2], pairs[1::2], strict=True):
            _set(core, Entry("", core.row(row, record.spot), name), value, record.spot)


def _read_vectors(core: Core, section: Section) -> None:
    for record in section.records:
        fields = record.require([2, 3, 4, 5], "name row value [row value]")
        name, pairs = (fields[0], fields[1:]) if len(fields) % 2 else (None, fields)
        if _is_first_vector(core, section.name, name, record.spot):
            for row, value in zip(pairs[::2], pairs[1::2], strict=True):
                _set(core, Entry(section.name, core.row(row, record.spot)), value, record.spot)


def _set(core: Core, entry: Entry, value: str, spot: Spot) -> None:
    if entry in core.values and (not entry.kind or core.values[entry] != spot.number(value)):
        core.faults.setdefault("twice", spot.error(f"{entry.title} is given twice."))
    core.values[entry] = spot.number(value)


def _is_first_vector(core: Core, section: str, name: str | None, spot: Spot) -> bool:
    if name is None or (first := core.vectors.setdefault(section, name)) == name:
        return True
    doubt = spot.error(f"{name[:40]!r} is left out: of {section}, only {first[:40]!r} is read.")
    core.doubts.setdefault(section, doubt)
    return False


def _read_bound(core: Core, record: Record) -> None:
    kind, spot = record.fields[0].upper(), record.spot
    if kind in ("SC", "SI") and record.fields[-1] in core.columns and len(record.fields) < 4:
        names, bounds = record.require([2, 3], "type name column")[1:], {"UP": math.inf}
    elif kind in BOUNDS_GIVEN:
        _, *names, value = record.require([3, 4], "type name column value")
        bounds = dict.fromkeys(BOUNDS_GIVEN[kind], spot.number(value))
    elif kind in BOUNDS_IMPLIED:
        names, bounds = record.require([2, 3, 4], "type name column")[1:3], BOUNDS_IMPLIED[kind]
        if names[-1] not in core.columns and names[0] in core.columns:
            names.pop()  # it has no name, but a value that says nothing
    else:
        raise spot.error(f"{kind[:40]!r} is no type of bound.")
    column = core.column(names[-1], spot)
    if not _is_first_vector(core, "BOUNDS", names[0] if len(names) > 1 else None, spot):
        return
    core.values.pop(Entry("FX", column=column), None)
    core.values.update({Entry(side, column=column): value for side, value in bounds.items()})
    if kind in ("BV", "LI", "UI", "SI"):
        core.integers.add(column)
    if kind in ("SC", "SI"):
        core.semicontinuous[column] = spot


def _settle_bounds(core: Core) -> None:
    """Two defaults of MPS that hold only where a column has no bound to the contrary."""
    for column, spot in core.columns.items():
        low, high = Entry("LO", column=column), Entry("UP", column=column)
        if low in core.values:
            continue
        if core.value(high) < 0:
            core.values[low] = -math.inf
        elif column in core.integers and high not in core.values:
            core.values[high] = 1.0
            doubt = f"integer columns without bounds, such as {column[:40]!r}, are taken as 0 or 1."
            core.doubts.setdefault("binary", spot.error(f"{doubt} A bound PL lifts that."))


def _read_objective(core: Core, sections: list[Section], start: Spot) -> None:
    core.objective = next((name for name, kind in core.rows.items() if kind == "N"), None)
    if core.objective is None:
        core.faults["objective"] = start.error("there is no objective, as no row has the type N.")
    for section in sections:
        if section.name not in ("OBJSENSE", "OBJNAME"):
            continue
        said = " ".join(word for line in [section.header, *section.records] for word in line.fields)
        if section.name == "OBJNAME" and core.rows.get(said) == "N":
            core.objective = said
        elif section.name == "OBJSENSE" and said.upper()[:3] in ("MIN", "MAX"):
            core.maximizes = said.upper()[:3] == "MAX"
        else:
            wanted = "a row of the type N" if section.name == "OBJNAME" else "MIN or MAX"
            fault = f"{section.name} must be {wanted}, not {said[:40]!r}."
            core.faults[section.name] = section.spot.error(fault)
