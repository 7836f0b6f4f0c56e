"""SMPS's stoch file, as scenarios or as independent factors."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from polrisk.readers.smps.core import Entry
from polrisk.readers.smps.sections import Record, Section, read_sections
from polrisk.readers.smps.stoch_values import entry_fields, read_values
from polrisk.readers.smps.time import Periods
from polrisk.readers.solver_text import Spot

RULES: dict[str, Callable[[float, float], float]] = {
    "REPLACE": lambda core, given: given,
    "ADD": operator.add,
    "MULTIPLY": operator.mul,
}
"""How a random value combines with the core file's."""


@dataclass
class Outcome:
    prob: float
    spot: Spot
    values: dict[Entry, float] = field(default_factory=dict)


@dataclass
class Scenario:
    outcome: Outcome
    parent: str | None
    """None for the core file's own path."""
    branch: int
    """The first period in which it has a node of its own."""


@dataclass
class Factor:
    """An entry or a block that is independent of all others."""

    period: int
    outcomes: list[Outcome] = field(default_factory=list)


class Stoch:
    def __init__(self, path: Path, encoding: str | None, periods: Periods) -> None:
        self.periods, self.core = periods, periods.core
        self.scenarios: dict[str, Scenario] = {}
        self.factors: dict[str | Entry, Factor] = {}
        sections = read_sections(path, encoding, ("SCENARIOS", "INDEP", "BLOCKS"))
        for section in sections:
            self._read(section)
            if self.scenarios and self.factors:
                raise section.spot.error("SCENARIOS cannot be combined with INDEP or BLOCKS.")
        if not self.scenarios and not self.factors:
            raise Spot(path, 1).error("there are no SCENARIOS, INDEP or BLOCKS.")
        self.spot = sections[0].spot

    def known(self) -> dict[Entry, int]:
        """The random entries, each with the period from which it is known."""
        listed = (entry for one in self.scenarios.values() for entry in one.outcome.values)
        known = {entry: self.periods.of_entry(entry) for entry in dict.fromkeys(listed)}
        for factor in self.factors.values():
            known |= {entry: factor.period for one in factor.outcomes for entry in one.values}
        return known

    def widths(self) -> list[int]:
        """The number of nodes in each period."""
        periods, scenarios = range(len(self.periods.names)), self.scenarios.values()
        if self.factors:
            children = [1 for _ in periods]
            for factor in self.factors.values():
                children[factor.period] *= len(factor.outcomes)
            return list(itertools.accumulate(children, operator.mul))
        # The core file's own path lasts as long as a scenario follows it.
        followed = max(1, *(one.branch for one in scenarios if one.parent is None))
        own = (sum(max(one.branch, 1) <= period for one in scenarios) for period in periods)
        return [count + (period < followed) for period, count in enumerate(own)]

    def _read(self, section: Section) -> None:
        for word in section.words:
            if word not in ("DISCRETE", *RULES):
                raise section.spot.error(
                    f"the section '{section.name} {word[:40]}' is not supported. A tree needs "
                    "DISCRETE outcomes: sample the distribution first."
                )
        rule = next((RULES[word] for word in section.words if word in RULES), RULES["REPLACE"])
        opener, outcome = "SC" if section.name == "SCENARIOS" else "BL", None
        for record in section.records:
            fields = record.fields
            if section.name == "INDEP":
                outcome, record = self._open_independent(record)
            elif fields[0].upper() == opener and not self._is_value(fields):
                outcome = (
                    self._open_scenario(record) if opener == "SC" else self._open_block(record)
                )
                continue
            if outcome is None:
                raise record.spot.error(f"a value comes before the first {opener} line.")
            for entry, value in read_values(self.core, record):
                base = self.core.value(entry)
                if rule is RULES["ADD"] and entry.kind == "RANGES":
                    base = self.core.values.get(entry, 0.0)  # adding to no limit would lose it
                if math.isnan(combined := rule(base, value)):
                    raise record.spot.error(f"{entry.title} has no value in the core file.")
                if outcome.values.setdefault(entry, combined) != combined:
                    raise record.spot.error(f"{entry.title} is given two values.")

    def _is_value(self, fields: list[str]) -> bool:
        """A column may be called SC or BL too."""
        return fields[0] in self.core.columns and len(fields) > 1 and fields[1] in self.core.rows

    def _open_scenario(self, record: Record) -> Outcome:
        _, name, parent, prob, *rest = record.require(
            [4, 5, 6], "SC name parent probability period"
        )
        spot, period = record.spot, rest[0] if rest else None
        for bound in rest[1:]:  # SCIP's, on the scenario's objective: it only speeds SCIP up
            spot.number(bound)
        if name in self.scenarios:
            raise spot.error(f"the scenario {name!r} is listed twice.")
        if parent not in self.scenarios and parent.strip("'\"").upper() != "ROOT":
            raise spot.error(f"the parent {parent[:40]!r} is neither ROOT nor an earlier scenario.")
        outcome, branch = Outcome(spot.probability(prob), spot), self.periods.number(period, spot)
        self.scenarios[name] = Scenario(
            outcome, parent if parent in self.scenarios else None, branch
        )
        return outcome

    def _open_block(self, record: Record) -> Outcome:
        _, name, *named, prob = record.require([3, 4], "BL name period probability")
        period = self.periods.number(named[0] if named else None, record.spot)
        return self._add_outcome(name, period, prob, record.spot)

    def _open_independent(self, record: Record) -> tuple[Outcome, Record]:
        """The outcome, and the part of the record that holds its value. The period is optional."""
        size, spot = entry_fields(self.core, record) + 1, record.spot
        fields = record.require([size + 1, size + 2], "column row value period probability")
        value = Record(fields[:size], spot)
        entry = read_values(self.core, value)[0][0]
        is_dated = len(fields) == size + 2
        period = self.periods.number(fields[-2], spot) if is_dated else self.periods.of_entry(entry)
        return self._add_outcome(entry, period, fields[-1], spot), value

    def _add_outcome(self, key: str | Entry, period: int, prob: str, spot: Spot) -> Outcome:
        factor = self.factors.setdefault(key, Factor(period))
        if factor.period != period:
            raise spot.error("the period differs from that of the earlier outcomes.")
        if factor.outcomes and not period:
            raise spot.error("the first period is the root, which cannot have several outcomes.")
        factor.outcomes.append(Outcome(spot.probability(prob), spot))
        return factor.outcomes[-1]
