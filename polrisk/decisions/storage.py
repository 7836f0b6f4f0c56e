"""The best use of a store on a tree or lattice: one backward sweep, for all its levels at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.engine.backward import guarded
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.errors import MeasureError, PolriskError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.index.problems import Problems
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.parameters import Rule, Varying
from polrisk.numerics.failure import within
from polrisk.numerics.ties import TIE
from polrisk.util.arrays import Column, Floats, Ints, name_of
from polrisk.util.blocks import BLOCK_CELLS, Block, laid_out

RULES = {
    "inject": Rule(0),
    "withdraw": Rule(0),
    "cost": Rule(0),
    "efficiency": Rule(0, 1, open_low=True),
    "final": Rule(),
}


@dataclass(frozen=True, eq=False)
class Store:
    """The terms as the user gave them. `terms` has a number or a column for each of `RULES`."""

    capacity: float
    unit: float
    terms: dict[str, float | Column]

    def __post_init__(self) -> None:
        _check_number(self.unit, "unit", Rule(0, open_low=True), "")
        _check_number(self.capacity, "capacity", Rule(0), "")
        for name, given in self.terms.items():
            if not isinstance(given, str | pl.Expr):
                _check_number(given, name, RULES[name], ", a column name or an expression")
        for name, amount in [("capacity", self.capacity), *self.terms.items()][:3]:
            if isinstance(amount, Real) and np.isnan(self.in_units(float(amount))):
                raise PolriskError(
                    f"{name} must be a whole multiple of unit, and {amount:g} is not one of "
                    f"{self.unit:g}. Choose a unit that divides capacity, inject and withdraw."
                )

    @property
    def levels(self) -> int:
        return int(self.in_units(self.capacity)) + 1

    def in_units(self, amount: float | Floats) -> Any:
        """As a whole number of at most the capacity's, or NaN if it lies between two levels."""
        with np.errstate(all="ignore"):
            count = np.minimum(np.minimum(amount, self.capacity) / self.unit, 1e300)
            return np.where(np.abs(count - count.round()) <= 1e-9 * count, count.round(), np.nan)


class Market(NamedTuple):
    """By node, and NaN where unknown: what a rise of one level costs and a fall of one brings,
    the most levels to rise and to fall, and the worth of one at the end."""

    buy: Floats
    sell: Floats
    up: Floats
    down: Floats
    final: Floats


def best_use(
    indexed: Indexed, position: Position, measure: Generator, store: Store
) -> tuple[Floats, Floats]:
    """The risk and the change in levels, as nodes × levels on arrival. NaN where undefined."""
    graph, market, levels = indexed.graph, _market(indexed, position, store), store.levels
    resolved, discount = measure._resolved(indexed), position.discounts(indexed)
    risk, change = np.full((2, graph.size, levels), np.nan)
    known = np.isfinite(market.buy + market.up + market.down)

    def trade(rows: Ints, after: Floats) -> None:
        risk[rows], change[rows] = _best_trade(after, Market(*(term[rows] for term in market)))
        if len(lost := rows[~np.isfinite(risk[rows]).all(axis=1)]):
            rule = f"{measure!r} gave no finite number for the store"
            remedy = "If the amounts are too large for floating point, use a larger unit."
            raise MeasureError(broken_rule(rule, len(lost), indexed.labels(lost), remedy, "node"))

    def step(block: Block) -> None:
        rows, (count, width) = block.parent_rows(), block.prob.shape
        each = np.repeat(np.arange(count), levels)
        loss = risk[block.child_rows().T].reshape(width, -1).T
        loss *= discount.at(block)[each, None] if isinstance(discount, Varying) else discount
        bound, prob = resolved._bound(block)._on_rows(each), np.repeat(block.prob.T, levels, 1).T
        with within(each):
            after = checked_shape(bound.kernel(laid_out(loss), laid_out(prob)), each.shape, bound)
        trade(rows, after.reshape(count, levels))

    def visit(block: Block) -> None:
        defined = block.at_parents(known) & ~resolved._bound(block)._undefined(len(block.prob))
        defined &= np.isfinite(risk[block.child_rows(), 0]).all(axis=1)
        if isinstance(discount, Varying):
            defined &= np.isfinite(discount.at(block))
        for part in _pieces(np.flatnonzero(defined), levels * block.prob.shape[1]):
            guarded(indexed, step)(block.subset(part))

    with np.errstate(all="ignore"):
        for rows in _pieces(
            np.flatnonzero(graph.is_leaf & known & ~np.isnan(market.final)), levels
        ):
            trade(rows, -market.final[rows, None] * np.arange(levels))
    graph.backward(visit)
    return risk, change


