from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
from scipy import sparse

import polrisk as pr
from polrisk.decisions import policy_iteration
from tests.support.processes import Plain, random_tables
from tests.support.reference import avar, var
from tests.support.rows import every_row

MEAN = pr.Expectation()
STEPS = {
    MEAN: lambda x, p, at: x @ p,
    pr.AVaR(tail=0.6): lambda x, p, at: avar(x, p, 0.6),
    pr.VaR(tail=0.4): lambda x, p, at: var(x, p, 0.4),
    pr.Entropic(aversion=0.05): lambda x, p, at: np.log(np.exp(0.05 * x) @ p) / 0.05,
}
every_step = pytest.mark.parametrize("measure", STEPS, ids=repr)


def column(best, name="risk"):
    return dict(zip(best["node"], best[name], strict=True))


def assert_within_bound(best, wanted, at_most):
    assert best["error_bound"][0] <= at_most
    assert column(best) == pytest.approx(wanted, abs=best["error_bound"][0] + 1e-13, rel=0)


def table(*rows):
    return pl.DataFrame(rows, ["parent", "action", "node", "prob", "x"], orient="row")


@every_row(lambda row: row.step and not row.by_stage)
def test_is_the_fixed_point_of_a_plain_step(row):
    edges, states = random_tables(4)
    best = pr.DecisionProcess(edges, states).solve("x", row.measure, discount=0.95, final="y")
    best, plain = best.collect(), Plain(edges, states, row.step, 0.95, "y")
    for policy in None, column(best, "action"):
        stepped = plain.sweep(column(best), policy)
        assert stepped == pytest.approx(column(best), abs=10 * row.tolerance)
    assert best["error_bound"][0] < 1e-6


@every_step
@pytest.mark.parametrize(("seed", "discount", "ending"), [(0, 0.6, 0), (1, 1, 0.6), (2, 1, 0.6)])
def test_no_policy_is_better(measure, seed, discount, ending):
    edges, states = random_tables(seed, size=4, ending=ending)
    best = pr.DecisionProcess(edges, states).solve("x", measure, discount=discount, final="y")
    best, plain = best.collect(), Plain(edges, states, STEPS[measure], discount, "y")
    each = [plain.limit(policy) for policy in plain.policies()]
    assert_within_bound(best, {state: min(one[state] for one in each) for state in each[0]}, 1e-9)
    assert_within_bound(best, plain.limit(column(best, "action")), 1e-9)


@every_step
@pytest.mark.parametrize("rough_rounds", [0, policy_iteration.ROUGH_ROUNDS])
def test_a_discount_near_one(measure, rough_rounds, monkeypatch):
    monkeypatch.setattr(policy_iteration, "ROUGH_ROUNDS", rough_rounds)
    edges, states = random_tables(6, size=30)
    edges = edges.with_columns(pl.col("node").replace("s29", "s0"))
    best = pr.DecisionProcess(edges, states).solve("x", measure, discount=0.99999).collect()
    risk = column(best)

    def step(x, p, at):
        return x.max() + STEPS[measure](x - x.max(), p, at)

    assert Plain(edges, states, step, 0.99999).sweep(risk) == pytest.approx(risk, abs=1e-7, rel=0)
    assert best["error_bound"][0] < 1e-7 * best["risk"].abs().max()


def test_a_long_ring_that_never_mixes():
    size, beta = 2000, 0.9999
    ring = sparse.eye(size, k=1) + sparse.eye(size, k=1 - size)
    best = pr.DecisionProcess(ring).solve(np.eye(size, 1), MEAN, loss=True, discount=beta).collect()
    wanted = beta ** (-np.arange(size) % size) / (1 - beta**size)
    assert_within_bound(best, dict(enumerate(wanted)), 1e-8)


def waiting(ends, cost=1):
    return pr.DecisionProcess(table((0, "go", 0, 1 - ends, -cost), (0, "go", 1, ends, -cost)))


