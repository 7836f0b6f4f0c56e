"""The best holdings at every node: a backward sweep whose step is first hedged."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.decisions.hedge_step import Steps, best_hedge
from polrisk.engine.backward import Recursion, explain_gaps
from polrisk.engine.edge_flows import own_losses
from polrisk.engine.position import Position
from polrisk.errors import MeasureError, PolriskError, TreeError, broken_rule, counted, warn
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Rule, Varying
from polrisk.numerics.failure import within
from polrisk.numerics.hedge_problem import FLAT, HedgeProblem
from polrisk.numerics.tolerances import EPSILON
from polrisk.util import progress
from polrisk.util.arrays import Bools, Column, Floats, name_of
from polrisk.util.blocks import Block, laid_out
from polrisk.util.columns import as_numbers

BOUND = Rule()

MANY_NODES, MANY_SHARE = 3, 0.25
"""Bounds that bind at this many nodes, and at more than this share of them, draw a warning."""


class Hedged(NamedTuple):
    """By node. NaN is only on branches of probability zero, and in the units of leaves."""

    units: Floats
    """Prices × nodes."""
    risk: Floats
    gap: Floats


class Instrument:
    """A price, and the bounds on its units as `BOUND` has checked them, or None."""

    def __init__(self, indexed: Indexed, column: Column, low: Any, high: Any) -> None:
        graph, name, series = indexed.graph, name_of(column), indexed.column(column)
        self.price = as_numbers(series, column)
        self.rounding = 2.0**-23 if series.dtype == pl.Float32 else 32 * EPSILON
        """Of a price, relatively. A move no larger is none."""
        read = graph.reachable & ~np.isfinite(self.price)
        read[graph.roots] &= ~graph.is_leaf[graph.roots]
        if len(rows := np.flatnonzero(read)):
            rule = f"The price {name!r} is null, NaN or infinite"
            remedy = "Give a price at every node of positive probability, the root included."
            raise TreeError(broken_rule(rule, len(rows), indexed.labels(rows), remedy))
        self.low, self.high = (
            none if bound is None else BOUND.resolved(bound, f"A bound of {name!r}", indexed)
            for none, bound in ((-np.inf, low), (np.inf, high))
        )
        ends = [end.values if isinstance(end, Varying) else end for end in (self.low, self.high)]
        if len(rows := np.flatnonzero((ends[0] > ends[1]) & graph.reachable & ~graph.is_leaf)):
            rule, remedy = f"The bounds of {name!r} leave no room", "Make low at most high."
            raise PolriskError(broken_rule(rule, len(rows), indexed.labels(rows), remedy, "node"))


def hedge_of(
    indexed: Indexed, position: Position, measure: Nested, instruments: Sequence[Instrument]
) -> Hedged:
    graph, recursion = indexed.graph, Recursion.of(indexed, position, measure)
    units, gap = np.full((len(instruments), graph.size), np.nan), np.zeros(graph.size)
    unbounded, unsolved, binding = np.zeros((3, graph.size), dtype=np.bool_)
    done, stopped = 0, Event()

    def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
        nonlocal done
        discount = recursion.discount
        factor = discount.at(block) if isinstance(discount, Varying) else discount
        problem, scale, known = _problem(block, loss, factor, instruments)
        if own is not None:
            known &= np.isfinite(bound._step(own, loss, block.prob))
        if not known.all():
            risk = np.full(len(loss), np.nan)
            if known.any():
                part = bound._on_rows(known), None if own is None else own[known], loss[known]
                with within(known):
                    risk[known] = step(block.subset(known), *part)
            return risk
        with _stopping(stopped):
            found = best_hedge(bound, Steps(own, block.prob, problem, stopped))
        unbounded[block.parents], unsolved[block.parents] = np.isinf(found.gap), np.isnan(found.gap)
        solved = np.isfinite(found.gap)
        held = np.where(solved, _snapped(found.units, problem), 0)
        units[:, block.parents], binding[block.parents] = held / scale + 0.0, found.binding
        # Large holdings that cancel leave more rounding than the losses' own.
        excess = np.abs(held).sum(axis=0) - 100 * np.abs(problem.loss).max(axis=0)
        rounding = 2 * EPSILON * np.maximum(excess, 0)
        # Risks that are too high by at most their gaps raise a step's by at most the largest.
        gap[block.parents] = found.gap + rounding + factor * block.at_children(gap).max(axis=1)
        risk = bound._step(own, laid_out(problem.hedged(held).T), block.prob)
        # The last stage is most of the work, so the sweep's own reports are too few.
        progress.report("Computing", (done := done + loss.size) / graph.edge_count)
        return risk if solved.all() else np.where(solved, risk, np.nan)

    with _stopping(stopped):
        risk = recursion.run(own_losses(indexed, position), step)
    if not np.isfinite(risk[graph.roots]).all():
        _refuse_failures(indexed, measure, unbounded, unsolved)
        explain_gaps(indexed, position, measure, risk)
    if graph.has_dead_edges:
        units[:, np.isnan(risk)] = gap[np.isnan(risk)] = np.nan
    _warn_of_bounds(indexed, binding)
    return Hedged(units, risk, gap)


@contextmanager
def _stopping(stopped: Event) -> Iterator[None]:
    """Pass Ctrl-C on to the other threads, whose blocks may take long."""
    try:
        yield
    except KeyboardInterrupt:
        stopped.set()
        raise


def _problem(
    block: Block, loss: Floats, factor: Floats | float, instruments: Sequence[Instrument]
) -> tuple[HedgeProblem, Floats, Bools]:
    """The block's problem, the scale of each price in it, and the nodes that have all they need."""
    nodes, width = loss.shape
    moves = np.empty((len(instruments), width, nodes))
    low, high, noise = np.empty((3, len(instruments), nodes))
    for place, one in enumerate(instruments):
        now = block.at_parents(one.price)
        np.multiply(block.at_children(one.price).T, factor, out=moves[place])
        moves[place] -= now
        noise[place] = one.rounding * np.abs(now)
        low[place], high[place] = (
            end.at(block) if isinstance(end, Varying) else end for end in (one.low, one.high)
        )
    largest = np.abs(moves).max(axis=1)
    known = (np.isfinite(largest) & (low <= high)).all(axis=0)
    moving = largest > noise
    # A power of two changes no digit.
    scale = np.where(moving, np.ldexp(1.0, np.frexp(largest)[1]), 1)
    moves *= (moving / scale)[:, None]
    noise = FLAT + moving * noise / scale
    by_child = np.ascontiguousarray(loss.T), np.ascontiguousarray(block.prob.T)
    return HedgeProblem(*by_child, moves, low * scale, high * scale, noise), scale, known


