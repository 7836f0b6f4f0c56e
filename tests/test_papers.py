"""The results of the three papers that no other test covers, and the page that maps them all.

CK is Cheridito and Kupper, FP is Föllmer and Penner, and SV is Salazar Vargas.
"""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import polrisk as pr
from tests.support.distributions import binary_frame, law
from tests.support.path_measures import dual_value
from tests.support.reference import children_of
from tests.support.trees import by_node, random_frame, worked_frame

PAGE = Path(__file__).parents[1] / "docs" / "papers.md"
A, E, X, Y = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.7), pl.col("x"), pl.col("y")
COHERENT = [A, pr.EVaR(tail=0.5), pr.Wang(shift=0.5), pr.ChiSquared(radius=0.25)]
CONVEX = [*COHERENT, E, 0.5 * A + 0.5 * E]


def full_tree(seed):
    """Three steps on every path, all of them possible."""
    return pr.Tree(pr.Tree(random_frame(seed, widest=3, zeros=False, early=False)).structure())


def risks(tree, value, measure):
    return tree.risk(value, measure).collect()["risk"]


def from_stage(tree, stage, column):
    """For each node at or after a stage, the column at its ancestor there."""
    at = dict(zip(tree.frame["node"], column, strict=True))
    for node, parent, depth in tree.frame.sort("depth")["node", "parent", "depth"].rows():
        if depth > stage:
            at[node] = at[parent]
    return pl.lit(pl.Series([at[node] for node in tree.frame["node"]]))


def root_mean(tree, value, model):
    frame = tree.frame.with_columns(x=value)
    children = children_of(frame)
    return -sum(loss * q for _, loss, q in law(children, children[None][0], prob=model))


def test_the_page_names_tests_that_exist():
    cited = re.findall(r"\[`([\w:]+)`\]\((\.\./tests/[\w/]+\.py)\)", PAGE.read_text("utf-8"))
    assert len(cited) == PAGE.read_text("utf-8").count("test_") - len(cited)
    for name, path in cited:
        source = (PAGE.parent / path).read_text("utf-8")
        assert re.search(rf"^ *def {name}\(", source, re.MULTILINE), f"{path} has no {name}"


def test_the_page_names_functions_that_exist():
    text = PAGE.read_text("utf-8")
    for owner, prefix in [(pr, "pr"), (pr.Tree, "tree")]:
        names = re.findall(rf"`{prefix}\.(\w+)", text)
        assert names
        assert [name for name in names if not hasattr(owner, name)] == []


@pytest.mark.parametrize("measure", [A, E, pr.VaR(tail=0.3), pr.WorstStopping(E)], ids=repr)
def test_risk_is_continuous(measure):
    """CK Lemma 3.6, and FP Theorem 2.3 (4) and (5): no risk moves further than the position."""
    tree = full_tree(1)
    for size in (1, 1e-3, 1e-6):
        moved = risks(tree, X + size * Y.sin(), measure) - risks(tree, X, measure)
        assert moved.abs().max() <= size + 1e-12


@pytest.mark.parametrize("measure", COHERENT, ids=repr)
def test_a_coherent_penalty_is_zero_or_infinite(measure):
    """FP Corollary 2.5 and Remark 5.6."""
    tree = full_tree(2)
    tree = tree.with_columns(far=pl.col("model") ** 9 / (pl.col("model") ** 9).sum().over("parent"))
    assert set(tree.penalty(measure, "far").collect()["penalty"]) == {0, np.inf}
    assert set(tree.penalty(measure, "prob").collect()["penalty"]) == {0}


@pytest.mark.parametrize("measure", [A, E], ids=repr)
@pytest.mark.parametrize("stage", [0, 1, 2])
def test_the_penalty_is_the_worst_mean_of_an_acceptable_position(measure, stage):
    """FP Lemma 2.6 and Remark 2.7. The position whose worst model it is attains the bound."""
    tree = full_tree(3)
    tree = tree.with_columns(q=tree.dual("x", measure).collect()["q"])
    penalty = tree.penalty(measure, "q").collect()["penalty"]
    bound = root_mean(tree, from_stage(tree, stage, penalty), "q")

    def expected_loss(value):
        return -root_mean(tree, value + from_stage(tree, stage, risks(tree, value, measure)), "q")

    assert expected_loss(X) == pytest.approx(bound, abs=1e-12)
    for other in (Y, X + 0.1 * Y, 2 * X):
        assert expected_loss(other) <= bound + 1e-12


def test_the_penalty_of_a_pasting_is_that_of_its_parts():
    """FP Lemma 3.3."""
    tree = pr.Tree(full_tree(4).paste("prob", "model", "model2", at=["n1"]))
    pasted, inside, outside = (
        by_node(tree.penalty(E, model), "penalty") for model in ("pasted", "model", "model2")
    )
    for node in tree.frame.filter(depth=1)["node"]:
        assert inside[node] != outside[node]
        assert pasted[node] == pytest.approx((inside if node == "n1" else outside)[node])


@pytest.mark.parametrize("measure", [A, pr.WorstCase(), pr.ChiSquared(radius=4)], ids=repr)
def test_models_that_exclude_nothing_come_as_close_as_wanted(measure):
    """FP Lemma 3.5 and Corollary 3.6."""
    tree = full_tree(5)
    worst = tree.dual("x", measure).collect()
    equivalent = tree.sensitivity(measure).collect()["equivalent"].fill_null(1)
    assert worst["q"].min() == 0
    for share in (1e-3, 1e-6):
        model = (1 - share) * worst["q"] + share * equivalent
        assert model.min() > 0
        reached = dual_value(tree.with_columns(q=model).penalty(measure, "q").collect())
        assert reached == pytest.approx(by_node(worst), abs=50 * share)


