"""One position under one measure, on every book of a table of paths."""

from __future__ import annotations

import dataclasses
import operator
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
import polars as pl

from polrisk.engine.position import DISCOUNT, Position
from polrisk.errors import MeasureError, PolriskError, TreeError, broken_rule
from polrisk.index.table import Table
from polrisk.measures.base.generator import Combination
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.by_stage import lists_by_stage, warn_of_spare_entries
from polrisk.measures.expectation import Expectation
from polrisk.measures.path.base import Composition
from polrisk.measures.static import Static
from polrisk.regression.doubts import Drift, Misfit, ThinTails, too_few
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.sample import Rows, Sample, States, refuse_huge, row_labels
from polrisk.regression.state_checks import Foresight, Memory
from polrisk.regression.sweep import Forms, Problem, Stage, backward, outcomes
from polrisk.util import progress
from polrisk.util.arrays import Bools, Floats, Ints, as_expr
from polrisk.util.columns import as_numbers

Visit = Callable[[int, Stage | None, Floats], None]
"""Takes a stage's depth, its step (None at the last stage), and the risk of its rows."""


class Valuation:
    def __init__(
        self, paths: IndexedPaths, position: Position, measure: Measure, regressor: Any = None
    ) -> None:
        self.paths, self.position, self._regressor = paths, position, regressor
        self._is_static, self.measure = isinstance(measure, Static), step_of(measure)
        own = losses_of(position, paths.table)
        refuse_huge(own, f"The value {position.name!r}")
        self.reads_every_row = position.flows or self.measure._reads_path
        self.refuse_gaps(
            paths.table, ~np.isfinite(own) & (paths.ending | self.reads_every_row & paths.stepping)
        )
        columns = [paths.table.evaluate(c) for c in (*measure._columns(), *position.columns[1:])]
        self.adds_root = [self._needs_root(book.sample, own, columns) for book in paths.books]
        self.horizons = np.array([len(book.stages) - 1 for book in paths.books]) + self.adds_root
        rows = Rows(paths.table, int(self.horizons.max()), paths.stepping, self._placed)
        warn_of_spare_entries([("discount", position.discount), *lists_by_stage(measure)], rows)
        if position.columns[1:]:
            position.warn_of_a_rate(rows)
        self.problem = self.resolved(paths.table, paths.states, own, paths.stepping, self._placed)

    def refuse_gaps(self, table: Table, gaps: Bools) -> None:
        if len(rows := np.flatnonzero(gaps)):
            reader = "Cash flows are" if self.position.flows else "A measure of the whole path is"
            raise TreeError(
                broken_rule(
                    f"The value {self.position.name!r} is null, NaN or infinite where a result "
                    "depends on it",
                    len(rows),
                    row_labels(table, rows),
                    f"{reader} read at every stage. Fill those rows, with 0 if that is meant."
                    if self.reads_every_row
                    else "Give every path a finite value at its last stage.",
                )
            )

    def resolved(
        self,
        table: Table,
        states: States,
        own: Floats,
        stepping: Bools,
        placed: Callable[[], tuple[Ints, Ints]],
    ) -> Problem:
        rows = Rows(table, int(self.horizons.max()), stepping, cache(placed))
        discount = DISCOUNT.resolved(self.position.discount, "discount", rows)
        measure, flows = self.measure._resolved(rows), self.position.flows
        return Problem(states, own, discount, measure, flows, self._is_static, self._regressor)

    def sweep(self, place: int, visit: Visit, for_rows: bool = True) -> tuple[float, list[str]]:
        """Today's risk of a book, and the reasons to doubt it, or else to doubt the rows' risks.

        It is NaN `for_rows` if a root has to be added and lacks what its step needs.
        """
        book, problem = self.paths.books[place], self.problem
        sample, adds_root = book.sample, self.adds_root[place]
        thin, drift, misfit = ThinTails(), Drift(), Misfit()
        memory, foresight = Memory(problem, sample, self.position.name), Foresight(problem, sample)
        reach = self._reach(sample)
        for depth, stage, risk, missed in backward(problem, sample):  # noqa: B007
            progress.report("Fitting", (place + 1 - depth / len(reach)) / len(self.horizons))
            visit(depth, stage, risk)
            if stage is not None:
                thin.watch(stage, reach[depth])
                misfit.watch(stage, reach[depth])
                memory.watch(stage, depth, reach[depth])
                foresight.watch(stage)
                if not problem.is_static:
                    drift.watch(stage, f"stage {book.stages[depth]}")
        today = float(risk[0])
        if adds_root:
            later = outcomes(problem, sample) if problem.is_static else risk
            try:
                today, stage = self.root_step(place, sample, later, missed)
            except PolriskError:
                if not for_rows:
                    raise
                mean = Problem(States.none(), later, 1.0, Expectation(), False)
                today, stage = np.nan, Stage(mean, np.arange(len(later)), sample.weight, later)
            thin.watch(stage, 1.0)
            foresight.watch(stage)
            drift.watch(stage, "the root")
        first = book.stages[0]
        starts_today = (
            not self.paths.asks_for_root and first in (0, "0") and type(first) is not bool
        )
        reasons = [
            self._looks_ahead() or foresight.reason(adds_root, starts_today),
            memory.reason(),
            misfit.reason(),
            thin.reason(),
            drift.reason(),
            too_few(sample),
        ]
        return today, [reason for reason in reasons if reason]

    def checked(self, place: int, forms: dict[int, Forms] | None = None) -> tuple[float, list[str]]:
        """Today's risk of a book, and the reasons to doubt it. `forms` takes those of its fits."""

        def keep(depth: int, stage: Stage | None, _: Floats) -> None:
            if stage is not None and forms is not None:
                forms[depth] = stage.forms

        if not self.problem.is_static:
            return self.sweep(place, keep, for_rows=False)
        (risk, stage), thin = self.static_step(place, self.paths.books[place].sample), ThinTails()
        if stage is not None:
            thin.watch(stage, 1.0)
        return risk, list(filter(None, [thin.reason(), too_few(self.paths.books[place].sample)]))

    def today(self, place: int, sample: Sample, like: dict[int, Forms] | None = None) -> float:
        """The risk of some of a book's paths, unchecked."""
        if self.problem.is_static:
            return self.static_step(place, sample)[0]
        _, _, risk, missed = deque(backward(self.problem, sample, like), maxlen=1)[0]
        return (
            self.root_step(place, sample, risk, missed)[0]
            if self.adds_root[place]
            else float(risk[0])
        )

    def static_step(self, place: int, sample: Sample) -> tuple[float, Stage | None]:
        """Today's risk of the paths' whole outcomes, which needs no regression."""
        if self.adds_root[place]:
            return self.root_step(place, sample, outcomes(self.problem, sample))
        if len(sample.rows) == 1:
            return float(self.problem.own[sample.rows[0][0]]), None
        later, rows = outcomes(self.problem, sample, 1), sample.rows[0]
        stage = Stage(self.problem, rows, sample.weight, later)
        return float(self.problem.with_flows(rows, stage.risk())[0]), stage

    def root_step(
        self, place: int, sample: Sample, later: Floats, missed: Floats | None = None
    ) -> tuple[float, Stage]:
        """The step from an added root to the first stage."""
        rows = np.full(len(later), place)
        stage = Stage(self.root_problem, rows, sample.weight, later, missed)
        return float(self.root_problem.with_flows(rows, stage.risk())[0]), stage

    def expected_loss(self, place: int) -> float:
        sample = self.paths.books[place].sample
        total = outcomes(self.problem, sample)
        mean = np.array([total[0] + sample.weight @ (total - total[0]) / sample.weight.sum()])
        if self.adds_root[place]:
            root, row = self.root_problem, np.array([place])
            mean = root.with_flows(row, mean * root.discounts(row))
        return float(mean[0])

    @cached_property
    def root_problem(self) -> Problem:
        roots, added = self.paths.roots, np.array(self.adds_root)
        try:
            own = losses_of(self.position, roots)
            if self.position.flows:
                own[np.isnan(own)] = 0
            elif self.measure._reads_path:
                self.refuse_gaps(roots, added & ~np.isfinite(own))
            placed = lambda: (0 * self.horizons, self.horizons)  # noqa: E731
            return self.resolved(roots, States.none(), own, added, placed)
        except PolriskError as error:
            raise type(error)(
                "The paths differ at their first stage, so a root is added before it, and that "
                f"root has only the values that root= gives it. {error} Pass root={{column: "
                "value}, or start every path with the same row for today."
            ) from None

    def _needs_root(self, sample: Sample, own: Floats, columns: Sequence[pl.Series]) -> bool:
        first, states = sample.rows[0], self.paths.states
        if self.paths.asks_for_root or len(sample.going_on(0)) < len(first):
            return True
        arrays = [*states.numbers, states.category, own if self.reads_every_row else None]
        return any(array is not None and np.ptp(array.take(first)) > 0 for array in arrays) or any(
            column.gather(first).n_unique() > 1 for column in columns
        )

    def _placed(self) -> tuple[Ints, Ints]:
        depth, horizon = np.zeros((2, self.paths.table.height), dtype=np.int32)
        for book, added, last in zip(self.paths.books, self.adds_root, self.horizons, strict=True):
            for stage, rows in enumerate(book.everyone.rows):
                depth[rows], horizon[rows] = stage + added, last
        return depth, horizon

    def _reach(self, sample: Sample) -> Floats:
        """What a unit at each stage is worth at the first, at the average discount."""
        steps = range(len(sample.rows) - 1)
        factors = [float(np.mean(self.problem.discounts(sample.going_on(t)[:1000]))) for t in steps]
        return np.cumprod([1.0, *factors], dtype=np.float64)

    def _looks_ahead(self) -> str | None:
        if not (names := self.paths.looks_ahead):
            return None
        return (
            f"The state {names[0]!r} knows the future: its expression reads rows of later stages. "
            "Use only what is known at each date. For a lag or a running total, sort the table by "
            "stage first, and end the expression with .over(path)."
        )


