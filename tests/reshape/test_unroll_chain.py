"""A chain that is written out gives the chain's own numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.lattices import random_chain

A = pr.AVaR(tail=0.5)
ENDS_EARLY = pr.MarkovChain(
    {"parent": ["a"], "node": ["b"], "prob": [1]}, {"node": ["a", "b"], "x": [0, 12]}
)


@pytest.mark.parametrize("start", [None, "a", ["a", "b"]])
@pytest.mark.parametrize("form", ["to_tree", "to_lattice"])
def test_the_horizon_stays_where_every_path_ends_sooner(form, start):
    model, average = getattr(ENDS_EARLY, form)(3, start=start), pr.TimeAverage(A)
    assert ENDS_EARLY.risk("x", average, horizon=3).collect()["risk"][0] == -9
    assert model.risk("x", average).collect()["risk"][0] == -9
    assert model.risk("x", average, engine="polars").collect()["risk"][0] == -9
    for discounts in ([0.5, 0.9, 0.9], [0.5]):
        assert model.risk("x", A, discount=discounts).collect()["risk"][0] == -6


def test_the_horizon_is_saved(tmp_path):
    path, average = tmp_path / "tree.csv", pr.TimeAverage(A)
    pr.write_table(ENDS_EARLY.to_tree(3, start="a").frame, path)
    assert pr.read_tree(path).risk("x", average).collect()["risk"][0] == -9
    lattice = ENDS_EARLY.to_lattice(3, start="a")
    assert pr.Lattice(lattice.edges, lattice.nodes).risk("x", average).collect()["risk"][0] == -9
    with pytest.raises(pr.PolriskError, match="at least 1, at every root"):
        lattice.with_columns(steps_to_horizon=0).risk("x", average).collect()


def test_the_horizon_is_kept_where_only_one_start_ends_sooner():
    edges = {"parent": ["a", "c"], "node": ["b", "c"], "prob": [1, 1]}
    chain = pr.MarkovChain(edges, {"node": ["a", "b", "c"], "x": [0, 12, 1]})
    assert chain.to_tree(3).risk("x", pr.TimeAverage(A)).collect()["risk"][0] == -9
    assert "steps_to_horizon" not in chain.to_tree(3, start="c").frame


def test_the_horizon_outlasts_changes():
    lattice, certain = ENDS_EARLY.to_lattice(3, start="a"), pl.col("prob") * 100
    for model in (
        lattice.to_tree(),
        lattice.with_edge_columns(certain),
        lattice.to_tree().with_columns(certain).rename({"state": "name"}),
        ENDS_EARLY.to_tree(3, start={"a": 1}).subtree(1),
    ):
        assert model.risk("x", pr.TimeAverage(A)).collect()["risk"][0] == -9


@pytest.mark.parametrize("start", [None, "s1", ["s0", "s2"], {"s0": 0.25, "s1": 0.75}])
@pytest.mark.parametrize("value", ["x", "r"])
@pytest.mark.parametrize("seed", [0, 1])
def test_every_kind_of_start_and_flow(start, value, seed):
    edges, states = random_chain(seed, ends=True)
    edges = edges.with_columns(r=np.random.default_rng(seed).normal(size=edges.height))
    chain, options = pr.MarkovChain(edges, states), {"flows": True, "discount": 0.9}
    for measure in (pr.Entropic(aversion=0.5), pr.TimeAverage(A)):
        by_state = chain.risk(value, measure, horizon=3, **options).collect()
        expected = {(state, t): risk for state, t, risk in by_state["node", "stage", "risk"].rows()}
        for model in (chain.to_tree(3, start=start), chain.to_lattice(3, start=start)):
            found = model.risk(value, measure, **options).filter(pl.col("stage") >= 0).collect()
            assert_allclose(
                found["risk"], [expected[key] for key in found["state", "stage"].rows()]
            )


@pytest.mark.parametrize(
    "start", [{0: 0.75, 1: 0.25}, {1: 25, 0: 75}, pd.Series([0.25, 0.75], index=[1, 0])]
)
def test_an_uncertain_first_state(start):
    chain = pr.MarkovChain([[0.75, 0.25], [0.5, 0.5]], {"cost": [0, 8]})
    tree = chain.to_tree(2, start=start)
    assert tree.frame["parent", "prob", "stage", "state"].rows()[:3] == [
        (None, 1, -1, None),
        (0, 0.75, 0, 0),
        (0, 0.25, 0, 1),
    ]
    # The two states have the risks 10 and 24.
    for model in (tree, chain.to_lattice(2, start=start)):
        assert model.risk("cost", A, loss=True, flows=True).collect()["risk"][0] == 17
    with pytest.raises(pr.TreeError, match="over the limit"):
        chain.to_tree(2, start=start, max_nodes=len(tree) - 1)


def test_each_book_has_a_root_and_equal_probabilities_stay_equal():
    edges = pl.DataFrame({"book": list("yyxx"), "parent": 0, "node": [0, 1] * 2})
    states = pl.DataFrame({"book": list("yyxx"), "node": [0, 1] * 2, "x": [0, 8, 0, 80]})
    tree = pr.MarkovChain(edges, states, by="book", prob=None).to_tree(1, start={0: 0.75, 1: 0.25})
    roots = tree.expectation("x").filter(stage=-1).collect()
    assert dict(roots["book", "expectation"].rows()) == {"y": 5, "x": 50}


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({0: 0.5, 1: 0.3}, "sum to 0.8"),
        ({0: 1.5, 1: -0.5}, "the probability -0.5"),
        ({0: "half"}, "the probability 'half'"),
        ({0: 0}, "sum to 0"),
        ({2: 1}, "must be a state"),
        ({}, "must be a state"),
        ([1.0, 0.0], "a dict from states"),
    ],
)
def test_refused_starts(start, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.MarkovChain(np.eye(2)).to_tree(1, start=start)
