"""Duals of Static and WorstModel, against programmes on laws that are found path by path."""

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import polrisk as pr
from tests.support.distributions import (
    assert_same_by_origin,
    comb_frame,
    lattice_and_tree,
    law,
    reads_steps,
    static_risks,
    two_books,
)
from tests.support.reference import children_of, mean
from tests.support.rows import every_row
from tests.support.trees import by_node, random_frame, worked_frame

A, E, X, Y = pr.AVaR(tail=0.3), pr.Entropic(aversion=0.7), pl.col("x"), pl.col("y")
MODELS, COSTS = ["prob", "model", "model2"], [0, 0.05, 0.2]
OPTIONS = [{}, {"flows": True, "discount": "level"}]
WHOLE = [pr.Static(A), pr.Static(E), pr.WorstModel(MODELS), pr.WorstModel(MODELS, COSTS)]


def root_law(frame, prob="prob", **options):
    """The root's losses, with its own flow, and their probabilities."""
    children = children_of(frame)
    root = children[None][0]
    _, loss, chance = zip(*law(children, root, prob=prob, **options), strict=True)
    return np.array(loss) - (root["x"] if options.get("flows") else 0), np.array(chance)


def test_the_worked_tree():
    dual = pr.Tree(worked_frame()).dual("x", pr.Static(pr.AVaR(tail=0.5))).collect()
    # The worst half is dd with 0.1, ud with 0.3, and 0.1 of du.
    assert dual["q"].to_list() == pytest.approx([1, 0.6, 0.4, 0, 1, 0.5, 0.5])
    assert dual["density"].to_list() == pytest.approx([1, 1, 1, 0, 2, 2 / 3, 2])
    assert dual["risk"][:3].to_list() == pytest.approx([-0.2, -1, 1])
    assert dual["step_penalty"].to_list() == [None] * 3 + [0] * 4
    assert dual["penalty"].to_list() == [0] * 7


def assert_no_gap(measure, options, tolerance=1e-9, seed=2):
    frame = random_frame(seed, widest=3)
    dual = pr.Tree(frame).dual("x", measure, **options).collect()
    risk = by_node(pr.Tree(frame).risk("x", measure, **options))
    assert by_node(dual) == pytest.approx(risk, abs=tolerance)
    loss, q = root_law(dual, "q", **options)
    penalty = by_node(dual, "penalty")["n0"]
    assert q @ loss - penalty == pytest.approx(risk["n0"], abs=tolerance)
    return dual


@every_row(lambda row: row.convex and not reads_steps(row.measure))
def test_no_duality_gap(row):
    assert_no_gap(pr.Static(row.measure), OPTIONS[1], max(row.tolerance, 1e-9))


@pytest.mark.parametrize("measure", WHOLE, ids=repr)
@pytest.mark.parametrize("options", OPTIONS)
def test_the_roots_model_has_its_minimal_penalty(measure, options):
    dual = assert_no_gap(measure, options)
    priced = pr.Tree(dual.select(*MODELS, "node", "parent", "q")).penalty(measure, "q")
    assert by_node(priced, "penalty")["n0"] == pytest.approx(by_node(dual, "penalty")["n0"])


@pytest.mark.parametrize("options", OPTIONS)
def test_avar_matches_a_linear_programme(options):
    frame = random_frame(4, ties=False)
    loss, p = root_law(frame, **options)
    best = linprog(-loss, A_eq=[np.ones(len(p))], b_eq=[1], bounds=np.c_[0 * p, p / 0.3])
    dual = pr.Tree(frame).dual("x", pr.Static(A), **options).collect()
    assert by_node(dual)["n0"] == pytest.approx(-best.fun, abs=1e-9)
    assert_allclose(root_law(dual, "q", **options)[1], best.x, atol=1e-9)


def test_a_mixture_matches_a_convex_programme():
    frame = random_frame(4, ties=False)
    loss, p = root_law(frame)
    first, second = cp.Variable((2, len(p)), nonneg=True)
    penalty = cp.sum(cp.rel_entr(second, p)) / 0.7 / 2
    rules = [cp.sum(first) == 1, cp.sum(second) == 1, first <= p / 0.3]
    best = cp.Problem(cp.Maximize((first + second) @ loss / 2 - penalty), rules).solve()
    dual = pr.Tree(frame).dual("x", pr.Static(0.5 * A + 0.5 * E)).collect()
    assert by_node(dual)["n0"] == pytest.approx(best, abs=1e-6)
    assert by_node(dual, "penalty")["n0"] == pytest.approx(penalty.value, abs=1e-4)
    assert_allclose(root_law(dual, "q")[1], (first + second).value / 2, atol=1e-4)


@pytest.mark.parametrize("options", OPTIONS)
def test_listed_models_pay_their_penalty_once(options):
    frame = random_frame(3).with_columns(cost=pl.col("level") / 4)
    means = [static_risks(frame, lambda x, p, at: mean(x, p), prob=m, **options) for m in MODELS]
    inner, cost = set(frame["parent"]), by_node(frame, "cost")
    expected = {
        node: max(
            one[node] - c * (node in inner)
            for one, c in zip(means, [0.1, 0, cost[node]], strict=True)
        )
        for node in cost
    }
    measure = pr.WorstModel(MODELS, penalties=[0.1, 0, "cost"])
    assert by_node(pr.Tree(frame).risk("x", measure, **options)) == pytest.approx(expected)
    dual = assert_no_gap(pr.WorstModel(MODELS, COSTS), options, seed=3)
    assert dual["penalty"].max() > 0


