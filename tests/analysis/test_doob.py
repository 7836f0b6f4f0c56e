"""Föllmer and Penner's Theorem 4.5 (3) and (4), Lemma 6.2 and Theorem 6.3."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.distributions import comb_frame, law
from tests.support.reference import children_of
from tests.support.rows import every_row
from tests.support.trees import by_node, random_frame, worked_frame

AVERSION = 0.7
A, E = pr.AVaR(tail=0.5), pr.Entropic(aversion=AVERSION)
OPTIONS = [{}, {"flows": True, "discount": "level"}]


def with_model(frame, measure, value, **options):
    """The tree with the worst-case model of `value` in the column `q`."""
    q = pr.Tree(frame).dual(value, measure, **options).collect()["q"]
    return pr.Tree(frame.with_columns(q=q))


def drifts(result, column, under):
    """At each inner node that the model can step out of, the expected change of a column."""
    children = children_of(result)
    changes = []
    for row in result.iter_rows(named=True):
        if mass := sum(child[under] for child in children[row["node"]]):
            later = sum(child[under] * child[column] for child in children[row["node"]])
            changes.append(later / mass - row[column])
    return np.array(changes)


def assert_is_doob(result, under, tolerance):
    assert drifts(result, "supermartingale", under).max() < tolerance
    assert_allclose(drifts(result, "martingale", under), 0, atol=tolerance)
    assert_allclose(result["martingale"], result["supermartingale"] + result["compensator"])
    by_parent = result.group_by("parent").agg(pl.col("compensator").n_unique())
    assert (by_parent["compensator"] == 1).all()
    assert by_node(result, "compensator")["n0"] == 0


@every_row(lambda row: row.convex)
def test_risk_plus_penalty_is_a_supermartingale(row):
    options, tolerance = OPTIONS[1], max(1e-6, 100 * row.tolerance)
    tree = with_model(random_frame(1, widest=2), row.measure, "y", **options)
    assert_is_doob(tree.doob("x", row.measure, "q", **options).collect(), "q", tolerance)
    own = tree.doob("y", row.measure, "q", **options).collect()
    assert_allclose(own["compensator"], 0, atol=tolerance)


@every_row(lambda row: row.convex)
def test_penalties_add_up_over_time(row):
    frame = random_frame(2, widest=2)
    tree = with_model(frame, row.measure, "y")
    whole = by_node(tree.doob("x", row.measure, "q"), "penalty")
    near = by_node(tree.penalty(row.measure, "q", steps=2), "penalty")
    # Leaves are paid their loss, which must be their penalty of zero.
    children = children_of(tree.frame.with_columns(x=0.0))
    for node in tree.frame.iter_rows(named=True):
        later = sum(loss * q for _, loss, q in law(children, node, prob="q", until=(2, whole)))
        assert whole[node["node"]] == pytest.approx(near[node["node"]] + later, abs=1e-8)


@pytest.mark.parametrize(
    "measure",
    [pr.WorstStopping(A), pr.WeightedAverage(E, gamma=0.8), pr.ExponentialTradeOff(E, gamma=1)],
    ids=repr,
)
@pytest.mark.parametrize("options", OPTIONS)
def test_under_a_path_measure_too(measure, options):
    tree = with_model(random_frame(3, zeros=False), measure, "y", **options)
    assert_is_doob(tree.doob("x", measure, "q", **options).collect(), "q", 1e-8)
    own = tree.doob("y", measure, "q", **options).collect()
    assert_allclose(own["compensator"], 0, atol=1e-8)


@pytest.mark.parametrize("measure", [E, pr.Static(E)], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_the_entropic_penalty_and_compensator(measure, seed):
    frame = random_frame(seed)
    children, rows = children_of(frame), frame.rows(named=True)
    penalty, growth = {}, {}
    for row in rows:
        pairs = list(zip(law(children, row), law(children, row, prob="model"), strict=True))
        penalty[row["node"]] = sum(q * np.log(q / p) for (*_, p), (*_, q) in pairs) / AVERSION
        outcomes = law(children, row) or [(row, -row["x"], 1)]
        growth[row["node"]] = sum(p * np.exp(AVERSION * loss) for _, loss, p in outcomes)
    tilted = {r["node"]: r["prob"] * growth[r["node"]] / growth.get(r["parent"], 1) for r in rows}
    compensator, order = {"n0": 0.0}, ["n0"]
    for node in order:
        steps = [(child["model"], tilted[child["node"]]) for child in children[node]]
        entropy = sum(q * np.log(q / p) for q, p in steps if q)
        for child in children[node]:
            compensator[child["node"]] = compensator[node] + entropy / AVERSION
            order.append(child["node"])

    tree = pr.Tree(frame.with_columns(tilted=pl.Series(tilted.values())))
    result = tree.doob("x", measure, "model").collect()
    assert by_node(result, "penalty") == pytest.approx(penalty)
    assert by_node(result, "compensator") == pytest.approx(compensator)
    assert_allclose(result["supermartingale"], result["risk"] + result["penalty"])
    assert_allclose(tree.doob("x", measure, "tilted").collect()["compensator"], 0, atol=1e-12)
    for other in (None, "model", "model2"):
        assert tree.doob("x", measure, other).collect()["compensator"].max() > 0.01


def test_the_compensator_of_static_avar_falls():
    # Against the table, this model weighs no leaf more than twice, at the root or later.
    model = pl.Series([1, 0.5, 0.5, 0.5, 0.5, 0.6, 0.4], dtype=pl.Float64)
    tree = pr.Tree(worked_frame().with_columns(q=model))
    result = tree.doob("x", pr.Static(A), "q").collect()
    assert result["penalty"].to_list() == [0] * 7
    assert by_node(result, "compensator")["u"] == pytest.approx(-0.2 - (0.5 * -1 + 0.5 * 1))
    assert by_node(tree.doob("x", A, "q"), "compensator")["u"] == pytest.approx(0.6)


def test_the_worst_models_penalty_tells_mixtures_from_pastings():
    tree = pr.Tree(random_frame(4, zeros=False, early=False))
    tree = pr.Tree(tree.paste("model", "model2", at=["n1"]))
    ends = [pr.Tree(tree.frame, prob=m).structure().collect() for m in ("model", "model2")]
    tree = tree.with_columns(mixed=0.3 * ends[0]["path_prob"] + 0.7 * ends[1]["path_prob"])
    measure = pr.WorstModel(["model", "model2"])
    assert set(by_node(tree.doob("x", measure, "mixed"), "penalty").values()) == {0}
    penalties = by_node(tree.doob("x", measure, "pasted"), "penalty")
    assert {node: cost for node, cost in penalties.items() if cost} == {"n0": np.inf}


def test_an_excluded_model_has_an_infinite_value():
    model = pl.Series([1, 0.6, 0.4, 0.5, 0.5, 0.1, 0.9], dtype=pl.Float64)
    result = pr.Tree(worked_frame().with_columns(q=model)).doob("x", A, "q").collect()
    assert result["supermartingale"][:3].to_list() == [np.inf, -1, np.inf]
    assert result["compensator"].to_list() == pytest.approx([0, 0.8, 0.8, 2.8, 2.8, np.inf, np.inf])


def test_the_tables_own_model_is_free_however_deep():
    tree = pr.Tree(comb_frame(100, onward=1e-4))
    for generator in (pr.Expectation(), E):
        result = tree.doob("node", pr.Static(generator)).collect()
        assert_allclose(result["penalty"], 0, atol=1e-12)


@pytest.mark.parametrize("measure", [pr.VaR(tail=0.1), pr.Static(pr.VaR(tail=0.1))], ids=repr)
def test_needs_a_convex_measure(measure):
    with pytest.raises(pr.MeasureError, match="not convex"):
        pr.Tree(worked_frame()).doob("x", measure)
