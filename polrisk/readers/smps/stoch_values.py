"""The lines of a stoch file that give an entry a value."""

from __future__ import annotations

from polrisk.readers.smps.core import Core, Entry
from polrisk.readers.smps.sections import Record
from polrisk.readers.solver_text import Spot

BOUNDS = {"UP": "UP", "UI": "UP", "LO": "LO", "LI": "LO", "FX": "FX"}


def entry_fields(core: Core, record: Record) -> int:
    """How many fields name the record's first entry. A bound's vector may be left out."""
    is_named = len(record.fields) > 3 and record.fields[2] in core.columns
    return (
        3 if _is_bound(core, record) and (is_named or record.fields[1] not in core.columns) else 2
    )


def read_values(core: Core, record: Record) -> list[tuple[Entry, float]]:
    spot = record.spot
    if _is_bound(core, record):
        kind, *_, column, value = record.require([3, 4], "type name column value")
        return [(Entry(BOUNDS[kind.upper()], column=core.column(column, spot)), spot.number(value))]
    name, *pairs = record.require([3, 5], "column row value [row value]")
    return [
        (_entry(core, name, row, spot), spot.number(value))
        for row, value in zip(pairs[::2], pairs[1::2], strict=True)
    ]


def _is_bound(core: Core, record: Record) -> bool:
    """A column may be called UP too."""
    kind, *rest = record.fields
    if kind.upper() not in BOUNDS or not rest:
        return False
    return kind not in core.columns or (rest[0] not in core.rows and len(rest) > 2)


def _entry(core: Core, name: str, row: str, spot: Spot) -> Entry:
    if name in core.columns and row not in core.rows and row == core.vectors.get("BOUNDS"):
        return _upper_bound(core, name, spot)
    row = core.row(row, spot)
    if name not in core.columns:
        for vector in ("RHS", "RANGES"):
            if name == core.vectors.get(vector):
                return Entry(vector, row)
        if name.upper() in ("RHS", "RANGES"):
            return Entry(name.upper(), row)
        if "RHS" not in core.vectors:
            return Entry("RHS", row)
    return Entry("", row, core.column(name, spot))


def _upper_bound(core: Core, column: str, spot: Spot) -> Entry:
    """mpi-sppy puts the name of the bounds where a row's would be, and means the upper one."""
    upper, lower, fixed = (Entry(kind, column=column) for kind in ("UP", "LO", "FX"))
    if fixed in core.values or (lower in core.values and upper not in core.values):
        doubt = f"this is read as the upper bound of {column[:40]!r}, as mpi-sppy reads it."
        core.doubts.setdefault(
            "side", spot.error(f"{doubt} Write 'LO name column value' or FX if not.")
        )
    return upper
