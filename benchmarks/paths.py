"""Risk along simulated paths: its speed and memory, its errors, and the honesty of its interval.

`python -m benchmarks.paths [part ...]` runs some parts. `coverage` takes ten minutes.
"""

import dataclasses
import sys
import tracemalloc
import warnings

import numpy as np

import polrisk as pr
from benchmarks.processes import (
    CASES,
    MEASURES,
    MILD,
    american_put,
    gaussian_factors,
    max_call,
    walk,
)
from benchmarks.timing import best_times, print_table

SEEDS = range(5)
COST_OF_CAPITAL = MEASURES["cost of capital"][0]


def longstaff_schwartz(states, payoff):
    """One pass with a quadratic basis, on stages × paths × factors."""
    left, right = np.triu_indices(states.shape[2])
    value = payoff
    for x in states[-2:0:-1]:
        basis = np.column_stack([np.ones(len(x)), x, x[:, left] * x[:, right]])
        value = basis @ np.linalg.lstsq(basis, value, rcond=None)[0]
    return value.mean()


def speed():
    rows = []
    for name, case in {
        "walk": walk(5),
        "basket": dataclasses.replace(CASES["basket"], steps=40),
    }.items():
        frame, state, _ = case.simulate(100_000, seed=0)
        few = case.simulate(10_000, seed=0)[0]
        states = frame.select(state).to_numpy(order="c").reshape(41, -1, 5)
        payoff = frame["loss"].tail(100_000).to_numpy()

        def risk(table=frame, state=state):
            return pr.Paths(table, state=state).risk("loss", COST_OF_CAPITAL, loss=True).collect()

        def estimate(table=frame, state=state):
            return pr.Paths(table, state=state).estimate("loss", COST_OF_CAPITAL, loss=True)

        contenders = {"risk": risk, "estimate": estimate, "few": lambda few=few: risk(few)}
        contenders["NumPy"] = lambda x=states, y=payoff: longstaff_schwartz(x, y)
        took = best_times(contenders, rounds=3, budget=15)
        tracemalloc.start()
        risk()
        memory = 1 + tracemalloc.get_traced_memory()[1] / frame.estimated_size()
        tracemalloc.stop()
        ratios = [took["risk"] / took["NumPy"], took["estimate"] / took["risk"]]
        rows.append([name, took["risk"], *ratios, took["risk"] / took["few"], memory])
    header = ["Case", "risk, s", "÷ NumPy", "estimate ÷ risk", "÷ a tenth of the paths"]
    print_table("100,000 paths × 40 dates × 5 factors", [*header, "Memory ÷ table"], rows)


def accuracy():
    cases = CASES | {"walk of 5 factors": walk(5)}
    measures, rows = [*MILD, "AVaR 0.5", "AVaR 0.1"], []
    for name, case in cases.items():
        errors, halfway, doubts = {measure: [] for measure in measures}, [], 0
        for seed in SEEDS:
            frame, state, x = case.simulate(50_000, seed)
            paths, middle = pr.Paths(frame, state=state), case.steps // 2
            for measure in measures:
                with warnings.catch_warnings(record=True, action="always") as caught:
                    found = paths.risk("loss", MEASURES[measure][0], **case.options).collect()
                risk = found["risk"].to_numpy().reshape(x.shape)
                error = 100 * abs(risk[0, 0] - case.risk(measure)) / case.premium(measure)
                errors[measure].append((error, bool(caught)))
                if measure in MILD:
                    true, doubts = case.truth(measure)[middle](x[middle]), doubts + bool(caught)
                    halfway.append(np.sqrt(np.mean((risk[middle] - true) ** 2)) / true.std())
        means = (np.mean(errors[measure], axis=0) for measure in measures)
        cells = [f"{error:.1f}" + " (in doubt)" * bool(doubted > 0.5) for error, doubted in means]
        rows.append([name, *cells, f"{max(halfway):.3f}", doubts])
    title = "Mean absolute error at 50,000 paths, in percent of the premium"
    print_table(title, ["Case", *measures, "Worst error halfway ÷ sd", "Mild in doubt"], rows)


def outside():
    stopping, rows = pr.WorstStopping(pr.Expectation()), []
    for name, make, true in [("American put", american_put, 4.478), ("Max-call", max_call, 13.90)]:
        found = []
        for seed in SEEDS:
            paths, value, discount = make(50_000, seed)
            found.append(
                paths.risk(value, stopping, loss=True, discount=discount).collect()["risk"][0]
            )
        rows.append([name, true, 100 * np.abs(np.array(found) / true - 1).mean()])
    for factors in (5, 20):
        found = []
        for seed in SEEDS:
            frame, state, true = gaussian_factors(50_000, seed, factors, steps=20)
            margin = pr.Paths(frame, state=state).margin(
                "loss", COST_OF_CAPITAL, loss=True, flows=True
            )
            found.append(margin.collect()["margin"][0])
        rows.append(
            [
                f"Gaussian margin, {factors} factors",
                true,
                100 * np.abs(np.array(found) / true - 1).mean(),
            ]
        )
    print_table(
        "Outside values, at 50,000 paths", ["Case", "Value", "Mean absolute error, %"], rows
    )


def estimates(case, measure, paths, seeds):
    for seed in seeds:
        frame, state, _ = case.simulate(paths, seed)
        found = pr.Paths(frame, state=state).estimate("loss", MEASURES[measure][0], **case.options)
        yield found.row(0, named=True)


def honesty():
    rows = []
    for paths, measures in [(50_000, ["AVaR 0.05"]), (200, [*MILD, "AVaR 0.5", "AVaR 0.05"])]:
        counts = np.zeros(3, dtype=int)
        for case in CASES.values():
            for measure in measures:
                true, premium = case.risk(measure), case.premium(measure)
                for row in estimates(case, measure, paths, SEEDS):
                    fair = (
                        abs(row["risk"] - true) < 0.1 * premium or row["low"] < true < row["high"]
                    )
                    counts[0 if not row["reliable"] else 1 if fair else 2] += 1
        rows.append([f"{paths:,}", ", ".join(measures), *counts])
    header = ["Paths", "Measures", "Unreliable", "Near or covered", "Silently wrong"]
    print_table("Hard cases", header, rows)


def coverage():
    rows = []
    for name, case in CASES.items():
        for measure in MILD:
            true, found = case.risk(measure), list(estimates(case, measure, 10_000, range(40)))
            covered = sum(row["low"] < true < row["high"] for row in found)
            width = np.median([row["high"] - row["low"] for row in found]) / case.premium(measure)
            rows.append(
                [name, measure, covered, 100 * width, sum(not r["reliable"] for r in found)]
            )
    header = ["Case", "Measure", "Covered of 40", "Median width, % of the premium", "Unreliable"]
    print_table("The 95% interval at 10,000 paths", header, rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "accuracy", "outside", "honesty"]:
        globals()[part]()
