"""Penalty functions that read columns, and those of models that may lose mass."""

import pickle

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import kl_div, rel_entr

import polrisk as pr
from polrisk.cli.parse_measure import parse_measure
from tests.support.reference import children_of
from tests.support.trees import by_node, random_frame, worked_frame

FRAME = random_frame(2, depth=2, widest=3)


def entropy(q, p, aversion):
    return rel_entr(q, p).sum() / aversion


def squares(q, p):
    return 4 * ((q - 0.8 * p) ** 2).sum()


def assert_same_dual(measure, known, frame=FRAME, **options):
    found, expected = (pr.Tree(frame).dual("x", m, **options).collect() for m in (measure, known))
    assert_allclose(found["risk"], expected["risk"], atol=1e-9)
    for name in ("q", "penalty"):
        assert_allclose(found[name], expected[name], atol=1e-5)


@pytest.mark.parametrize("aversion", ["level", [0.3, 2], pl.col("level") * 2], ids=str)
def test_a_penalty_reads_its_node(aversion):
    measure, known = pr.FromPenalty(entropy, columns=[aversion]), pr.Entropic(aversion=aversion)
    assert_same_dual(measure, known)
    assert_same_dual(pr.Static(measure), pr.Static(known))
    priced = (pr.Tree(FRAME).penalty(m, "model").collect()["penalty"] for m in (measure, known))
    assert_allclose(*priced, atol=1e-12)


def test_nodes_with_equal_probabilities_keep_their_own_columns():
    frame = worked_frame().with_columns(
        prob=0.5, level=pl.Series([1, 0.2, 3.0, 0, 0, 0, 0], dtype=float)
    )
    assert_same_dual(pr.FromPenalty(entropy, columns="level"), pr.Entropic(aversion="level"), frame)


def test_a_penalty_reads_its_children_in_the_command_too():
    formula = "lambda q, p, a, m: sum(rel_entr(q, m)) / a"
    text = f"FromPenalty({formula}, columns=[0.5], child_columns=['model'])"
    risk = pr.Tree(FRAME).risk("x", parse_measure(text)).collect()["risk"]
    under_model = pr.Tree(FRAME, prob="model").risk("x", pr.Entropic(aversion=0.5))
    assert_allclose(risk, under_model.collect()["risk"], atol=1e-9)


def test_a_missing_argument_or_column_is_explained():
    tree = pr.Tree(worked_frame())
    with pytest.raises(pr.MeasureError, match=r"called as fn\(q, p, \*columns"):
        tree.risk("x", pr.FromPenalty(squares, columns=["x"])).collect()
    with pytest.raises(pr.MeasureError, match="no column 'level'"):
        tree.risk("x", pr.FromPenalty(entropy, columns=["level"]))


@pytest.mark.parametrize("flows", [False, True])
def test_the_penalty_of_example_3_11_gives_its_measure(flows):
    def penalty(q, p, gamma):
        mass = q.sum()
        return rel_entr(q, mass * p).sum() / 0.7 + kl_div(max(1 - mass, 0) / gamma, mass)

    known = pr.ExponentialTradeOff(pr.Entropic(aversion=0.7), gamma="level")
    measure = pr.FromPathPenalty(penalty, columns=["level"])
    assert_same_dual(measure, known, flows=flows, discount=0.9)
    model = 0.9 * pl.col("model")
    priced = (pr.Tree(FRAME).penalty(m, model).collect()["penalty"] for m in (measure, known))
    assert_allclose(*priced, atol=1e-12)


def test_bounds_on_the_mass_that_goes_on_give_the_worst_time_to_stop():
    capped = pr.FromPathPenalty(lambda q, p: 0 if (q <= q.sum() * p / 0.5).all() else np.inf)
    risks = pr.Tree(worked_frame()).risk("x", capped).collect()["risk"]
    assert risks[:3].to_list() == pytest.approx([1.4, -1, 2], abs=1e-8)


def test_a_path_penalty_matches_one_convex_programme_over_the_whole_tree():
    """CK (3.4), in the masses that reach each node."""
    children = children_of(FRAME)

    def value(row, mass, rules):
        if not (onward := [child for child in children[row["node"]] if child["prob"] > 0]):
            return -row["x"] * mass
        flow, p = cp.Variable(len(onward), nonneg=True), np.array([c["prob"] for c in onward])
        rules.append(cp.sum(flow) <= mass)
        later = sum(value(child, flow[n], rules) for n, child in enumerate(onward))
        penalty = 4 * cp.quad_over_lin(flow - 0.8 * p * mass, mass)
        return later - row["x"] * (mass - cp.sum(flow)) - penalty

    rules = []
    best = cp.Problem(cp.Maximize(value(children[None][0], 1.0, rules)), rules).solve()
    dual = pr.Tree(FRAME).dual("x", pr.FromPathPenalty(squares)).collect()
    assert by_node(dual)["n0"] == pytest.approx(best, abs=1e-6)
    shares = pr.Tree(FRAME).contributions(["x"], pr.FromPathPenalty(squares)).collect()
    assert_allclose(shares["x_contribution"] - shares["penalty"], shares["risk"], atol=1e-9)


def test_a_fixed_sum_is_refused_with_advice():
    fixed = pr.FromPathPenalty(lambda q, p: 0 if abs(q.sum() - 1) < 1e-12 else np.inf)
    with pytest.raises(pr.MeasureError, match=r"too thin.*use FromPenalty"):
        pr.Tree(worked_frame()).risk("x", fixed).collect()


def test_they_are_values():
    for measure in (pr.FromPathPenalty(squares), pr.FromPenalty(entropy, columns=["a"])):
        assert pickle.loads(pickle.dumps(measure)) == measure
    assert repr(measure) == "FromPenalty(entropy, columns=['a'])"
