"""Rolling risk on 400,000 rows, against polars' own rolling quantile, and its peak memory."""

import sys
import tracemalloc
from functools import partial

import numpy as np
import polars as pl

import polrisk as pr
from benchmarks.timing import best_times, print_table

TAIL = 0.05
AVAR, PNL = pr.AVaR(tail=TAIL), pl.col("pnl")
CASES = [
    ("AVaR", AVAR, 200, {}, False),
    ("AVaR", AVAR, 20, {}, False),
    ("AVaR", AVAR, 2000, {}, False),
    ("AVaR, over 100 books", AVAR, 200, {}, True),
    ("VaR", pr.VaR(tail=TAIL), 200, {}, False),
    ("AVaR, half-life 60", AVAR, 200, {"half_life": 60}, False),
    ("Entropic", pr.Entropic(aversion=1), 200, {}, False),
]


def peak_megabytes(run):
    """Of NumPy's arrays, which is where the windows are."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def check(frame, found, measure, window, half_life=None):
    """Some of the last windows, one at a time."""
    weights = 0.5 ** (np.arange(window)[::-1] / (half_life or np.inf))
    for end in range(frame.height - 20, frame.height):
        expected = measure.of(frame["pnl"][end + 1 - window : end + 1], weights)
        np.testing.assert_allclose(found[end], expected, rtol=1e-10)


def main(height=400_000):
    pnl = np.random.default_rng(0).standard_t(4, height)
    frame = pl.DataFrame({"pnl": pnl, "book": np.arange(height) * 100 // height})
    rows = []
    for name, measure, window, options, by_book in CASES:
        queries = {
            "ours": measure.rolling("pnl", window, **options),
            "theirs": PNL.rolling_quantile(TAIL, window_size=window),
        }
        runs = {
            who: partial(frame.select, query.over("book") if by_book else query)
            for who, query in queries.items()
        }
        check(frame, runs["ours"]()["pnl"], measure, window, **options)
        ours, theirs = best_times(runs, budget=3.0).values()
        memory = peak_megabytes(runs["ours"])
        rows.append([name, window, 1000 * ours, 1000 * theirs, ours / theirs, memory])
    header = ["measure", "window", "polrisk ms", "rolling_quantile ms", "times as long", "peak MB"]
    print_table(f"generator.rolling on {height:,} rows", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
