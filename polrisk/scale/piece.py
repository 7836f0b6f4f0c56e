"""Checking and sweeping one piece of a forest with the ordinary engine.

A piece holds whole families. Its *heads* have their parents in another piece, or none. Its
*stubs* have their children in another piece, which has already found their risks. So every node
is in exactly one piece as something other than a stub, and that piece answers for it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from polrisk.engine.backward import Recursion, explain_gaps
from polrisk.engine.position import Position
from polrisk.errors import PolriskError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.models import screened
from polrisk.index.probabilities import judge, judge_sums, readings, totals
from polrisk.index.problems import Problems
from polrisk.index.table import Table
from polrisk.index.tree_blocks import lay_out
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Place
from polrisk.scale.problems import (
    IMPOSSIBLE,
    STRUCTURE,
    WEIGHTS,
    Complaint,
    Findings,
    Misfit,
    Turn,
    numbered,
)
from polrisk.scale.request import Request
from polrisk.util import progress
from polrisk.util.arrays import Bools, Column, Floats, Ints, column_key, name_of

SWEEP, READ_GAPS, PATH_GAPS, NOT_FINITE = range(10**6, 10**6 + 4)
"""A job's turns after those of its parameters, which count the columns read so far."""


@dataclass(frozen=True, eq=False)
class Piece:
    """`rows` has the request's inputs, and for the whole table each node's `row`, `depth`,
    `horizon` (where it is needed) and `dead`, the dead ends on its path. It is sorted by `row`."""

    request: Request
    rows: pl.DataFrame
    parent: Ints
    """Within the piece, and −1 at the heads."""
    stubs: Ints
    steps: int
    first_added: int
    """The first `row` that stands for an implied root."""

    def risks(
        self, at_stubs: Sequence[Floats], findings: Findings, only_check: bool = False
    ) -> list[Floats]:
        """Each job's risk at every node. What is wrong goes to `findings`, and leaves NaN."""
        weights = self.rows["weight"].to_numpy() if "weight" in self.rows.columns else None
        layout = lay_out(self.parent, np.flatnonzero(self.parent < 0), weights)
        table, graph = _Inputs(self), _Within.of(layout.graph, self.alive(0))
        if weights is not None:
            name = str(self.request.shape.prob)
            with progress.listening(None):
                self.judge(
                    graph, weights, name, STRUCTURE, findings, known_valid=layout.conditional
                )
        risks = [np.full(graph.size, np.nan)] * len(at_stubs)
        if only_check or findings.table_is_broken:
            return risks
        added = np.flatnonzero(self.rows["row"].to_numpy() >= self.first_added)
        for job, (position, measure) in enumerate(self.request.jobs.values()):
            source = _Source(table, table, graph, implied_roots=added, piece=self, job=job)
            with progress.listening(None):
                if (risk := source.sweep(position, measure, at_stubs[job])) is not None:
                    risks[job] = risk
            findings.update(source.findings)
        return risks

    def alive(self, bit: int) -> Bools:
        return self.rows["dead"].to_numpy() & (1 << bit) == 0

    def judge(
        self,
        graph: Graph,
        weights: Floats,
        name: str,
        turn: Turn,
        findings: Findings,
        known_valid: bool = False,
    ) -> None:
        """Check a column of probabilities, leaving the choice of a reading to the whole table."""
        labels = numbered(self.rows["row"].to_numpy())
        if not known_valid:
            problems = findings.problems(turn, WEIGHTS, labels)
            judge(graph, weights, name, True, problems, problems)
        if self.request.shape.normalize:
            return
        valid = np.where(np.isfinite(weights) & (weights >= 0), weights, np.nan)
        roots, misfits = np.flatnonzero(self.rows["depth"].to_numpy() == 0), []
        for fit in readings(totals(graph, valid), valid, roots):
            problems = Problems(labels)
            message = judge_sums(fit, name, problems) or "".join(problems.messages)
            misfits.append(Misfit(fit.misfits(), Complaint.parse(message) if message else None))
        findings.add_readings(turn, misfits)


