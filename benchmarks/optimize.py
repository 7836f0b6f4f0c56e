"""`optimize` with 20 columns, against the fastest extensive form and against skfolio.

python -m benchmarks.optimize [most steps]

A tree of n steps has 10^n leaves, and the one period as many scenarios as the largest.
"""

import sys

import numpy as np
import polars as pl
from scipy import sparse

import polrisk as pr
from benchmarks import extensive
from benchmarks.timing import best_times, print_table

NAMES = [f"asset{number}" for number in range(20)]
TAIL, WEIGHT = 0.2, 0.5


def returns(count):
    """Of assets with three common factors, and fat tails."""
    rng = np.random.default_rng(1)
    mean, volatility = rng.uniform(0, 0.02, 20), rng.uniform(0.03, 0.06, 20)
    common = rng.normal(size=(count, 3)) @ rng.normal(0.2, 0.3, (3, 20))
    return mean + volatility * (common + rng.standard_t(5, (count, 20)))


def on_a_tree(steps):
    frame = extensive.regular_frame(steps)
    gains = returns(len(frame))
    gains[0] = 0
    frame = frame.hstack(pl.DataFrame(gains, NAMES))
    measure = pr.MeanAVaR(tail=TAIL, avar_weight=WEIGHT)

    def run():
        return pr.Tree(frame).optimize(NAMES, measure, bounds=(0, 1), budget=1, flows=True)

    ours = best_times({"ours": run})["ours"]
    terms = np.zeros(len(frame) - 1), sparse.csr_array(gains[1:]), TAIL, WEIGHT, 0, 1, 1
    programme = extensive.mean_avar(frame, *terms)
    return [f"{len(frame):,}", *extensive.compared(ours, run()["risk"][0], programme, 100 * ours)]


def on_one_period(count):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    gains, weights = returns(count), {}
    frame = pl.DataFrame(np.vstack([np.zeros(20), gains]), NAMES).with_row_index("node")
    frame = frame.with_columns(parent=pl.when(pl.col("node") > 0).then(0))

    def ours():
        best = pr.Tree(frame, prob=None).optimize(
            NAMES, pr.AVaR(tail=0.05), bounds=(0, 1), budget=1
        )
        weights["ours"] = np.array(best.row(0)[:20])

    def theirs():
        weights["skfolio"] = MeanRisk(risk_measure=RiskMeasure.CVAR).fit(gains).weights_

    mine, other = best_times({"ours": ours, "skfolio": theirs}, rounds=3).values()
    difference = np.abs(weights["ours"] - weights["skfolio"]).max()
    return [f"{count:,}", 1000 * mine, 1000 * other, other / mine, f"{difference:.0e}"]


def main(steps=5):
    print_table(
        "The fastest extensive form / optimize (target: 8 at 10^4 nodes, 60 at 10^5)",
        ["Nodes", *extensive.HEADER],
        map(on_a_tree, range(min(4, steps), steps + 1)),
    )
    print_table(
        "skfolio's minimum CVaR portfolio / optimize (target: above 1)",
        ["Scenarios", "polrisk, ms", "skfolio, ms", "Ratio", "Difference in weights"],
        [on_one_period(10**steps)],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