def losses_of(position: Position, table: Table) -> Floats:
    """A new array of each row's own loss, with NaN for null."""
    values = as_numbers(table.evaluate(position.value), position.value)
    return values + 0.0 if position.loss else 0.0 - values


def summed(terms: Sequence[Position]) -> Position:
    """The sum of positions that share their options."""
    if len(terms) == 1:
        return terms[0]
    total = reduce(operator.add, (as_expr(term.value).cast(pl.Float64) for term in terms))
    return dataclasses.replace(terms[0], value=total.alias(" + ".join(t.name for t in terms)))


def step_of(measure: Measure) -> Nested:
    """What takes each step, if it can do so from the law of the outcomes alone."""
    step = measure.generator if isinstance(measure, Static) else measure
    if not isinstance(step, Nested) or (step is not measure and step._reads_path):
        raise MeasureError(
            f"Paths take a nested measure or Static of a generator, and {measure!r} is neither."
        )
    for part in step._walk():
        reads_edges = any(rule.place != "parent" for _, rule, _ in part._parameters())
        if reads_edges or not (part.law_invariant or isinstance(part, Composition | Combination)):
            raise MeasureError(
                f"On paths a step knows only the law of its outcomes, and {part!r} may depend on "
                "more. Build a tree with from_paths for it. A measure of your own declares "
                "`law_invariant = True`."
            )
    return step
