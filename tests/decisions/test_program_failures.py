"""What `Program` says when there is no optimum, or the plan is not one."""

import sys
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import polars as pl
import pytest

import polrisk as pr
from polrisk.decisions.plans import search
from tests.support.plans import store, store_tree
from tests.support.trees import fan_frame, worked_frame

MEAN, ENTROPIC = pr.Expectation(), pr.Entropic(aversion=0.5)


@pytest.fixture
def plan():
    return pr.Program(
        pr.Tree(worked_frame().with_columns(gappy=pl.when(pl.col("node") != "r").then("x")))
    )


def test_an_infeasible_plan_names_the_requirement_and_its_nodes(plan):
    stock, buy = plan.variable("stock", low=0), plan.variable("buy", low=0, high=1)
    plan.require(buy <= 5, stock == plan.previous(stock, root=1) + buy - plan["x"])
    # Demands of 3 and then 5 or 1 meet a supply of 1 + 1 + 1 and then 1 more.
    message = r"infeasible.*requirement 2 \(on stock, buy\), by up to 4: 1 node \('uu'\)"
    with pytest.raises(pr.PolriskError, match=message):
        plan.minimize(buy, ENTROPIC)


def test_a_plan_that_only_fractions_meet(plan):
    pairs = plan.variable("pairs", integer=True, low=-9, high=9)
    plan.require(2 * pairs == plan["x"])
    with pytest.raises(pr.PolriskError, match=r"in whole numbers.*3 nodes \('u', 'uu', 'ud'\)"):
        plan.minimize(pairs, MEAN)


def test_crossed_bounds_are_named(plan):
    with pytest.raises(pr.PolriskError, match=r"bounds of 'a': 2 nodes \('d', 'dd'\)"):
        plan.minimize(plan.variable("a", low=0, high="x"), MEAN)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("measure", [pr.AVaR(tail=0.5), ENTROPIC], ids=repr)
def test_an_arbitrage_is_named(measure, integer):
    plan = pr.Program(pr.Tree(fan_frame([1, 2], [0.5, 0.5])))
    held, other = plan.variable("held", integer=integer), plan.variable("other", low=0, high=1)
    plan.require(held == 0, where="is_leaf")
    with pytest.raises(pr.PolriskError, match=r"unbounded.*through 'held': 1 node \(0\)"):
        plan.minimize(other - cp.multiply(plan["x"], plan.previous(held)), measure)


def test_a_node_that_the_root_ignores_may_be_unbounded_alone():
    plan = pr.Program(pr.Tree(fan_frame([5, 0], [0.5, 0.5])))
    cost = plan.variable("paid", low=pl.when(pl.col("node") < 2).then("x").otherwise(-np.inf))
    assert plan.minimize(cost, pr.WorstCase(), consistent=False).risk == 5
    with pytest.raises(pr.PolriskError, match=r"unbounded.*1 node \(2\).*consistent=False"):
        plan.minimize(cost, pr.WorstCase())


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (pr.VaR(tail=0.1), "is not convex"),
        (pr.CostOfCapital(pr.AVaR(tail=0.1), rate=0.06), "is not convex"),
        (pr.Static(MEAN), "needs a nested measure"),
        (pr.AVaR(tail="absent"), "no column 'absent'"),
    ],
)
def test_a_measure_that_will_not_do(plan, measure, message):
    with pytest.raises(pr.MeasureError, match=message):
        plan.minimize(plan.variable("a", low=0), measure)


def test_a_false_claim_to_be_convex_is_caught():
    @dataclass(frozen=True)
    class BestCase(pr.Generator):
        coherent = True

        def kernel(self, loss, prob):
            return loss.min(axis=1)

        def worst_model(self, loss, prob):
            return prob

    plan = pr.Program(pr.Tree(fan_frame([1, 2], [0.5, 0.5])))
    with pytest.raises(pr.MeasureError, match=r"BestCase gave a risk below.*not be convex"):
        plan.minimize(plan.variable("a", low="x"), BestCase())


def test_a_solver_that_stops_short_says_how_far_it_came(monkeypatch):
    plan, cost = store(store_tree(1))
    with pytest.raises(pr.PolriskError, match=r"stopped short.*time ran out.*time_limit="):
        plan.minimize(cost, ENTROPIC, time_limit=1e-9)
    optimum, loose = (plan.minimize(cost, ENTROPIC, tolerance=share) for share in (1e-9, 0.9))
    assert loose.risk - loose.gap <= optimum.risk <= loose.risk + 1e-6
    monkeypatch.setattr(search, "MAX_ROUNDS", 1)
    with pytest.raises(pr.PolriskError, match=r"rounds of cuts.*at least [\d.]+ and at most \d"):
        plan.minimize(cost, ENTROPIC)


