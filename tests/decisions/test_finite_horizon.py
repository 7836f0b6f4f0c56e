import itertools
from dataclasses import dataclass

import polars as pl
import pytest

import polrisk as pr
from tests.support.processes import Plain, random_tables
from tests.support.reference import avar
from tests.support.rows import every_row

DISCOUNTS = [0.9, 1.1, 0.7]


def by_stage(best, column):
    stages = best.partition_by("stage")
    return [dict(zip(stage["node"], stage[column], strict=True)) for stage in stages]


@every_row(lambda row: row.step)
def test_agrees_with_a_plain_recursion(row):
    edges, states = random_tables(5)
    process = pr.DecisionProcess(edges, states)
    for discount, plainly in [(0.9, 0.9), (DISCOUNTS, lambda at: DISCOUNTS[at["depth"]])]:
        best = process.solve("x", row.measure, horizon=3, discount=discount, final="y").collect()
        plain = Plain(edges, states, row.step, plainly, "y")
        for wanted in plain.by_stage(3), plain.by_stage(3, by_stage(best, "action")):
            for found, risks in zip(by_stage(best, "risk"), wanted, strict=True):
                assert found == pytest.approx(risks, abs=10 * row.tolerance)


def tree_of(plain, start, policies):
    """Every path under a policy for each stage. A step's payoff is at the node it leads to."""
    rows = [(0, None, 1.0, 0.0)]

    def grow(node, state, depth):
        if depth < len(policies) and state in plain.outcomes:
            for row in plain.outcomes[state][policies[depth][state]]:
                rows.append((len(rows), node, row["prob"], row["x"] / plain.discount))
                grow(len(rows) - 1, row["node"], depth + 1)

    grow(0, start, 0)
    return pr.Tree(pl.DataFrame(rows, ["node", "parent", "prob", "x"], orient="row"))


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("measure", [pr.AVaR(tail=0.3), pr.Entropic(aversion=1), pr.VaR(tail=0.3)])
def test_no_policy_has_a_tree_of_less_risk(measure, seed):
    edges, states = random_tables(seed, size=3)
    plain = Plain(edges, states, None, 0.8)
    best = pr.DecisionProcess(edges, states).solve("x", measure, horizon=2, discount=0.8).collect()

    def risk(policies):
        tree = tree_of(plain, "s0", policies)
        return tree.risk("x", measure, flows=True, discount=0.8).collect()["risk"][0]

    reported = by_stage(best, "risk")[0]["s0"]
    assert reported == pytest.approx(risk(by_stage(best, "action")[:-1]))
    assert reported == pytest.approx(min(map(risk, itertools.product(plain.policies(), repeat=2))))


def test_skipping_actions_that_cannot_win_loses_none_that_can():
    edges, states = random_tables(0, size=40)
    best = pr.DecisionProcess(edges, states).solve("x", pr.AVaR(tail=0.6), horizon=12).collect()
    wanted = Plain(edges, states, lambda x, p, at: avar(x, p, 0.6)).by_stage(12)
    assert by_stage(best, "risk") == [pytest.approx(risks) for risks in wanted]


def test_a_users_measure_need_not_be_monotone():
    @dataclass(frozen=True)
    class MeanVariance(pr.Generator):
        def kernel(self, loss, prob):
            mean = (loss * prob).sum(axis=1)
            return mean + ((loss - mean[:, None]) ** 2 * prob).sum(axis=1)

    edges, states = random_tables(2, size=9)
    best = pr.DecisionProcess(edges, states).solve("x", MeanVariance(), horizon=3).collect()
    wanted = Plain(edges, states, lambda x, p, at: x @ p + (x - x @ p) ** 2 @ p).by_stage(3)
    assert by_stage(best, "risk")[0] == pytest.approx(wanted[0])


def test_a_horizon_of_zero_pays_only_the_final_value():
    edges, states = random_tables(0)
    best = pr.DecisionProcess(edges, states).solve("x", pr.Expectation(), horizon=0, final="y")
    assert best.select("action", "risk").collect().rows() == [(None, -y) for y in states["y"]]
