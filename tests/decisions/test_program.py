"""Optima of `Program`: published ones, and those of independent methods."""

import itertools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_series_equal
from scipy.optimize import minimize_scalar

import polrisk as pr
from tests.support.plans import store, store_optimum, store_tree, swept
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

MEAN, AVAR = pr.Expectation(), pr.AVaR(tail=0.3)
LATER = pl.col("depth") > 0


def test_the_reservoir_of_sddp_jl():
    tree = pr.from_stages([[0, 50, 100]] * 3).rename({"value": "inflow"})
    plan = pr.Program(tree.with_columns(pl.col("inflow").fill_null(0), price=50 * pl.col("stage")))
    level = plan.variable("level", low=0, high=200)
    hydro, spill, fuel = (plan.variable(name, low=0) for name in ["hydro", "spill", "fuel"])
    plan.require(level == plan.previous(level, root=200) + plan["inflow"] - hydro - spill)
    plan.require(hydro + fuel == 150, where=pl.col("stage") > 0)
    best = plan.minimize(cp.multiply(plan["price"], fuel), MEAN)
    assert best.risk == pytest.approx(25_000 / 3)
    assert best.gap < 1e-6
    assert best.frame.columns[-6:] == ["level", "hydro", "spill", "fuel", "cost", "risk"]
    assert level.value.tolist() == best.frame["level"].to_list()


@pytest.mark.parametrize(
    ("measure", "risk", "planted"),
    [
        (MEAN, -108_390, [170, 80, 250]),
        (pr.MeanAVaR(tail=0.2, avar_weight=2 / 3), -220_700 / 3, [100, 100, 300]),
    ],
)
def test_the_farmer_of_birge_and_louveaux(measure, risk, planted):
    plan = pr.Program(pr.Tree(fan_frame([0.8, 1, 1.2], [1 / 3] * 3)))
    acres, bought = plan.variable("acres", low=0, size=3), plan.variable("bought", low=0, size=2)
    sold = plan.variable("sold", low=0, high=[np.inf, np.inf, 6000, np.inf], size=4)
    harvest = cp.multiply(np.outer(plan["x"], [2.5, 3, 20]), plan.previous(acres))
    plan.require(cp.sum(acres, axis=1) <= 500, sold[:, 2] + sold[:, 3] <= harvest[:, 2])
    plan.require(sold[:, :2] <= harvest[:, :2] + bought - np.outer(plan[LATER], [200, 240]))
    plan.require(bought == 0, where=~LATER)
    cost = acres @ [150, 230, 260] + bought @ [238, 210] - sold @ [170, 150, 36, 10]
    best = plan.minimize(cost, measure)
    assert best.risk == pytest.approx(risk, rel=1e-9)
    assert best.frame["acres"][0].to_list() == pytest.approx(planted)


def test_the_financial_plan_of_birge_and_louveaux():
    tree = pr.from_stages([[1.25, 1.06]] * 3).rename({"value": "stocks"})
    plan = pr.Program(tree.with_columns(bonds=1.12 + 0.02 * (pl.col("stocks") > 1.2)))
    held = plan.variable("held", low=0, size=2)
    grown = cp.multiply(plan[["stocks", "bonds"]], plan.previous(held))
    plan.require(cp.sum(held, axis=1) == cp.sum(grown, axis=1), where=LATER)
    plan.require(cp.sum(held, axis=1) == 55, where=~LATER)
    missing = 80 - cp.sum(held, axis=1)
    best = plan.minimize(cp.multiply(plan["is_leaf"], cp.maximum(missing, 4 * missing)), MEAN)
    assert best.risk == pytest.approx(1.514, abs=5e-4)
    assert best.frame["held"][0].to_list() == pytest.approx([41.5, 13.5], abs=0.05)


def avar(losses, probs, tail):
    level = cp.Variable()
    return level + probs @ cp.pos(losses - level) / tail


def semideviation(losses, probs, _):
    mean = probs @ losses
    return mean + 0.8 * cp.norm(cp.multiply(np.sqrt(probs), cp.pos(losses - mean)))


CONIC = [
    (MEAN, lambda losses, probs, _: probs @ losses),
    (pr.AVaR(tail="level"), lambda losses, probs, row: avar(losses, probs, row["level"])),
    (pr.Entropic(aversion=0.2), lambda x, probs, _: 5 * cp.log_sum_exp(x / 5 + np.log(probs))),
    (pr.MeanSemideviation(weight=0.8), semideviation),
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CONIC)))
def test_it_agrees_with_an_extensive_form_in_cones(seed, case):
    (measure, step), tree = case, store_tree(seed, widest=3)
    plan, cost = store(tree)
    optimum = store_optimum(tree.frame, step, lambda row: row["beta"])
    for consistent in (True, False):
        best = plan.minimize(cost, measure, discount="beta", consistent=consistent)
        assert best.risk == pytest.approx(optimum, rel=1e-6)
        assert 0 <= best.gap < 1e-6 * optimum
        assert_series_equal(best.frame["risk"], swept(best, measure, discount="beta"))


