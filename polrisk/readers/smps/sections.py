"""The lines of an SMPS file, as sections of records."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from polrisk.readers.solver_text import Spot, as_number, last_line, read_text

TITLES = ("NAME", "TIME", "STOCH")
UNSUPPORTED = {
    *("CHANCE", "DISTRIB", "ICC", "NODES", "PLINQUAD", "ROBUST", "SIMPLE"),
    *("CSECTION", "INDICATORS", "QCMATRIX", "QMATRIX", "QSECTION", "QUADOBJ", "SETS", "SOS"),
}
ONE_WORD_RECORDS = ("OBJSENSE", "OBJNAME", "PERIODS")


class Record(NamedTuple):
    fields: list[str]
    spot: Spot

    def require(self, counts: Sequence[int], form: str) -> list[str]:
        if len(self.fields) not in counts:
            raise self.spot.error(f"{' '.join(self.fields)[:80]!r} must read '{form}'.")
        return self.fields


class Section(NamedTuple):
    name: str
    header: Record
    """What follows its name."""
    indent: int
    records: list[Record]

    @property
    def words(self) -> list[str]:
        return [word.upper() for word in self.header.fields]

    @property
    def spot(self) -> Spot:
        return self.header.spot


def read_sections(path: Path, encoding: str | None, known: Sequence[str]) -> list[Section]:
    """The sections between the line that names the problem and ENDATA.

    By the format, only data is indented. Writers indent headers too, or nothing, so words decide.
    """
    text = read_text(path, encoding)
    sections: list[Section] = []
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        fields, spot = line.split(), Spot(path, number)
        indent = len(line) - len(line.lstrip())
        is_deeper = bool(sections) and indent > sections[-1].indent
        if not fields or fields[0] == "*" or (fields[0][0] == "*" and not is_deeper):
            continue
        name = fields[0].upper()
        if name in ("ENDATA", "ENDDATA") and len(fields) == 1:
            if any(rest.strip()[:1] not in ("", "*") for rest in lines[number:]):
                raise spot.error("the file goes on after ENDATA.")
            return sections
        if name in known and _is_header(fields, is_deeper):
            sections.append(Section(name, Record(fields[1:], spot), indent, []))
        elif sections and (is_deeper or _is_data(fields, sections[-1])):
            sections[-1].records.append(Record(fields, spot))
        elif sections or name not in TITLES:
            fault = f"the section {fields[0][:40]!r} is not supported"
            if len(fields) > 2 and name not in UNSUPPORTED:
                fault = "data comes before a section"
            raise spot.error(f"{fault}. This file may have {', '.join(known)}.")
    raise last_line(path, text).error("the file ends without ENDATA. Is it cut short?")


def _is_header(fields: list[str], is_deeper: bool) -> bool:
    """Data may start with a section's name too, as right-hand sides usually do."""
    if any(as_number(word) is not None for word in fields[2:]):
        return False
    return not is_deeper or len(fields) == 1 or fields[1].upper() == "DISCRETE"


def _is_data(fields: list[str], section: Section) -> bool:
    if fields[0].upper() in UNSUPPORTED:
        return False
    return len(fields) > 1 or section.name in ONE_WORD_RECORDS