class _Inputs(Table):
    """A piece's rows, in which every column and expression is already evaluated."""

    def __init__(self, piece: Piece) -> None:
        known = {column_key(c): f"input{place}" for place, c in enumerate(piece.request.columns)}
        super().__init__(piece.rows, ["row"], known=known)

    def labels(self, rows: Ints) -> list[str]:
        return numbered(self.loaded["row"].to_numpy())(rows)


@dataclass(frozen=True, eq=False)
class _Within(Graph):
    """A piece's graph, which knows of the dead ends above its heads."""

    alive: Bools = field(kw_only=True)

    @classmethod
    def of(cls, graph: Graph, alive: Bools) -> _Within:
        return cls(
            **{f.name: getattr(graph, f.name) for f in dataclasses.fields(Graph)}, alive=alive
        )

    @cached_property
    def reachable(self) -> Bools:
        return self.alive

    @cached_property
    def has_dead_edges(self) -> bool:
        return super().has_dead_edges or not self.alive.all()


@dataclass(frozen=True, eq=False, kw_only=True)
class _Source(Indexed):
    """A piece as one job's measure sees it: with the stages of the whole table."""

    piece: Piece
    job: int
    findings: Findings = field(default_factory=Findings)
    reads: list[Column] = field(default_factory=list)

    @property
    def depth(self) -> Ints:
        return self.piece.rows["depth"].to_numpy()

    @property
    def horizon(self) -> Ints:
        return self.piece.rows["horizon"].to_numpy()

    @property
    def steps(self) -> int:
        return self.piece.steps

    def column(self, column: Column) -> pl.Series:
        self.reads.append(column)
        return super().column(column)

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        self.reads.append(column)
        return super().numbers(column, place)

    def model(self, column: Column) -> Floats:
        graph, name, given = self.graph, name_of(column), self.numbers(column, "edge")
        turn = Turn(self.job, len(self.reads))
        weights = screened(
            graph, given, name, self.findings.problems(turn, IMPOSSIBLE, self.labels)
        )
        # A head's weight is not the piece's to screen: it is what flows into its family.
        heads = graph.roots
        weights = np.array(weights)
        weights[heads] = np.where(np.isnan(given[heads]) & ~graph.reachable[heads], 0, given[heads])
        bit = 1 + list(map(column_key, self.piece.request.models)).index(column_key(column))
        under_model = _Within.of(graph, self.piece.alive(bit))
        self.piece.judge(under_model, weights, name, turn, self.findings)
        total = totals(graph, weights)[graph.edge_parent]
        with np.errstate(all="ignore"):
            return np.where(
                (total > 0) & (graph.edge_parent >= 0), weights / total, graph.cond_prob
            )

    def sweep(self, position: Position, measure: Nested, at_stubs: Floats) -> Floats | None:
        step = None
        try:
            recursion = Recursion.of(self, position, measure)
            if self.findings.lines:
                return None
            step, risk = SWEEP, position.losses(self)
            risk[self.piece.stubs] = at_stubs
            risk = recursion.run(risk)
        except PolriskError as error:
            self.findings.add_error(Turn(self.job, step or len(self.reads)), error)
            return None
        if (failed := self.graph.reachable & ~np.isfinite(risk)).any():
            self._explain(position, measure, failed)
        return risk

    def _explain(self, position: Position, measure: Nested, failed: Bools) -> None:
        """Record why nodes have no risk, unless the reason lies below a stub."""
        graph = self.graph
        inherits = np.zeros(graph.size, dtype=np.bool_)
        inherits[graph.edge_parent[failed & (graph.edge_parent >= 0)]] = True
        failed[self.piece.stubs] = False
        gaps = failed & ~np.isfinite(position.losses(self))
        if (gaps if position.flows else gaps & graph.is_leaf).any():
            step = READ_GAPS
        elif measure._reads_path and gaps.any():
            step = PATH_GAPS
        else:
            step, failed = NOT_FINITE, failed & ~inherits
        try:
            if failed.any():
                explain_gaps(self, position, measure, np.where(failed, np.nan, 0))
        except PolriskError as error:
            inner = bool(position.flows and (gaps & ~graph.is_leaf).any())
            self.findings.add_error(Turn(self.job, step), error, preferred=inner)