@dataclass(frozen=True)
class MeanAndWorst(pr.Generator):
    coherent = True

    def kernel(self, loss, prob):
        return ((prob * loss).sum(axis=1) + loss.max(axis=1)) / 2


MEASURES = [
    AVAR,
    pr.AVaR(tail=[0, 1]),
    pr.MeanAVaR(tail=0.2, avar_weight="level"),
    pr.WorstCase(allowance="level"),
    pr.TotalVariation(radius=[0.2, 1]),
    pr.MeanSemideviation(weight=0.9, order=1),
    pr.Expectile(tail=[0.2, 0]),
    pr.ProbabilityBounds(lower=pl.col("prob") / 2, upper=pl.col("prob") * 1.5),
    pr.MultiplePriors(["model", "model2"], penalties=[0, 0.4]),
    pr.Wasserstein(radius=0.4, support=["spot", "level"]),
    pr.CostOfCapital(pr.WorstCase(), rate=0.5),
    pr.ByColumn("regime", {"calm": MEAN, "wild": pr.EVaR(tail=0.5)}),
    pr.ByStage([pr.Wang(shift=0.5), AVAR]),
    0.3 * AVAR + 0.7 * pr.ChiSquared(radius=0.3),
    pr.WorstStopping(AVAR),
    pr.TimeAverage(pr.Entropic(aversion=0.5)),
    pr.ExponentialTradeOff(AVAR, gamma=0.1),
    MeanAndWorst(),
]


@pytest.mark.parametrize(
    ("seed", "measure"), list(enumerate(MEASURES)), ids=lambda one: repr(one)[:20]
)
def test_every_measure_finds_the_best_single_amount(seed, measure):
    tree = pr.Tree(random_frame(seed, depth=2, ties=False))
    plan = pr.Program(tree)
    amount = plan.variable("amount", low=-3, high=3)
    plan.require(amount == plan.previous(amount), where=LATER)
    cost = plan["x"] + cp.multiply(plan["y"], amount) + cp.abs(amount - plan["spot"])
    best = plan.minimize(cost, measure, discount=0.9)

    def risk(amount):
        paid = pl.col("x") + amount * pl.col("y") + (amount - pl.col("spot")).abs()
        return by_node(tree.risk(paid, measure, loss=True, flows=True, discount=0.9))["n0"]

    # A golden section of a convex function, stretched to reach the bounds.
    search = minimize_scalar(risk, bounds=(-3, 3), options={"xatol": 1e-9})
    assert best.risk == pytest.approx(min(search.fun, risk(-3), risk(3)), abs=2e-6)


@pytest.mark.parametrize("measure", [AVAR, pr.Entropic(aversion=0.4)], ids=repr)
def test_whole_numbers_agree_with_trying_them_all(measure):
    tree = pr.Tree(worked_frame().with_columns(x=pl.Series([0.5, -3, 1, 2, -1, -2, 0.2])))
    plan = pr.Program(tree)
    running = plan.variable("running", low=-0.5, high=1.5, integer=True)
    starts = cp.pos(running - plan.previous(running))
    best = plan.minimize(cp.multiply(plan["x"], running) + 1.5 * starts, measure)

    plans = np.array(list(itertools.product([0.0, 1.0], repeat=len(tree))))
    costs = {
        f"plan{number}": plan["x"] * on + 1.5 * np.maximum(on - plan.previous(on), 0)
        for number, on in enumerate(plans)
    }
    risks = tree.with_columns(**costs).risk(list(costs), measure, loss=True, flows=True).collect()
    risks = risks.select("^plan.*_risk$").to_numpy()
    chosen, before = best.frame["running"].to_numpy(), plan.previous(plans.T).T
    inherits_the_same = before == plan.previous(chosen)
    assert set(chosen) == {0, 1}
    assert best.frame["risk"].to_list() == pytest.approx(
        np.where(inherits_the_same.T, risks, np.inf).min(axis=1), abs=1e-6
    )


def regrets(tree, best, measure):
    """What solving again from each node would gain, with the state that it inherits."""
    rows = {row["node"]: row for row in best.frame.iter_rows(named=True)}
    gains = []
    for node, row in rows.items():
        if parent := rows.get(row["parent"]):
            plan, cost = store(tree.subtree(node), (parent["stock"], parent["buy"]))
            gains.append(row["risk"] - plan.minimize(cost, measure, consistent=False).risk)
    return np.array(gains)


