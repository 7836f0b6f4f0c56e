"""The rivals of `optimize` and `hedge`: one programme for the whole tree, on hand-built matrices.

Only the solver's time counts, and the fastest of the solvers and forms is the rival.
"""

import time
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import linprog

BRANCHING = 10


class Programme(NamedTuple):
    """Minimise cost·x within bounds, with `equal`·x = `equal_to` and `rows`·x ≤ `limits`."""

    cost: np.ndarray
    rows: sparse.sparray
    limits: np.ndarray
    equal: sparse.sparray
    equal_to: np.ndarray
    low: np.ndarray
    high: np.ndarray
    cones: tuple | None = None
    """(A, b), such that each three entries of b − A·x lie in the exponential cone."""


def regular_frame(steps):
    """In the order of the stages, so that node n has the children 10n + 1 to 10n + 10."""
    size = (BRANCHING ** (steps + 1) - 1) // (BRANCHING - 1)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (size // BRANCHING, BRANCHING))
    prob = np.append(1, weights / weights.sum(axis=1, keepdims=True))
    parent = pl.when(pl.col("node") > 0).then((pl.col("node") - 1) // BRANCHING)
    return pl.DataFrame({"node": np.arange(size)}).with_columns(parent=parent, prob=prob)


def _steps(frame):
    """Edges × inner nodes, for each edge's parent and its child; and inner nodes × edges, p."""
    edges = len(frame) - 1
    inner = edges // BRANCHING
    up = sparse.csr_array((np.ones(edges), (np.arange(edges), np.arange(edges) // BRANCHING)))
    down = sparse.eye_array(edges, inner, k=1, format="csr")
    return up, down, (up * frame["prob"].to_numpy()[1:, None]).T.tocsr()


def mean_avar(frame, loss, gains, tail, weight, low, high, budget=None):
    """Edge e loses loss[e] − (gains·z)[e]. Beside z, each inner node has its risk and its
    quantile, and each edge its excess over that."""
    up, down, mean = _steps(frame)
    (edges, inner), width = up.shape, gains.shape[1]
    one, blend = sparse.eye_array(inner), (1 - weight) * mean
    rows = sparse.hstack([-gains, down, -up, -sparse.eye_array(edges)], format="csr")
    equal = sparse.hstack([blend @ gains, one - blend @ down, -weight * one, -weight / tail * mean])
    equal_to, cost = blend @ loss, np.eye(1, rows.shape[1], width)[0]
    if budget is not None:
        equal = sparse.vstack([equal, sparse.csr_array(1.0 * (np.arange(len(cost)) < width)[None])])
        equal_to = np.append(equal_to, budget)
    least = np.concatenate([np.full(width, low), np.full(2 * inner, -np.inf), np.zeros(edges)])
    most = np.append(np.full(width, high), np.full(2 * inner + edges, np.inf))
    return Programme(cost, rows, -loss, equal, equal_to, least, most)


def entropic(frame, loss, gains, aversion, low, high):
    """Each edge bounds exp(aversion × (its loss − its parent's risk)). Their mean is at most 1."""
    up, down, mean = _steps(frame)
    (edges, inner), width = up.shape, gains.shape[1]
    zero = sparse.csr_array
    exponent = aversion * sparse.hstack([gains, up - down, zero((edges, edges))])
    bound = sparse.hstack([zero((edges, width + inner)), -sparse.eye_array(edges)])
    order = np.arange(3 * edges).reshape(3, -1).T.ravel()
    cones = sparse.vstack([exponent, zero(bound.shape), bound], format="csr")[order]
    sides = np.concatenate([aversion * loss, np.ones(edges), np.zeros(edges)])[order]
    rows, free = sparse.hstack([zero((inner, width + inner)), mean]), np.full(inner + edges, np.inf)
    least, most = np.append(np.full(width, low), -free), np.append(np.full(width, high), free)
    cost, none = np.eye(1, len(least), width)[0], (zero((0, len(least))), np.empty(0))
    return Programme(cost, rows, np.ones(inner), *none, least, most, (cones, sides))


def _highs(method):
    def solve(programme, seconds):
        bounds = np.column_stack([programme.low, programme.high])
        start = time.perf_counter()
        found = linprog(*programme[:5], bounds, method=method, options={"time_limit": seconds})
        return time.perf_counter() - start, found.fun if found.status == 0 else None

    return solve


def _clarabel(programme, seconds):
    import clarabel

    cost, rows, limits, equal, equal_to, low, high, cones = programme
    one, has_low, has_high = sparse.eye_array(len(cost), format="csr"), low > -np.inf, high < np.inf
    parts = [(equal, equal_to), (rows, limits), (-one[has_low], -low[has_low])]
    parts += [(one[has_high], high[has_high])]
    kinds = [clarabel.ZeroConeT(len(equal_to))]
    kinds += [clarabel.NonnegativeConeT(sum(len(side) for _, side in parts[1:]))]
    if cones:
        parts, kinds = [*parts, cones], kinds + [clarabel.ExponentialConeT()] * (len(cones[1]) // 3)
    matrix = sparse.csc_matrix(sparse.vstack([part for part, _ in parts]))
    sides, settings = np.concatenate([side for _, side in parts]), clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    no_squares = sparse.csc_matrix((len(cost), len(cost)))
    start = time.perf_counter()
    found = clarabel.DefaultSolver(no_squares, cost, matrix, sides, kinds, settings).solve()
    return time.perf_counter() - start, found.obj_val if "Solved" in str(found.status) else None


SOLVERS = {
    "Clarabel": _clarabel,
    "HiGHS simplex": _highs("highs-ds"),
    "HiGHS interior point": _highs("highs-ipm"),
}


def fastest(programme, patience):
    """The least seconds, the solver that took them, and its optimum. If none finds it within
    `patience` seconds, they are a lower bound."""
    best, spent = None, []
    for name in ["Clarabel"] if programme.cones else SOLVERS:
        seconds, optimum = SOLVERS[name](programme, best[0] if best else patience)
        spent.append(seconds)
        if optimum is not None and (best is None or seconds < best[0]):
            best = seconds, name, optimum
    return best or (min(spent), "none finished", None)


def compared(ours, risk, programme, patience):
    """The cells of a table's row, under `HEADER`."""
    seconds, solver, optimum = fastest(programme, patience)
    difference = "" if optimum is None else f"{abs(risk - optimum):.0e}"
    return [1000 * ours, solver, 1000 * seconds, seconds / ours, difference]


HEADER = ["polrisk, ms", "Fastest solver", "ms", "Ratio", "Difference in risk"]
