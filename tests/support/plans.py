"""A store of goods on a ragged tree, as a Program and as an extensive form written node by node."""

import cvxpy as cp
import numpy as np
import polars as pl

import polrisk as pr
from tests.support.reference import children_of
from tests.support.trees import random_frame

CAPACITY, SHORTAGE, HOLDING, RAMP = 6.0, 9.0, 0.1, 0.3


def store_tree(seed, **shape):
    frame = random_frame(seed, **shape)
    return pr.Tree(
        frame.with_columns(
            need=pl.col("x").abs(), price=1 + pl.col("y").abs(), beta=0.7 + 0.3 * pl.col("level")
        )
    )


def store(tree, start=(1.0, 0.0)):
    """The plan and its cost. `start` is the stock and the purchase that the root inherits."""
    plan = pr.Program(tree)
    stock = plan.variable("stock", low=0, high=CAPACITY)
    buy, short = plan.variable("buy", low=0, high=4), plan.variable("short", low=0)
    plan.require(stock == plan.previous(stock, root=start[0]) + buy + short - plan["need"])
    ramp = cp.abs(buy - plan.previous(buy, root=start[1]))
    return plan, cp.multiply(plan["price"], buy) + SHORTAGE * short + HOLDING * stock + RAMP * ramp


def store_optimum(frame, step, discount=lambda row: 1.0):
    """`step(losses, probs, row)` is a CVXPY expression. Clarabel solves it, cones and all."""
    children, constraints = children_of(frame), []

    def risk(row, stock_before, buy_before):
        buy, short, bound = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable()
        stock = stock_before + buy + short - row["need"]
        total = row["price"] * buy + SHORTAGE * short + HOLDING * stock
        total += RAMP * cp.abs(buy - buy_before)
        below = [(risk(child, stock, buy), child["prob"]) for child in children[row["node"]]]
        if live := [pair for pair in below if pair[1] > 0]:
            losses, probs = zip(*live, strict=True)
            total += step(discount(row) * cp.hstack(losses), np.array(probs), row)
        constraints.extend([stock >= 0, stock <= CAPACITY, buy <= 4, bound >= total])
        return bound

    objective = cp.Minimize(risk(children[None][0], 1.0, 0.0))
    return cp.Problem(objective, constraints).solve(cp.CLARABEL)


def swept(best, measure, **options):
    """What `tree.risk` makes of a solution's costs."""
    tree = pr.Tree(best.frame.drop("risk"))
    return tree.risk("cost", measure, loss=True, flows=True, **options).collect()["risk"]