def _best_trade(after: Floats, market: Market) -> tuple[Floats, Ints]:
    """From the risk of each level after trading, that of each on arrival, and the best change.

    Of equally good changes the smallest is taken, and a sale before a purchase.
    """
    level = np.arange(after.shape[1])
    buy, sell = market.buy[:, None], market.sell[:, None]
    size = np.abs(after).max(axis=1, keepdims=True)
    tie = TIE * (size + (np.abs(buy) + np.abs(sell)) * len(level))
    up = _best_ahead(after + buy * level, market.up, tie)
    down = _best_ahead((after + sell * level)[:, ::-1], market.down, tie)[:, ::-1]
    bought = np.take_along_axis(after, level + up, axis=1) + buy * up
    sold = np.take_along_axis(after, level - down, axis=1) - sell * down
    buys = bought < sold + np.where(up < down, tie, -tie)
    return np.where(buys, bought, sold), np.where(buys, up, -down)


def _best_ahead(cost: Floats, reach: Floats, tie: Floats) -> Ints:
    """How far ahead of each column the nearest least cost lies, within its row's `reach`.

    The window doubles in each pass, so a fast store is hardly more work than a slow one.
    """
    if reach.min() < reach.max():
        ahead = np.empty(cost.shape, dtype=np.int32)
        for rows in (reach == one for one in np.unique(reach)):
            ahead[rows] = _best_ahead(cost[rows], reach[rows], tie[rows])
        return ahead
    cost, ahead, seen = cost.copy(), np.zeros(cost.shape, dtype=np.int32), 1
    while (shift := min(seen, int(reach[0]) + 1 - seen)) > 0:
        better = cost[:, shift:] < cost[:, :-shift] - tie
        cost[:, :-shift] = np.where(better, cost[:, shift:], cost[:, :-shift])
        ahead[:, :-shift] = np.where(better, ahead[:, shift:] + shift, ahead[:, :-shift])
        seen += shift
    return ahead


def _market(indexed: Indexed, position: Position, store: Store) -> Market:
    graph, problems, terms = indexed.graph, Problems(indexed.labels), {}
    price = position.losses(indexed)
    # A root that had no row may have no price, and then nothing is traded there.
    idle = indexed.implied_roots[np.isnan(price[indexed.implied_roots])]
    price[idle] = 0
    gaps = np.flatnonzero(~np.isfinite(price) & graph.reachable)
    remedy = "A store trades at every node. Fill those rows."
    problems.add(f"The price {position.name!r} is null, NaN or infinite", gaps, remedy)
    for name, given in store.terms.items():
        is_column = isinstance(given, str | pl.Expr)
        values = indexed.numbers(given) if is_column else np.full(graph.size, float(given))  # type: ignore[arg-type]
        values, rule = np.where(RULES[name].allows(values), values, np.nan), str(RULES[name])
        if name in ("inject", "withdraw"):
            values, rule = store.in_units(values), f"{rule} and a whole multiple of unit"
        values[idle] = name == "efficiency"
        needed = graph.reachable & graph.is_leaf if name == "final" else graph.reachable
        if isinstance(given, str | pl.Expr):
            broken = f"{name} must be {rule}, and column {name_of(given)!r} is not"
            problems.add(broken, np.flatnonzero(np.isnan(values) & needed), "Correct it.")
        terms[name] = values
    problems.raise_any()
    with np.errstate(all="ignore"):
        buy = store.unit * (price / terms["efficiency"] + terms["cost"])
        sell, final = store.unit * (price - terms["cost"]), store.unit * terms["final"]
        size = store.levels * np.fmax(np.abs(buy) + np.abs(sell), np.abs(final))
    vast = np.flatnonzero((size > 1e300) & graph.reachable)
    problems.add("The amounts are too large for floating point", vast, "Use a larger unit.")
    problems.raise_any()
    return Market(buy, sell, terms["inject"], terms["withdraw"], final)


def _pieces(rows: Ints, cells_each: int) -> list[Ints]:
    count = min(math.ceil(len(rows) * cells_each / BLOCK_CELLS), len(rows))
    return np.array_split(rows, count) if count else []


def _check_number(given: Any, name: str, rule: Rule, others: str) -> None:
    if isinstance(given, bool) or not isinstance(given, Real) or not rule.allows(float(given)):
        raise PolriskError(f"{name} must be {rule}{others}, not {given!r}.")