def test_tied_models_are_mixed_as_wholes():
    frame = worked_frame().with_columns(
        x=pl.Series([0, 0, 0, 1, -1, 1, -1]),
        a=pl.Series([1, 0.75, 0.25, 1, 0, 0, 1.0], strict=False),
        b=pl.Series([1, 0.25, 0.75, 0, 1, 1, 0.0], strict=False),
    )
    q = pr.Tree(frame).dual("x", pr.WorstModel(["a", "b"])).collect()["q"]
    assert q.to_list() == pytest.approx([1, 0.5, 0.5, 0.75, 0.25, 0.75, 0.25])


PATHS = [
    pr.Static(pr.WorstStopping(A)),
    pr.Static(pr.TimeAverage(E)),
    pr.Static(pr.ExponentialTradeOff(A, gamma="level")),
]


@pytest.mark.parametrize("measure", WHOLE + PATHS, ids=repr)
@pytest.mark.parametrize("options", OPTIONS)
def test_contributions_are_derivatives_and_add_up_at_every_node(measure, options):
    tree, step = pr.Tree(random_frame(5, ties=False)), 1e-6
    shares = tree.contributions(["x", "y"], measure, **options).collect()

    def risk(value):
        return tree.risk(value, measure, **options).collect()["risk"]

    total = shares["x_contribution"] + shares["y_contribution"] - shares["penalty"]
    assert_allclose(total, risk(X + Y), atol=1e-9)
    assert_allclose(shares["risk"], risk(X + Y), atol=1e-9)
    for name, part in {"x": X, "y": Y}.items():
        slope = (risk(X + Y + step * part) - risk(X + Y - step * part)) / (2 * step)
        assert_allclose(shares[f"{name}_contribution"], slope, atol=1e-7)


def test_static_entropic_has_the_nested_dual():
    tree = pr.Tree(two_books(random_frame(0), random_frame(1, depth=2)), by="book")
    static, nested = (tree.dual("x", m, flows=True).collect() for m in (pr.Static(E), E))
    possible = nested["density"].is_not_null()
    for name in ("risk", "q", "density", "penalty"):
        assert_allclose(static[name].filter(possible), nested[name].filter(possible), atol=1e-12)


def test_the_model_finds_a_path_too_unlikely_for_floating_point():
    frame = comb_frame(200, onward=1e-4).with_columns(x=(pl.col("node") == 200) * -9.0)
    dual = pr.Tree(frame).dual("x", pr.Static(pr.WorstCase())).collect()
    assert dual["q"].to_list() == [1] * 201 + [0] * 200


@pytest.mark.parametrize("measure", [pr.Static(A), pr.WorstModel(["prob"]), PATHS[0]], ids=repr)
def test_gaps_are_named_unless_on_an_impossible_branch(measure):
    frame = worked_frame().with_columns(y=pl.Series([0, 0, 0, 5, 5, 4, None]))
    with pytest.raises(pr.TreeError, match=r"'y' is null.*1 row \('dd'\)"):
        pr.Tree(frame).contributions(["x", "y"], measure).collect()
    tree = pr.Tree(frame.with_columns(prob=pl.Series([1, 1, 0, 0.5, 0.5, 0.75, 0.25], dtype=float)))
    for result in (tree.dual("y", measure), tree.contributions(["x", "y"], measure)):
        assert by_node(result)["d"] is None
        assert by_node(result, "penalty")["d"] is None
        assert by_node(result, "penalty")["r"] == 0


def test_a_lone_root():
    tree = pr.Tree({"node": [1], "parent": [None], "prob": [1], "x": [3]})
    for measure in (pr.Static(A), pr.WorstModel(["prob"]), PATHS[0]):
        assert tree.dual("x", measure).collect().row(0)[4:] == (-3, 1, 1, 0, 0)


@pytest.mark.parametrize(
    "measure", [pr.Static(A), pr.Static(E), pr.WorstModel(["prob", "tilted"], [0, 0.01])], ids=repr
)
def test_a_lattice_equals_its_tree(measure):
    lattice, tree = lattice_and_tree()
    on_tree = tree.dual("x", measure, discount=0.9)
    by_nodes = lattice.dual("x", measure, discount=0.9, per="node")
    assert_same_by_origin(by_nodes, on_tree, ["risk", "penalty"])
    shares = (one.contributions(["x", "price"], measure) for one in (lattice, tree))
    assert_same_by_origin(*shares, ["risk", "x_contribution", "price_contribution", "penalty"])
    q = lattice.dual("x", measure, discount=0.9).collect()["q"]
    unrolled = lattice.with_edge_columns(worst=q).to_tree().frame["worst"]
    assert_allclose(unrolled[1:], on_tree.collect()["q"][1:], atol=1e-12)


def test_roots_that_share_nodes_have_no_one_model():
    lattice = pr.Lattice({"parent": [0, 0, 1, 1], "node": [2, 3, 2, 3]}, prob=None)
    with pytest.raises(pr.TreeError, match="roots share nodes"):
        lattice.dual("node", pr.Static(A)).collect()
    assert by_node(lattice.dual("node", pr.Static(A), per="node"))[1] == pytest.approx(-2)
