"""What `Program` costs over HiGHS on a matrix built by hand, for a reservoir on a tree.

python -m benchmarks.program [scale]

Both sides are timed from the tree's arrays to the decisions, and must find the same risk.
"""

import math
import sys

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

import polrisk as pr
from benchmarks.timing import best_times, print_table

NODES, TAIL, FULL, DEMAND = 10_000, 0.2, 200.0, 150.0
WEIGHTS = {"MeanAVaR": 0.5, "AVaR": 1.0}


def reservoir_tree(nodes, branching):
    rng, ids = np.random.default_rng(0), np.arange(nodes // branching * branching + 1)
    columns = {
        "node": ids,
        "parent": [None, *((ids[1:] - 1) // branching).tolist()],
        "prob": np.full(len(ids), 1 / branching),
        "inflow": rng.uniform(0, 200, len(ids)),
        "price": rng.uniform(50, 150, len(ids)),
    }
    return pr.Tree(columns)


def with_program(tree, measure, consistent=False):
    plan = pr.Program(tree)
    level = plan.variable("level", low=0, high=FULL)
    hydro, spill, fuel = (plan.variable(name, low=0) for name in ["hydro", "spill", "fuel"])
    plan.require(level == plan.previous(level, root=FULL) + plan["inflow"] - hydro - spill)
    plan.require(hydro + fuel == DEMAND)
    return plan.minimize(cp.multiply(plan["price"], fuel), measure, consistent=consistent).risk


def by_hand(tree, weight):
    """The columns are level, hydro, spill, fuel, risk, and AVaR's quantile and excess."""
    size, (prob, inflow, price) = len(tree), tree.frame["prob", "inflow", "price"].to_numpy().T
    parent, others = tree.frame["parent"][1:].to_numpy(), np.arange(1, len(tree))
    inner = parent.max() + 1
    one, up = sparse.eye_array(size).tocsr(), (np.ones(size - 1), (others, parent))
    up = sparse.csr_array(up, shape=(size, size))
    mean = (up.T * prob).tocsr()
    step = [one - (1 - weight) * mean, -weight * one[:, :inner], -weight / TAIL * mean[:, 1:]]
    matrix = sparse.block_array(
        [
            [one - up, one, one, None, None, None, None],
            [None, one, None, one, None, None, None],
            [None, None, None, -sparse.diags_array(price), *step],
            [None, None, None, None, -one[1:], up[1:, :inner], one[1:, 1:]],
        ],
        format="csr",
    )
    sides = np.concatenate([inflow, np.full(size, DEMAND), np.zeros(2 * size - 1)])
    sides[0] += FULL
    rows = sides, np.where(np.arange(len(sides)) < 3 * size, sides, np.inf)
    cost, low = np.zeros((2, matrix.shape[1]))
    high = np.full(len(cost), np.inf)
    cost[4 * size], low[4 * size : 5 * size + inner], high[:size] = 1, -np.inf, FULL
    highs = highspy.Highs()
    highs.silent()
    cells = matrix.indptr, matrix.indices, matrix.data, np.zeros(len(cost), dtype=np.int32)
    highs.passModel(*matrix.shape[::-1], matrix.nnz, 2, 1, 0.0, cost, low, high, *rows, *cells)
    highs.run()
    return highs.getSolution().col_value[4 * size]


def row(tree, name):
    weight, risks = WEIGHTS[name], {}
    measure = pr.MeanAVaR(tail=TAIL, avar_weight=weight) if weight < 1 else pr.AVaR(tail=TAIL)
    runs = {
        "hand": lambda: risks.update(hand=by_hand(tree, weight)),
        "root": lambda: risks.update(root=with_program(tree, measure)),
        "every": lambda: risks.update(every=with_program(tree, measure, consistent=True)),
    }
    times = best_times(runs, rounds=3)
    assert all(math.isclose(risk, risks["hand"], rel_tol=1e-6) for risk in risks.values()), risks
    return [name, times["hand"], times["root"] / times["hand"], times["every"] / times["hand"]]


def main(scale=1.0):
    trees = {branching: reservoir_tree(int(NODES * scale), branching) for branching in (3, 10)}
    print_table(
        f"Program / HiGHS on {NODES * scale:,.0f} nodes (target for consistent=False: at most 1.3)",
        ["Children", "Measure", "HiGHS, s", "consistent=False", "consistent=True"],
        [[children, *row(tree, name)] for children, tree in trees.items() for name in WEIGHTS],
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
