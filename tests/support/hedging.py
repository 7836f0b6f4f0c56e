"""Trees with prices, and one linear programme for a whole tree that shares no code with polrisk."""

import numpy as np
import polars as pl
from scipy.optimize import linprog

import polrisk as pr
from tests.support.reference import children_of
from tests.support.trees import random_frame


def market_frame(seed, prices=2, discount=1.0, **shape):
    """`random_frame` with prices s0, s1, ... that are fair under `model`, so hold no arbitrage.

    `discount` is a number or a column.
    """
    frame, rng = random_frame(seed, **shape), np.random.default_rng(seed)
    children, price = children_of(frame), {}

    def visit(row):
        below = children[row["node"]]
        beta = row[discount] if isinstance(discount, str) else discount
        later = [child["model"] * visit(child) for child in below]
        price[row["node"]] = beta * sum(later) if below else rng.uniform(8, 12, prices)
        return price[row["node"]]

    visit(children[None][0])
    table = np.array([price[node] for node in frame["node"]])
    return frame.hstack(pl.DataFrame(table, [f"s{number}" for number in range(prices)]))


def fan(prob=None, **columns):
    """A root and its leaves. Each column starts with the root's entry."""
    size = len(next(iter(columns.values())))
    table = {"node": np.arange(size), "parent": [None] + [0] * (size - 1)}
    table |= {name: np.array(values, dtype=float) for name, values in columns.items()}
    return pr.Tree(table | {"prob": [1.0, *(prob or [1 / (size - 1)] * (size - 1))]})


def least_mean_avar(frame, tail, weight, own, gain, bounds, discount=1.0, flows=False, rows=()):
    """The root's least nested risk, over decisions that are known by any keys.

    `own(row)` is a node's loss, and `gain(parent, child)` what a step gains, both as dicts from a
    key (None for a constant) to its factor. `rows` are such dicts that must be at most zero.
    """
    children, limits, rows = children_of(frame), {}, list(rows)

    def mix(*terms):
        total = {}
        for factor, term in terms:
            for key, value in term.items():
                total[key] = total.get(key, 0) + factor * value
        return total

    def risk(row):
        live = [child for child in children[row["node"]] if child["prob"] > 0]
        if not live:
            return own(row)
        beta = row[discount] if isinstance(discount, str) else discount
        limits[edge := ("edge", row["node"])] = None, None
        terms = [(weight, {edge: 1}), *([(1, own(row))] if flows else [])]
        for child in live:
            loss = mix((beta, risk(child)), (-1, gain(row, child)))
            limits[excess := ("excess", child["node"])] = 0, None
            rows.append(mix((1, loss), (-1, {edge: 1, excess: 1})))
            terms += [(child["prob"] * (1 - weight), loss)]
            terms += [(child["prob"] * weight / tail, {excess: 1})]
        return mix(*terms)

    root = risk(children[None][0])
    keys = list({key: None for term in [root, *rows] for key in term if key is not None})
    cost, *matrix = ([term.get(key, 0) for key in keys] for term in [root, *rows])
    sides = [-term.get(None, 0) for term in rows]
    found = linprog(cost, matrix, sides, bounds=[limits.get(key, bounds) for key in keys])
    assert found.status in (0, 3)
    return found.fun + root.get(None, 0) if found.status == 0 else -np.inf


def with_gains(result, prices, discount=1.0, flows=False):
    """A hedge's table with `hedged`: `x`, and the gains as a cash flow or else compounded."""
    children, gains = children_of(result), {}

    def visit(row, carried):
        gains[row["node"]] = carried
        beta = row[discount] if isinstance(discount, str) else discount
        for child in children[row["node"]]:
            gain = sum((row[f"{s}_units"] or 0) * (beta * child[s] - row[s]) for s in prices)
            visit(child, (gain + (0 if flows else carried)) / beta)

    visit(children[None][0], 0.0)
    hedged = result["x"] + pl.Series([gains[node] for node in result["node"]])
    return result.drop("risk").with_columns(hedged=hedged)