def test_size_is_refused_at_once(plan, monkeypatch):
    with pytest.raises(
        pr.PolriskError, match="7,000,000,000 variables, over the limit of 2,000,000"
    ):
        plan.variable("a", size=10**9)
    monkeypatch.setenv("POLRISK_MAX_PROGRAM_NODES", "6")
    with pytest.raises(pr.PolriskError, match=r"7 nodes.*POLRISK_MAX_PROGRAM_NODES"):
        pr.Program(pr.Tree(worked_frame()))


@pytest.mark.parametrize("module", ["cvxpy", "highspy"])
def test_a_missing_extra_names_its_command(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install "polrisk\[optimize\]"'):
        pr.Program(pr.Tree(worked_frame()))


def test_a_null_matters_only_where_it_is_read(plan):
    a = plan.variable("a", low=0)
    plan.require(cp.abs(a - plan["gappy"]) <= 7, where=pl.col("parent").is_in(["u", "d"]))
    assert plan.minimize(a, MEAN).risk == 0
    with pytest.raises(pr.TreeError, match=r"cost is null.*1 node \('r'\)"):
        plan.minimize(cp.pos(a - plan["gappy"]), MEAN)
    plan.require(cp.abs(a - plan["gappy"]) <= 7)
    with pytest.raises(pr.TreeError, match=r"null.* in requirement 2 \(on a\): 1 node \('r'\)"):
        plan.minimize(a, MEAN)


def test_a_root_without_a_row_pays_nothing_that_is_null():
    plan = pr.Program(
        pr.Tree({"node": ["a", "b"], "parent": ["r", "r"], "x": [1, 3], "prob": [0.5, 0.5]})
    )
    assert plan.minimize(cp.multiply(plan["x"], plan.variable("a", low=1)), MEAN).risk == 2


def test_one_constraint_may_be_required_in_two_places(plan):
    a = plan.variable("a", low=0)
    some = a >= 1
    plan.require(some, where=pl.col("node") == "u")
    plan.require([some], where=pl.col("node") == "dd")
    assert plan.minimize(a, MEAN).frame["a"].to_list() == [0, 1, 0, 0, 0, 0, 1]


MISUSES = {
    "plan.variable('a')": "needs a name other than",
    "plan.variable('x')": "overwrite your column 'x'",
    "plan.variable('b', low='gappy')": r"low of 'b' is not a number: 1 row \('r'\)",
    "plan.variable('b', high=[1, 2], size=3)": r"must fit the shape \(7, 3\)",
    "plan['absent']": "no column 'absent'",
    "list(plan)": "A column name or an expression is needed",
    "plan['node']": "must hold numbers",
    "plan.previous(a, root='gappy')": "root is not a number",
    "plan.require(plan['x'] <= 3)": "must compare variables",
    "plan.require(cp.square(a) <= 3)": "is not linear",
    "plan.require(cp.abs(a) >= 3)": "is not convex",
    "plan.require(a <= cp.Variable(name='z'))": "'z', which is not a variable of this plan",
    "plan.require(a <= 3, where='x')": "where must be true or false",
    "plan.require(cp.sum(a) <= 3, where='is_leaf')": "takes no where",
    "plan.minimize(plan['x'] @ a, MEAN)": "use cp.multiply",
    "plan.minimize(a[::-1], MEAN)": "made later, or on another branch",
    "plan.minimize(a + cp.max(a), MEAN)": "made later, or on another branch",
    "plan.minimize(cp.multiply(plan['gappy'] ** 2, cp.abs(a)), MEAN)": "null hides the sign",
    "plan.minimize(1e18 * a[0] + a, MEAN)": "largest coefficient",
    "plan.minimize(a, MEAN, consistent='False')": "must be True or False",
    "plan.minimize(a, MEAN, tolerance=0)": "between 0 and 1",
    "pr.Program(pr.binomial_lattice(1, up=2))": r"to_tree\(\)",
    "pr.Program(pr.Tree(worked_frame().rename({'x': 'cost'})))": "overwrite your column 'cost'",
}


@pytest.mark.parametrize("call", MISUSES)
def test_misuse_is_named(plan, call):
    with pytest.raises(pr.PolriskError, match=MISUSES[call]):
        eval(call, globals(), {"plan": plan, "a": plan.variable("a", low=0)})


def test_a_requirement_on_some_rows_names_those(plan):
    a = plan.variable("a", low=0, high=1)
    plan.require(a[[]] >= 9, a[[3, 4]] >= [1, 2])
    with pytest.raises(pr.PolriskError, match=r"requirement 2.*by up to 1: 1 node \('ud'\)"):
        plan.minimize(a, MEAN)