def test_a_sensitive_root_makes_every_node_sensitive():
    """FP Proposition 4.4, on every way to allow a loss at the two last steps' second children."""
    for room, sensitive in [((0, 0), True), ((0, 1), False), ((1, 0), False), ((1, 1), False)]:
        frame = worked_frame().with_columns(room=pl.Series([0, 0, 0, 0, room[0], 0, room[1]]))
        found = by_node(pr.Tree(frame).sensitivity(pr.WorstCase(allowance="room")), "sensitive")
        assert (found["r"], found["u"], found["d"]) == (sensitive, not room[0], not room[1])


@pytest.mark.parametrize("seed", range(3))
def test_the_recursive_risk_is_the_least_capital_that_splits_into_acceptable_parts(seed):
    """FP Lemma 4.6, as a linear programme in the capital and the part known after one step."""
    frame, models = full_tree(seed).frame, ["model", "model2"]
    children = children_of(frame)
    first = children["n0"]
    rows, bounds = [], []
    for model in models:
        rows.append([0, *(-node[model] for node in first)])
        bounds.append(0)
        for node in first:
            rows.append([-1, *(other is node for other in first)])
            bounds.append(-sum(loss * q for _, loss, q in law(children, node, prob=model)))
    least = linprog([1] + [0] * len(first), rows, bounds, bounds=(None, None)).fun
    result = pr.Tree(frame).consistency("x", pr.WorstModel(models))
    assert by_node(result, "recursive_risk")["n0"] == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize(
    ("measure", "weakly_consistent"),
    [(E, True), (pr.Static(pr.Entropic(aversion=[0.5, 2])), True), (pr.Static(A), False)],
    ids=repr,
)
def test_the_penalty_is_expected_to_fall_under_weak_consistency(measure, weakly_consistent):
    """FP Remark 4.8 and Proposition 4.10. The model weighs `ud` thrice given u, but rarely u."""
    frame = worked_frame().with_columns(
        prob=pl.Series([1.0, 0.5, 0.5, 0.9, 0.1, 0.5, 0.5]),
        q=pl.Series([1.0, 0.2, 0.8, 0.7, 0.3, 0.5, 0.5]),
        x=pl.Series([0, 0, 0, 3, -10, 1, 1]),
    )
    tree = pr.Tree(frame)
    penalty = by_node(tree.doob("x", measure, "q"), "penalty")
    assert (0.2 * penalty["u"] + 0.8 * penalty["d"] <= penalty["r"]) == weakly_consistent
    verdicts = tree.consistency("x", measure).collect()["weakly_consistent"]
    assert verdicts.all() == weakly_consistent


@pytest.mark.parametrize("generator", CONVEX, ids=repr)
def test_a_conditional_mean_is_no_riskier(generator):
    """FP Remark 5.8, which is the condition of Lemma 5.7."""
    tree = full_tree(6)
    mean = tree.expectation("x").collect()["expectation"]
    by_stage = [
        by_node(tree.risk(from_stage(tree, stage, mean), pr.Static(generator)))["n0"]
        for stage in range(4)
    ]
    assert by_stage == sorted(by_stage)
    assert by_stage[0] < by_stage[-1]


def test_relative_entropy_plus_its_compensator_is_a_martingale():
    """FP Lemma 6.4. Each step has the same entropy, so the martingale is constant."""
    depth, step = 4, 0.6 * np.log(1.2) + 0.4 * np.log(0.8)
    frame = binary_frame(depth).with_columns(q=0.4 + 0.2 * (pl.col("node") % 2))
    tree = pr.Tree(pr.Tree(frame).structure())
    result = tree.doob(pl.lit(0.0), pr.Entropic(aversion=1), "q").collect()
    assert_allclose(result["supermartingale"], step * (depth - result["depth"]), atol=1e-14)
    assert_allclose(result["compensator"], step * result["depth"], atol=1e-14)
    assert_allclose(result["martingale"], step * depth)


@pytest.mark.parametrize("measure", CONVEX, ids=repr)
def test_no_measure_exceeds_the_worst_case_whose_models_are_all_free(measure):
    """SV 2.3.1."""
    tree = full_tree(7)
    assert (risks(tree, X, measure) <= risks(tree, X, pr.WorstCase()) + 1e-12).all()
    assert set(tree.penalty(pr.WorstCase(), "model").collect()["penalty"]) == {0}


@pytest.mark.parametrize("measure", [E, pr.Static(A)], ids=repr)
def test_the_last_stage_accepts_exactly_what_has_no_loss(measure):
    """FP Theorem 5.4 (1), on a finite horizon."""
    leaves = full_tree(3).acceptable("x", measure).filter("is_leaf").collect()
    assert leaves["acceptable"].to_list() == (leaves["x"] >= 0).to_list()


@pytest.mark.parametrize("percent", [5, 30, 47, 100])
def test_avar_is_the_mean_of_var_over_smaller_tails(percent):
    """SV Definition 14. VaR is constant between whole percents, so the midpoint rule is exact."""
    values, probs = [-5, -4, -6, -2], [0.1, 0.2, 0.3, 0.4]
    levels = (np.arange(percent) + 0.5) / 100
    mean = np.mean([pr.VaR(tail=level).of(values, probs) for level in levels])
    assert pr.AVaR(tail=percent / 100).of(values, probs) == pytest.approx(mean)
