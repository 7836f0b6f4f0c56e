"""The table of path measures, and the dual representation evaluated path by path."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

import polrisk as pr
from tests.support.reference import avar, children_of, entropic, mean

A, E = pr.AVaR(tail=0.3), pr.Entropic(aversion=0.7)
GAMMAS = [0.9, 0.4, 1.0]


class PathRow(NamedTuple):
    """A measure for `random_frame` at depth 3, with `step` and `h` for `reference.recursion`."""

    measure: object
    step: Callable
    h: Callable
    coherent: bool = False
    native: bool = True
    tolerance: float = 1e-9


def of_avar(x, p, at):
    return avar(x, p, 0.3)


def of_entropic(x, p, at):
    return entropic(x, p, 0.7)


def traded(x, g):
    """The inverse of g(−x) + x."""
    return brentq(lambda y: g(-y) + y - x, -abs(x) - 1, abs(x) + 1, xtol=1e-14)


def exponential(x, gamma):
    return traded(x, lambda y: math.expm1(-gamma * y))


def kinked(x):
    return np.minimum(np.minimum(0.9 * x, 0.4 * x), 0.1 * x + 0.6)


def smooth(x):
    return np.log(2) - np.logaddexp(0, -x)


def convex_g(x):
    return np.hypot(1, x) - 1 - 2 * x


@dataclass(frozen=True)
class Blend(pr.Aggregator):
    """`WeightedAverage` of `Entropic`, written as a user would."""

    gamma: float = pr.parameter(0, 1)
    convex = True

    def aggregate(self, now, later, prob):
        least = later.min(axis=1)
        growth = (prob * np.exp(-0.7 * (later - least[:, None]))).sum(axis=1)
        return now + self.gamma * (least - np.log(growth) / 0.7 - now)


PATH_ROWS = [
    PathRow(pr.WorstStopping(A), of_avar, lambda x, at: min(x, 0), coherent=True),
    PathRow(pr.WorstStopping(E), of_entropic, lambda x, at: min(x, 0)),
    PathRow(pr.WeightedAverage(A, gamma=0.8), of_avar, lambda x, at: 0.8 * x, coherent=True),
    PathRow(
        pr.WeightedAverage(E, gamma=GAMMAS), of_entropic, lambda x, at: GAMMAS[at["depth"]] * x
    ),
    PathRow(
        pr.WeightedAverage(pr.AVaR(tail="level"), gamma="level"),
        lambda x, p, at: avar(x, p, at["level"]),
        lambda x, at: at["level"] * x,
        coherent=True,
    ),
    PathRow(pr.TimeAverage(E), of_entropic, lambda x, at: x * (1 - 1 / (4 - at["depth"]))),
    PathRow(pr.ExponentialTradeOff(E, gamma=1), of_entropic, lambda x, at: exponential(x, 1)),
    PathRow(
        pr.ExponentialTradeOff(A, gamma="level"), of_avar, lambda x, at: exponential(x, at["level"])
    ),
    PathRow(pr.Composed(A, kinked), of_avar, lambda x, at: kinked(x), native=False),
    PathRow(pr.Composed(E, smooth), of_entropic, lambda x, at: smooth(x), native=False),
    PathRow(pr.TradeOff(A, convex_g), of_avar, lambda x, at: traded(x, convex_g), native=False),
    PathRow(
        0.5 * pr.WorstStopping(A) + 0.5 * A,
        of_avar,
        lambda x, at: 0.5 * min(x, 0) + 0.5 * x,
        coherent=True,
        tolerance=1e-7,
    ),
    PathRow(
        pr.ByStage([E, pr.WorstStopping(E), pr.TimeAverage(E)]),
        of_entropic,
        lambda x, at: [x, min(x, 0), x / 2][at["depth"]],
    ),
    PathRow(
        pr.ByColumn("regime", {"calm": pr.Expectation(), "wild": pr.WorstStopping(A)}),
        lambda x, p, at: mean(x, p) if at["regime"] == "calm" else avar(x, p, 0.3),
        lambda x, at: x if at["regime"] == "calm" else min(x, 0),
        coherent=True,
    ),
    PathRow(
        Blend(gamma="level"),
        of_entropic,
        lambda x, at: at["level"] * x,
        native=False,
        tolerance=1e-7,
    ),
]

every_path_row = pytest.mark.parametrize(
    "row", PATH_ROWS, ids=[repr(row.measure)[:70] for row in PATH_ROWS]
)


def dual_value(frame, q="q", value="x", loss=False, flows=False, discount=1.0):
    """By id, the right side of CK (3.4) as a risk, from the columns `q` and `step_penalty` alone.

    Where siblings sum to 1 it is (2.4). Increments and penalties are summed over all later nodes.
    """
    children = children_of(frame)

    def own(row):
        return row[value] if loss else -row[value]

    def from_node(start):
        total, pending = own(start), [(start, 1.0)]
        for row, weight in pending:
            total -= weight * row["step_penalty"]
            for child in children[row["node"]]:
                if child[q] > 0:
                    increment = discount * own(child) - (0 if flows else own(row))
                    total += weight * child[q] * increment
                    pending.append((child, weight * child[q] * discount))
        return total

    return {row["node"]: from_node(row) for row in frame.iter_rows(named=True)}


def as_model(frame, column="q"):
    """A dual's table as a tree again, with its model in `m` and its penalties set aside."""
    renamed = {column: "m", "step_penalty": "dual_step", "penalty": "dual_total"}
    return pr.Tree(frame.rename(renamed))


def unconditional(frame, column):
    """The products of a column from the root."""
    rows = {row["node"]: row for row in frame.iter_rows(named=True)}

    def product(row):
        return 1.0 if row["parent"] is None else row[column] * product(rows[row["parent"]])

    return pl.Series([product(row) for row in rows.values()])
