"""An infinite horizon on a sparse chain, once built, against scipy's solvers. The target is twice.

Each solver is given its system ready-made, and the loosest tolerance at which it is within
polrisk's `error_bound`. Factorising is left out where the successors are scattered, as its factors
fill the memory. The first call on a chain also lays out its matrix, and is shown beside the best.
"""

import sys
import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse import linalg

import polrisk as pr
from benchmarks.timing import best_times, print_table

STATES, SUCCESSORS, DISCOUNT = 100_000, 10, 0.99
KRYLOV = ["bicgstab", "gmres", "lgmres", "gcrotmk", "cgs", "tfqmr"]


def transitions(size, nearby, rng):
    parent = np.repeat(np.arange(size), SUCCESSORS)
    if nearby:
        child = (parent + np.tile(np.arange(SUCCESSORS) - 4, size)).clip(0, size - 1)
    else:
        child = rng.integers(size, size=len(parent))
    prob = rng.dirichlet(np.ones(SUCCESSORS), size).ravel()
    return sp.csr_array((prob, (parent, child)), shape=(size, size))


def rivals(system, cost, exact, bound, nearby):
    found = {"spsolve": partial(linalg.spsolve, system.tocsc(), cost)} if nearby else {}
    for name in KRYLOV[: 1 if nearby else None]:
        for digits in range(8, 16):
            solve = partial(getattr(linalg, name), system, cost, rtol=10.0**-digits, maxiter=1000)
            if np.abs(solve()[0] - exact).max() <= bound:
                found[name] = solve
                break
    return found


def compare(size, nearby):
    rng = np.random.default_rng(0)
    matrix, cost = transitions(size, nearby, rng), rng.random(size)
    chain = pr.MarkovChain(matrix, {"cost": cost})

    def ours(measure):
        return chain.risk("cost", measure, loss=True, flows=True, discount=DISCOUNT).collect()

    start = time.perf_counter()
    mean = ours(pr.Expectation())
    first = time.perf_counter() - start
    system, bound = sp.eye_array(size, format="csr") - DISCOUNT * matrix, mean["error_bound"].max()
    exact = linalg.spsolve(system, cost) if nearby else linalg.gmres(system, cost, rtol=1e-13)[0]
    np.testing.assert_allclose(mean["risk"], exact, rtol=0, atol=bound)
    scipy = rivals(system, cost, exact, bound, nearby)
    measures = {"mean": pr.Expectation(), "avar": pr.AVaR(tail=0.25)}
    took = best_times(scipy | {name: partial(ours, one) for name, one in measures.items()})
    best = min(scipy, key=took.get)
    times = [1000 * seconds for seconds in (took[best], took["mean"], first, took["avar"])]
    layout = "nearby" if nearby else "scattered"
    return [layout, f"{bound:.0e}", best, *times, took["mean"] / took[best]]


def main(size=STATES):
    times = ["scipy, ms", "Expectation, ms", "first call, ms", "AVaR(tail=0.25), ms"]
    print_table(
        f"{size:,} states with {SUCCESSORS} successors, at a discount of {DISCOUNT}",
        ["Successors", "Error bound", "Fastest solver", *times, "Ratio"],
        [compare(size, nearby) for nearby in (False, True)],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
