"""Results for every row: of the paths' own table, or of another table of stages and states."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import ColumnError, TreeError, broken_rule, counted
from polrisk.index.table import Table
from polrisk.measures.cost_of_capital import CostOfCapital
from polrisk.measures.expectation import Expectation
from polrisk.regression.sample import Book, States, row_labels
from polrisk.regression.step import FittedStep
from polrisk.regression.sweep import Problem, Stage
from polrisk.regression.valuation import Valuation, losses_of
from polrisk.util.arrays import Bools, Floats, Ints

Doubts = list[list[str]]
"""For each book, the reasons not to trust its results."""


def risk_by_row(valuation: Valuation, capital: Floats | None = None) -> tuple[Floats, Doubts]:
    """Under `CostOfCapital`, `capital` takes what owners must add at each row with a step."""
    problem, stepping = valuation.problem, valuation.paths.stepping
    risk = np.where(stepping, np.nan, problem.own)
    if capital is not None:
        capital[:] = np.where(stepping, np.nan, 0)

    def visit(book: Book, depth: int, stage: Stage | None, found: Floats) -> None:
        risk[book.sample.rows[depth]] = found
        if stage is None:
            return
        if len(rows := book.weightless.going_on(depth)):
            risk[rows] = problem.with_flows(rows, stage.risk_at(problem, rows)[0])
        if capital is not None:
            covered = problem.with_flows(stage.rows, stage.each(_covered))
            capital[stage.rows] = covered - found[: len(covered)]

    books = enumerate(valuation.paths.books)
    return risk, [valuation.sweep(place, partial(visit, book))[1] for place, book in books]


def _covered(step: FittedStep) -> Floats:
    measure, own, discount = step.arguments
    assert isinstance(measure, CostOfCapital)
    return step.risk(measure.capital, own, discount)


def risk_elsewhere(valuation: Valuation, table: Table, states: States) -> tuple[Floats, Doubts]:
    """The fitted risk at the rows of another table, whose keys are the book's and the stage's.

    A row goes on unless it is at the last stage. Where its own value is needed and missing, that
    is fitted to the state as well.
    """
    books = valuation.paths.books
    book, depth = _placed(valuation, table)
    horizon = valuation.horizons[book]
    from_root = depth + np.array(valuation.adds_root)[book]
    stepping = from_root < horizon
    try:
        own = losses_of(valuation.position, table)
    except ColumnError:
        own = np.full(table.height, np.nan)
    lacks_own = np.isnan(own) & (valuation.reads_every_row | ~stepping)
    valuation.refuse_gaps(table, np.isinf(own))
    _refuse(table, states.missing() & (stepping | lacks_own), _UNKNOWN_STATE)
    problem = valuation.resolved(table, states, own, stepping, lambda: (from_root, horizon))
    risk, outside = np.full(table.height, np.nan), np.zeros(table.height, dtype=np.bool_)

    def visit(place: int, members: Ints, at: int, stage: Stage | None, _: Floats) -> None:
        rows = members[depth[members] == at]
        if len(blank := rows[lacks_own[rows]]):
            own[blank], outside[blank] = _fitted_own(valuation, books[place], at, problem, blank)
            _refuse(table, blank[np.isnan(own[blank])], _NO_VALUE)
        if stage is None or not len(rows):
            risk[rows] = own[rows]
        else:
            later, outside[rows] = stage.risk_at(problem, rows)
            risk[rows] = problem.with_flows(rows, later)

    doubts: Doubts = [[] for _ in books]
    for place in np.unique(book).tolist():
        members = np.flatnonzero(book == place)
        doubts[place] = valuation.sweep(place, partial(visit, place, members))[1]
        # Among new paths from the same model, about one row in the sample's size is the outermost.
        expected = 10 * (len(states.names) + 1) * len(members) / len(books[place].sample.weight)
        if len(far := members[outside[members]]) > min(expected, 0.01 * len(members)):
            doubts[place].append(
                f"The risk of {counted(len(far), 'row')} of on= rests on extrapolation, as no path "
                f"has such a state at that stage ({', '.join(row_labels(table, far))})."
            )
    _refuse(table, np.isnan(risk), _UNKNOWN_STATE)
    return risk, doubts


_UNKNOWN_STATE = (
    "In on=, the state is missing, or is a category that no path has at that stage",
    "Correct those rows, or leave them out.",
)
_NO_VALUE = "In on=, the value is missing and cannot be told from the state", "Fill it in."


def _refuse(table: Table, broken: Ints | Bools | bool, complaint: tuple[str, str]) -> None:
    found = np.asarray(broken)
    if len(rows := np.flatnonzero(found) if found.dtype == np.bool_ else found):
        raise TreeError(broken_rule(complaint[0], len(rows), row_labels(table, rows), complaint[1]))


def _fitted_own(
    valuation: Valuation, book: Book, depth: int, other: Problem, blank: Ints
) -> tuple[Floats, Bools]:
    mean: dict[str, Any] = {"measure": Expectation(), "discount": 1.0}
    problem, rows = dataclasses.replace(valuation.problem, **mean), book.sample.rows[depth]
    known = np.flatnonzero(~np.broadcast_to(problem.states.missing(), problem.own.shape)[rows])
    if not len(known):
        return np.full(len(blank), np.nan), np.ones(len(blank), dtype=np.bool_)
    stage = Stage(problem, rows[known], book.sample.weight[known], problem.own[rows[known]])
    return stage.risk_at(dataclasses.replace(other, **mean), blank)


def _placed(valuation: Valuation, table: Table) -> tuple[Ints, Ints]:
    """Each row's book, and its depth in that book."""
    paths, names = valuation.paths, [str(place) for place in range(len(table.keys))]
    counts = [len(book.stages) for book in paths.books]
    book, depth = (
        np.repeat(np.arange(len(counts)), counts),
        np.concatenate([*map(np.arange, counts)]),
    )
    known = [paths.roots.evaluate(name).gather(book) for name in table.keys[:-1]]
    known.append(pl.concat([book.stages for book in paths.books]))
    given = [table.evaluate(name) for name in table.keys]
    for place, (theirs, ours) in enumerate(zip(given, known, strict=True)):
        if theirs.dtype != ours.dtype:
            both_numbers = theirs.dtype.is_numeric() and ours.dtype.is_numeric()
            both_times = theirs.dtype.is_temporal() and ours.dtype.is_temporal()
            common = pl.Float64 if both_numbers else pl.Datetime("us") if both_times else pl.String
            given[place], known[place] = theirs.cast(common), ours.cast(common)
    cells = pl.DataFrame(dict(zip(names, known, strict=True))).with_row_index()
    found = pl.DataFrame(dict(zip(names, given, strict=True)))
    cell = found.join(cells, names, "left", maintain_order="left")["index"]
    remedy = "Give each row of it a stage that the paths have."
    _refuse(table, cell.is_null().to_numpy(), ("In on=, the stage or the book is unknown", remedy))
    return book[cell.to_numpy()], depth[cell.to_numpy()]