@pytest.mark.parametrize("measure", [AVAR, pr.EVaR(tail=0.4)], ids=repr)
def test_solving_again_from_any_node_finds_nothing_better(measure):
    tree = store_tree(4, widest=3)
    assert tree.describe()["unreachable"].sum()
    plan, cost = store(tree)
    best, for_the_root = (plan.minimize(cost, measure, consistent=on) for on in (True, False))
    assert np.abs(regrets(tree, best, measure)).max() < 1e-5
    assert best.risk == pytest.approx(for_the_root.risk)
    assert (for_the_root.frame["risk"] - best.frame["risk"]).abs().max() > 0.1


def test_a_long_run_under_a_steep_discount_is_optimal_to_its_end():
    tree = pr.from_stages([[1.0]] * 24)
    plan = pr.Program(tree)
    best = plan.minimize(
        cp.abs(plan.variable("x", low=-1, high=99) - plan["stage"]), AVAR, discount=0.3
    )
    assert best.frame["x"].to_list() == pytest.approx(list(range(25)))


def test_a_requirement_across_branches_keeps_the_root_optimal():
    plan = pr.Program(pr.Tree(fan_frame([10, 4, 0], [0.2, 0.3, 0.5])))
    aid = plan.variable("aid", low=0)
    plan.require(cp.sum(aid) <= 3)
    # Aid does most good where the root's worst case does not look.
    best = plan.minimize(plan["x"] - cp.multiply([0, 1, 2, 3], aid), pr.WorstCase())
    assert best.risk == pytest.approx(7)
    assert best.frame["aid"].to_list() == pytest.approx([0, 3, 0, 0], abs=1e-6)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e9])
def test_a_free_position_is_found_in_any_unit(unit):
    """The mean alone would leave it unbounded."""
    plan = pr.Program(pr.Tree(fan_frame([1, -1], [0.6, 0.4])))
    held = plan.variable("held")
    plan.require(held <= 50 * unit, where=LATER)
    best = plan.minimize(
        -cp.multiply(plan["x"], plan.previous(held)), pr.Entropic(aversion=1 / unit)
    )
    assert best.risk / unit == pytest.approx(np.log(2 * np.sqrt(0.24)), abs=1e-7)
    assert best.frame["held"][0] / unit == pytest.approx(np.log(1.5) / 2, abs=1e-3)


def test_several_trees_are_solved_side_by_side():
    trees = [store_tree(seed, depth=2) for seed in (1, 2)]
    frames = (tree.frame.with_columns(book=book) for book, tree in enumerate(trees))
    plan, cost = store(pr.Tree(pl.concat(frames), by="book"))
    best = plan.minimize(cost, AVAR)
    alone = [store_optimum(tree.frame, lambda x, p, _: avar(x, p, 0.3)) for tree in trees]
    assert best.frame.filter(node="n0")["risk"].to_list() == pytest.approx(alone)
    with pytest.raises(pr.PolriskError, match="2 trees, each with a risk of its own"):
        _ = best.risk


def test_what_is_missing_on_an_impossible_branch_gives_null_there():
    frame = {
        "node": ["r", "a", "b", "b1", "b2", "b21"],
        "parent": [None, "r", "r", "b", "b", "b2"],
        "prob": [1, 1, 0, 0.5, 0.5, 0],
        "price": [1, 2, 3, None, 5, 6],
        "tail": [0.5, None, None, None, None, None],
    }
    plan = pr.Program(pr.Tree(frame))
    cost = cp.multiply(plan["price"], plan.variable("x", low=1, high=2))
    best = plan.minimize(cost, pr.AVaR(tail="tail"))
    assert best.frame["risk"].to_list() == [3, 2, None, None, None, 6]


def test_a_large_coefficient_does_not_switch_a_cost_off():
    plan = pr.Program(pr.Tree(fan_frame([1, 2], [0.5, 0.5])))
    on = plan.variable("on", low=0, high=1, integer=True)
    made, bought = plan.variable("made", low=0), plan.variable("bought", low=0)
    plan.require(made <= 1e8 * on, cp.maximum(made, 0) <= 1e9, made + bought >= plan["x"])
    best = plan.minimize(3 * on + 2 * bought, MEAN)
    assert (best.risk, best.frame["on"].to_list()) == (2.5, [0, 0, 1])


def test_whole_numbers_shared_across_branches_under_cuts():
    plan = pr.Program(pr.Tree(worked_frame()))
    aid = plan.variable("aid", low=0, high=2, integer=True)
    plan.require(cp.sum(aid[3:]) <= 3, aid[:3] == 0)
    measure = pr.Entropic(aversion=1)
    best = plan.minimize(plan["x"] - 3 * aid, measure)
    # This measure nests into itself, so the paths' totals are all that counts.
    totals, probs = np.array([8, 4, 2, -8]), [0.3, 0.3, 0.3, 0.1]
    choices = (aid for aid in itertools.product(range(3), repeat=4) if sum(aid) <= 3)
    least = min(np.log(probs @ np.exp(totals - 3 * np.array(aid))) for aid in choices)
    assert best.risk == pytest.approx(least)
