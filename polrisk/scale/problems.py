"""What is wrong with a table, found piece by piece and told as if it had been checked whole.

Pieces run the ordinary checks, but know no ids: their messages name rows by number. Messages of
one rule are merged, and only the few rows that are finally shown get their ids.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, PolriskError, TreeError, broken_rule, warn
from polrisk.index.problems import Problems
from polrisk.index.table import Table
from polrisk.util.arrays import Ints

Labels = Callable[[Ints], list[str]]

ROW = re.compile("\0([0-9]+)\1")
BROKEN_RULE = re.compile(r"(?s)([^\0]*): ([0-9,]+) (\w+?)s? \((\0.*?)(?:, \.\.\.)?\)\. (.*)")


class Turn(NamedTuple):
    """When a run in memory would make a check. The first turn with a fault gives the error."""

    job: int
    step: int = 0
    rule: str = ""


READING, STRUCTURE = Turn(-2), Turn(-1)
MISSING_ID, DUPLICATES, ROOTS, CYCLES, IMPOSSIBLE, WEIGHTS, SUMS = range(0, 700, 100)
"""The order of the lines within one error."""


def numbered(table_rows: Ints) -> Labels:
    """Labels for a piece whose rows are `table_rows` of the whole table, in increasing order."""
    return lambda rows: [f"\0{row}\1" for row in table_rows[rows[:EXAMPLES]].tolist()]


def label_of(keys: pl.DataFrame, number: int) -> str:
    """What a message calls the one row in `keys`, which is row `number` of its table."""
    label = Table(keys, keys.columns).labels(np.array([0]))[0]
    return label.replace("row 0", f"row {number}", 1) if keys[0, -1] is None else label


@dataclass(frozen=True)
class Complaint:
    """One line of an error. Without a `count` it is about no rows, and `rule` is all of it."""

    rule: str
    count: int = 0
    examples: tuple[tuple[int, str], ...] = ()
    remedy: str = ""
    unit: str = ""
    preferred: bool = False
    """Where pieces word a rule differently, this wording holds for the whole."""

    @classmethod
    def parse(cls, message: str) -> Complaint:
        if not (found := BROKEN_RULE.fullmatch(message)):
            return cls(message)
        rule, count, unit, shown, remedy = found.groups()
        texts = re.split(", (?=\0)", shown)
        examples = tuple((int(ROW.findall(text)[0]), text) for text in texts)
        return cls(rule, int(count.replace(",", "")), examples, remedy, unit)

    def merged(self, other: Complaint) -> Complaint:
        wording = min(self, other, key=lambda one: (not one.preferred, one.examples))
        examples = tuple(sorted(self.examples + other.examples)[:EXAMPLES])
        return replace(wording, count=self.count + other.count, examples=examples)

    def text(self, label: Callable[[int], str]) -> str:
        shown = [text for _, text in self.examples]
        whole = broken_rule(self.rule, self.count, shown, self.remedy, self.unit)
        return ROW.sub(lambda found: label(int(found[1])), whole if self.count else self.rule)


class Misfit(NamedTuple):
    """The families that one reading of a probability column refuses, and those it must scale."""

    counts: tuple[int, int]
    complaint: Complaint | None

    def merged(self, other: Misfit) -> Misfit:
        counts = (self.counts[0] + other.counts[0], self.counts[1] + other.counts[1])
        # Once any family is refused, those that are only rounded go unmentioned.
        first, second = (
            m.complaint if m.counts[0] or not counts[0] else None for m in (self, other)
        )
        return Misfit(counts, first.merged(second) if first and second else first or second)


@dataclass
class Findings:
    lines: dict[Turn, dict[int, Complaint]] = field(default_factory=dict)
    kinds: dict[Turn, type[PolriskError]] = field(default_factory=dict)
    readings: dict[Turn, list[Misfit]] = field(default_factory=dict)

    def add(self, turn: Turn, line: int, complaint: Complaint) -> None:
        lines = self.lines.setdefault(turn, {})
        lines[line] = lines[line].merged(complaint) if line in lines else complaint

    def add_error(self, turn: Turn, error: PolriskError, preferred: bool = False) -> None:
        complaint = replace(Complaint.parse(str(error)), preferred=preferred)
        # A list in a rule holds offending values, which differ from piece to piece.
        turn = turn._replace(rule=re.sub(r"\[.*\]", "", complaint.rule))
        self.kinds[turn] = type(error)
        self.add(turn, 0, complaint)

    def add_readings(self, turn: Turn, misfits: Sequence[Misfit]) -> None:
        if known := self.readings.get(turn):
            misfits = [old.merged(new) for old, new in zip(known, misfits, strict=True)]
        self.readings[turn] = list(misfits)

    def update(self, other: Findings) -> None:
        self.kinds |= other.kinds
        for turn, lines in other.lines.items():
            for line, complaint in lines.items():
                self.add(turn, line, complaint)
        for turn, misfits in other.readings.items():
            self.add_readings(turn, misfits)

    def problems(self, turn: Turn, line: int, labels: Labels) -> Problems:
        """A collector for the ordinary checks, which records their rules here from `line` on."""
        return _Recorder(self, turn, line, labels)

    @property
    def table_is_broken(self) -> bool:
        return any(turn.job < 0 for turn in self.lines)

    def conclude(self, label: Callable[[int], str]) -> None:
        """Give the warnings and raise the error that a run in memory would."""
        warned = set()
        for turn in sorted({*self.lines, *self.readings}):
            lines = dict(self.lines.get(turn, {}))
            best = min(self.readings.get(turn, [Misfit((0, 0), None)]), key=lambda m: m.counts)
            if best.complaint and best.counts[0]:
                lines[SUMS] = best.complaint
            if lines:
                texts = (lines[line].text(label) for line in sorted(lines))
                raise self.kinds.get(turn, TreeError)(*texts)
            if best.complaint and best.complaint not in warned:
                warned.add(best.complaint)
                warn(best.complaint.text(label))


class _Recorder(Problems):
    """Every piece makes the same checks in the same order, so a check is known by its place."""

    def __init__(self, findings: Findings, turn: Turn, line: int, labels: Labels) -> None:
        super().__init__(labels)
        self._findings, self._turn, self._line = findings, turn, line

    def add(self, rule: str, rows: Ints, remedy: str, unit: str = "row") -> None:
        super().add(rule, rows, remedy, unit)
        if len(rows):
            self._findings.add(self._turn, self._line, Complaint.parse(self.messages[-1]))
        self._line += 1
