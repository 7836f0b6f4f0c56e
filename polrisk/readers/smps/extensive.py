"""The core file's programme, repeated at every node with that node's random values."""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from polrisk.decisions.plans.linear_plan import INFINITE, Entries, LinearPlan
from polrisk.decisions.plans.matrix import Bounds, Matrix, Terms
from polrisk.decisions.plans.size import check_size
from polrisk.readers.smps.core import Entry
from polrisk.readers.smps.expand import Nodes
from polrisk.readers.smps.stoch import Stoch
from polrisk.util.arrays import Floats, Ints


class Schedule:
    """When each row must hold and each cost is paid: as soon as all in it is known."""

    def __init__(self, stoch: Stoch) -> None:
        core, periods, known = stoch.core, stoch.periods, stoch.known()
        self.of_row = {row: periods.of_row[row] for row, kind in core.rows.items() if kind != "N"}
        self.costs: dict[int, list[Entry]] = defaultdict(list)
        self.coefficients: dict[str, list[Entry]] = defaultdict(list)
        for entry in core.values | known:
            if entry not in known and not core.values[entry]:
                continue
            period = max(known.get(entry, 0), periods.of_column.get(entry.column, 0))
            if entry.row in self.of_row:
                self.of_row[entry.row] = max(self.of_row[entry.row], period)
                self.coefficients[entry.row] += [] if entry.kind else [entry]
            elif entry.row == core.objective and entry.kind != "RANGES":
                self.costs[period].append(entry)
        widths = stoch.widths()
        check_size(
            nodes=sum(widths),
            variables=sum(widths[period] for period in periods.of_column.values()),
            coefficients=sum(
                widths[period] * (1 + len(self.coefficients[row]))
                for row, period in self.of_row.items()
            ),
        )


class Extensive:
    def __init__(self, stoch: Stoch, schedule: Schedule, nodes: Nodes, relax: bool) -> None:
        self._core, self._nodes = stoch.core, nodes
        self._period = stoch.periods.of_column
        starts = itertools.pairwise(itertools.accumulate(stoch.widths(), initial=0))
        self._stages: list[Ints] = [np.arange(*ends) for ends in starts]
        self._lines: dict[tuple[int, int], Ints] = {}
        self._matrix = Matrix()
        self._row_labels: list[tuple[str, Ints]] = []
        self._column_labels: list[tuple[str, Ints]] = []
        self._integer: list[Ints] = []
        self._known = stoch.known()
        self.columns = {name: self._add_column(name, relax) for name in self._core.columns}
        """Where each of the core's columns is, for each node of its period."""
        for row, period in schedule.of_row.items():
            self._add_row(row, period, schedule.coefficients[row])
        self.plan = self._plan(schedule)

    def _value(self, entry: Entry, period: int) -> Floats:
        if entry in self._nodes.values:
            return self._nodes.values[entry][self._stages[period]]
        return np.full(len(self._stages[period]), self._core.value(entry))

    def _ancestors(self, period: int, earlier: int) -> Ints:
        """For each node of a period, its ancestor's place in an earlier one."""
        if (period, earlier) not in self._lines:
            nodes = self._stages[period]
            for _ in range(period - earlier):
                nodes = self._nodes.parent[nodes]
            self._lines[period, earlier] = nodes - self._stages[earlier][0]
        return self._lines[period, earlier]

    def _term(self, entry: Entry, period: int) -> tuple[Ints, Floats]:
        places = self._ancestors(period, self._period[entry.column])
        return self.columns[entry.column][places], self._value(entry, period)

    def _bounds(self, name: str) -> tuple[Floats, Floats]:
        """A bound that is known only after the decision must hold whatever it turns out to be."""
        own, entries = self._period[name], [Entry(kind, column=name) for kind in ("LO", "UP", "FX")]
        period = max(own, *(self._known.get(entry, 0) for entry in entries))
        low, high, fixed = (self._value(entry, period) for entry in entries)
        if entries[-1] in self._known:
            low, high = (np.where(np.isnan(fixed), side, fixed) for side in (low, high))
        tightest = np.full((2, len(self._stages[own])), [[-np.inf], [np.inf]])
        np.maximum.at(tightest[0], self._ancestors(period, own), low)
        np.minimum.at(tightest[1], self._ancestors(period, own), high)
        return tightest[0], tightest[1]

    def _add_column(self, name: str, relax: bool) -> Ints:
        nodes, (low, high) = self._stages[self._period[name]], self._bounds(name)
        is_integer = name in self._core.integers and not relax
        if name not in self._core.semicontinuous or ((low <= 0) & (high >= 0)).all():
            return self._new_columns(name, nodes, low, high, is_integer)
        if (np.abs([low, high]) >= INFINITE).any():
            fault = f"the semicontinuous column {name[:40]!r} needs finite bounds."
            raise self._core.semicontinuous[name].error(fault)
        columns = self._new_columns(name, nodes, low.clip(max=0), high.clip(min=0), is_integer)
        is_on = self._new_columns(name, nodes, np.zeros(1), np.ones(1), not relax)
        for side, limits in ((low, (0.0, np.inf)), (high, (-np.inf, 0.0))):
            self._matrix.require(nodes.shape, [(columns, 1.0), (is_on, -side)], *limits)
            self._row_labels.append((f"the bounds of {name!r}", nodes))
        return columns

    def _new_columns(self, name: str, nodes: Ints, low: Floats, high: Floats, whole: bool) -> Ints:
        columns = self._matrix.columns.add(nodes.shape, low, high)
        self._column_labels.append((repr(name), nodes))
        self._integer += [columns] * whole
        return columns

    def _add_row(self, row: str, period: int, coefficients: list[Entry]) -> None:
        kind, nodes = self._core.rows[row], self._stages[period]
        side, span = (self._value(Entry(vector, row), period) for vector in ("RHS", "RANGES"))
        span = {"L": -np.abs(span), "G": np.abs(span), "E": span}[kind]
        other = span + np.where(np.isinf(span), 0.0, side)
        terms: Terms = [self._term(entry, period) for entry in coefficients]
        self._matrix.require(nodes.shape, terms, np.minimum(side, other), np.maximum(side, other))
        self._row_labels.append((f"row {row!r}", nodes))

    def _plan(self, schedule: Schedule) -> LinearPlan:
        costs, count = Matrix(), self._matrix.columns.count
        fixed = np.zeros(len(costs.rows.add(self._nodes.parent.shape)))
        for period, entries in schedule.costs.items():
            for entry in entries:
                if entry.kind:
                    # The objective's right-hand side is its constant, moved to the other side.
                    fixed[self._stages[period]] -= self._value(entry, period)
                else:
                    costs.put(self._stages[period], [self._term(entry, period)])
        integer = np.zeros(count, dtype=np.bool_)
        for columns in self._integer:
            integer[columns] = True
        rows = _entries(self._matrix.rows, self._row_labels)
        variables = _entries(self._matrix.columns, self._column_labels)
        sign = -1.0 if self._core.maximizes else 1.0
        cost = sign * costs.sparse(count)
        return LinearPlan(self._matrix.sparse(), rows, variables, integer, cost, sign * fixed)


def _entries(bounds: Bounds, labels: list[tuple[str, Ints]]) -> Entries:
    """`labels` has a name and the nodes for each run of rows or columns."""
    low, high = bounds.arrays()
    node = np.concatenate([np.empty(0, dtype=np.intp), *(nodes for _, nodes in labels)])
    name = np.repeat(np.arange(len(labels)), [len(nodes) for _, nodes in labels] or 0)
    return Entries(low, high, node, name, [text for text, _ in labels])
