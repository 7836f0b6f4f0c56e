"""What a dual and a path measure cost, as multiples of the plain risk on the same indexed tree.

python -m benchmarks.duality [scale]

Plain risk skips runs of single children, and a path measure must read them. AVaR of cash flows
reads them too, so it is shown beside the path measures.
"""

import sys

import polars as pl

import polrisk as pr
from benchmarks.shapes import SHAPES, tree_frame
from benchmarks.timing import best_times, print_table

AVAR, ENTROPIC = pr.AVaR(tail=0.1), pr.Entropic(aversion=0.5)
PATH_MEASURES = {
    "WorstStopping": pr.WorstStopping(AVAR),
    "WeightedAverage": pr.WeightedAverage(AVAR, gamma=0.8),
    "TimeAverage": pr.TimeAverage(AVAR),
    "ExponentialTradeOff": pr.ExponentialTradeOff(AVAR, gamma=1),
}


def ratios(tree):
    """The rows of the two tables for one tree."""
    queries = {
        "AVaR": tree.risk("pnl", AVAR),
        "AVaR dual": tree.dual("pnl", AVAR),
        "Entropic": tree.risk("pnl", ENTROPIC),
        "Entropic dual": tree.dual("pnl", ENTROPIC),
        "flows": tree.risk("pnl", AVAR, flows=True),
        **{name: tree.risk("pnl", measure) for name, measure in PATH_MEASURES.items()},
    }
    times = best_times({name: query.collect for name, query in queries.items()})
    duals = [
        (1000 * times[name], times[f"{name} dual"] / times[name]) for name in list(times)[:4:2]
    ]
    return [*duals[0], *duals[1]], [
        times[name] / times["AVaR"] for name in [*PATH_MEASURES, "flows"]
    ]


def static_ratios(tree):
    """A static measure's dual and the contributions of two values, as multiples of its risk."""
    static, parts = pr.Static(AVAR), ["pnl", pl.col("pnl").sin().alias("other")]
    queries = [
        tree.risk("pnl", static),
        tree.dual("pnl", static),
        tree.contributions(parts, static),
    ]
    risk, *others = best_times(dict(enumerate(query.collect for query in queries))).values()
    return [1000 * risk, *(time / risk for time in others)]


def main(scale=1.0):
    results = {shape: ratios(pr.Tree(tree_frame(shape, scale))) for shape in SHAPES}
    print_table(
        "dual / risk (target: at most 3)",
        ["Tree", "AVaR risk, ms", "dual", "Entropic risk, ms", "dual"],
        [[shape, *duals] for shape, (duals, _) in results.items()],
    )
    print_table(
        "Path measures of AVaR / AVaR alone (target: at most 2)",
        ["Tree", *PATH_MEASURES, "AVaR of cash flows"],
        [[shape, *paths] for shape, (_, paths) in results.items()],
    )
    print_table(
        "Static(AVaR): dual and contributions / risk",
        ["Tree", "risk, ms", "dual", "contributions"],
        [[shape, *static_ratios(pr.Tree(tree_frame(shape, scale / 10)))] for shape in SHAPES],
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