def _snapped(units: Floats, problem: HedgeProblem) -> Floats:
    """Units that only rounding keeps from a bound, or takes past it, are on it."""
    margin = 1e-14 * np.abs(units).max(axis=0)
    units = np.where(units - margin <= problem.low, problem.low, units)
    return np.where(units + margin >= problem.high, problem.high, units)


def _refuse_failures(indexed: Indexed, measure: Nested, unbounded: Bools, unsolved: Bools) -> None:
    if len(rows := np.flatnonzero(unbounded & indexed.graph.reachable)):
        raise PolriskError(
            broken_rule(
                f"The hedge is unbounded: under {measure!r}, more of some trade always lowers "
                "the risk",
                len(rows),
                indexed.labels(rows),
                "The prices there hold an arbitrage, or a bet that this measure finds too good. "
                "Give bounds= for the units, use a stricter measure, or check the prices against "
                "the discount.",
                "node",
            )
        )
    if len(rows := np.flatnonzero(unsolved & indexed.graph.reachable)):
        raise MeasureError(
            broken_rule(
                f"The search for the best hedge under {measure!r} stopped short of a proof",
                len(rows),
                indexed.labels(rows),
                "Give bounds= for the units, or leave out prices that nearly repeat others.",
                "node",
            )
        )


def _warn_of_bounds(indexed: Indexed, binding: Bools) -> None:
    graph = indexed.graph
    rows = np.flatnonzero(binding & graph.reachable)
    steps = np.count_nonzero(graph.reachable & ~graph.is_leaf)
    if len(rows) >= MANY_NODES and len(rows) > MANY_SHARE * steps:
        warn(
            broken_rule(
                f"A bound binds at {len(rows) / steps:.0%} of {counted(int(steps), 'inner node')}",
                len(rows),
                indexed.labels(rows),
                "The risk then depends on the bounds. If they were meant to be loose, the prices "
                "hold a near-arbitrage, as sampled trees often do, and the risk is too low.",
                "node",
            )
        )
