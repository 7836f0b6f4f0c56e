"""Each term's share of the risk of a sum: its expected loss under the sum's worst-case model."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial

import numpy as np

from polrisk.engine.position import Position
from polrisk.measures.base.measure import Measure
from polrisk.measures.expectation import Expectation
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.rows import Doubts
from polrisk.regression.sample import Book
from polrisk.regression.sweep import Problem, Stage
from polrisk.regression.valuation import Valuation, summed
from polrisk.util.arrays import Floats


def contributions_by_row(
    paths: IndexedPaths, terms: Sequence[Position], measure: Measure
) -> tuple[Floats, Floats, Doubts]:
    """The risk; and terms × rows, whose last row is minus the penalty.

    Rows of a path with weight zero are left as NaN, but for the last.
    """
    # Each term is checked alone, so that an error names the one with the gap.
    losses = [Valuation(paths, term, measure).problem.own for term in terms]
    whole = Valuation(paths, summed(terms), measure)
    problem, stepping = whole.problem, paths.stepping
    owns = np.array([*losses, np.zeros(len(stepping))])
    risk, shares = np.where(stepping, np.nan, problem.own), np.where(stepping, np.nan, owns)
    # What the step before looks at: the shares themselves, or each path's outcome from here on.
    carried = shares.copy() if problem.is_static else shares

    def visit(book: Book, depth: int, stage: Stage | None, found: Floats) -> None:
        risk[book.sample.rows[depth]] = found
        if stage is None:
            return
        rows, later = stage.rows, carried[:, book.sample.rows[depth + 1]]
        shares[:, rows] = _step(problem, stage, owns[:, rows], later, found[: len(rows)])
        if problem.is_static:
            carried[:, rows] = later * problem.discounts(rows)
            if problem.flows:
                carried[:, rows] += owns[:, rows]

    books = enumerate(whole.paths.books)
    return risk, shares, [whole.sweep(place, partial(visit, book))[1] for place, book in books]


def _step(problem: Problem, stage: Stage, own: Floats, later: Floats, risk: Floats) -> Floats:
    tilt, mass, penalty = stage.each(lambda step: np.array(step.dual()))
    plain = dataclasses.replace(problem, measure=Expectation(), discount=1.0)
    shares, spread = np.zeros(later.shape), np.zeros(len(later))

    def mean_of(values: Floats) -> Floats:
        return Stage(plain, stage.rows, stage.weight, values).risk()

    for term in np.flatnonzero(later.any(axis=1)):
        mean = mean_of(later[term])
        surprise = later[term] - mean
        # The mean is taken out first, so that the tilt's noise multiplies only the surprise.
        shares[term] = mass * mean + mean_of((tilt - mass) * surprise)
        spread[term] = stage.weight @ np.abs(surprise)
    shares *= problem.discounts(stage.rows)
    shares[-1] -= penalty
    if problem.flows or problem.reads_own:
        shares += own * (1 if problem.flows else 1 - mass)
    # The fits do not quite add up. The terms that move most take most of the difference.
    spread[-1] = 0
    spread[:-1] += not spread.any()
    return shares + np.outer(spread / spread.sum(), risk - shares.sum(axis=0))