@pytest.mark.parametrize(
    ("ends", "cost", "measure", "risk"),
    [
        (0.25, 1, MEAN, 4),
        (2.0**-20, 1, MEAN, 2**20),
        (2.0**-26, 1, MEAN, 2**26),
        (0.25, 1, pr.AVaR(tail=0.9), 6),
        (0.25, -1, pr.AVaR(tail=0.5), -2),
        (0.25, 1, pr.Entropic(aversion=0.2), 5 * np.log(0.25 / (np.exp(-0.2) - 0.75))),
    ],
)
def test_waiting_for_the_end_with_no_discount(ends, cost, measure, risk):
    best = waiting(ends, cost).solve("x", measure).collect()
    assert_within_bound(best, {0: risk, 1: 0}, abs(risk) * 1e-11 / ends)


@pytest.mark.parametrize(
    ("ends", "cost", "measure"),
    [
        (0, 1, MEAN),
        (0, -1e-9, MEAN),
        (0.25, 1, pr.AVaR(tail=0.5)),
        (0.25, 1, pr.AVaR(tail=0.75)),
        (0.25, 1, pr.VaR(tail=0.5)),
        (0.25, 1, pr.Entropic(aversion=0.3)),
        (0.25, 1, pr.EVaR(tail=0.5)),
    ],
)
def test_an_infinite_risk_is_an_error_that_names_the_states(ends, cost, measure):
    with pytest.raises(pr.MeasureError, match=r"grows without end: 1 state \(0\)"):
        waiting(ends, cost).solve("x", measure).collect()


def test_a_total_that_swings_for_ever_is_an_error():
    process = pr.DecisionProcess(table((0, "go", 1, 1, 1), (1, "go", 0, 1, -1)))
    with pytest.raises(pr.MeasureError, match="does not settle"):
        process.solve("x", MEAN).collect()


def test_a_policy_that_never_ends_is_avoided():
    rows = [(0, "circle", 0, 1, -1.0), (0, "leave", 1, 1, -50.0), (1, "rest", 1, 1, 0.0)]
    best = pr.DecisionProcess(table(*rows)).solve("x", pr.WorstCase()).collect()
    assert best["action"].to_list() == ["leave", "rest"]
    assert_within_bound(best, {0: 50, 1: 0}, 1e-9)


@pytest.mark.parametrize(("payoff", "action", "risk"), [(1, "leave", -1), (-1, "dither", 0)])
def test_a_free_loop_is_worth_nothing(payoff, action, risk):
    process = pr.DecisionProcess(table((0, "dither", 0, 1, 0), (0, "leave", 1, 1, payoff)))
    best = process.solve("x", MEAN).collect()
    assert best["action"][0] == action
    assert_within_bound(best, {0: risk, 1: 0}, 1e-5)


def test_bold_play_is_best_for_a_gambler_who_may_also_stake_nothing():
    rows = [
        (cash, stake, after, prob, float(after == 16))
        for cash in range(1, 16)
        for stake in range(min(cash, 16 - cash) + 1)
        for after, prob in [(cash + stake, 0.4), (cash - stake, 0.6)]
    ]

    def bold(cash):
        if cash in (0, 16):
            return cash / 16
        return 0.4 * bold(2 * cash) if cash <= 8 else 0.4 + 0.6 * bold(2 * cash - 16)

    best = pr.DecisionProcess(table(*rows)).solve("x", MEAN).collect()
    assert column(best) == pytest.approx({cash: -bold(cash % 16) for cash in range(17)}, abs=1e-12)
    assert best["action"].min() > 0


@every_step
@pytest.mark.parametrize("seed", [1, 10, 19])
def test_free_loops_under_a_measure(measure, seed):
    edges, states = random_tables(seed, size=6)
    edges = edges.with_columns(x=pl.col("x").abs() * (pl.col("node") == "s5"))
    best = pr.DecisionProcess(edges, states).solve("x", measure).collect()
    plain = Plain(edges, states, STEPS[measure])
    for policy in None, column(best, "action"):
        assert_within_bound(best, plain.limit(policy), 1e-3)


def test_a_step_that_does_not_contract_is_an_error():
    @dataclass(frozen=True)
    class Doubled(pr.Generator):
        def kernel(self, loss, prob):
            return 2 * (loss * prob).sum(axis=1)

    with pytest.raises(pr.MeasureError, match="do not contract"):
        waiting(0.25).solve("x", Doubled(), discount=0.9).collect()
