"""Chains, paths and decisions take data from Python by the same rules as a tree."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import polrisk as pr

A, MEAN = pr.AVaR(tail=0.5), pr.Expectation()
FAN = {"node": ["r", "u", "d"], "parent": [None, "r", "r"], "prob": [1, 0.75, 0.25]}
TREE = pr.Tree(FAN | {"x": [0, 4, -6]})
STEPS = {"parent": ["r"] * 3, "node": ["r", "u", "d"], "prob": [0, 0.75, 0.25]}
CHAIN = pr.MarkovChain(STEPS, {"node": FAN["node"], "x": [0, 4, -6]})
PATH = pr.Paths({"path": [0] * 3, "stage": [0, 1, 2], "v": [1, 2, 3]}, path="path", stage="stage")
STORE = {"capacity": 1, "inject": 1, "withdraw": 1, "unit": 1}

READERS = {
    "process": lambda x: pr.DecisionProcess(STEPS | {"action": ["a"] * 3, "x": x}).solve(
        "x", A, horizon=1
    ),
    "edges": lambda x: CHAIN.with_edge_columns(r=x).risk("r", A, horizon=1, flows=True),
    "a chain's model": lambda x: CHAIN.expectation("x", pl.lit(x), horizon=1),
    "paths": lambda x: PATH.with_columns(x=x).risk("x", A),
    "hedge": lambda x: TREE.hedge("x", [pl.lit(x)], A, bounds=(1, 1)),
    "storage": lambda x: TREE.storage(pl.lit(0), MEAN, final=pl.lit(x), **STORE),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.filterwarnings("ignore:There are too few paths")
def test_a_later_change_to_an_array_changes_no_result(reader):
    x = np.array([0, 0.5, 0.5])
    query = READERS[reader](x)
    before = query.collect().rows()
    x[1:] = 0.1, 0.9
    assert query.collect().rows() == before != READERS[reader](x).collect().rows()


def test_a_plan_pairs_no_labels_by_position():
    plan = pr.Program(TREE)
    with pytest.raises(pr.TreeError, match="has labels"):
        plan.variable("v", low=pd.Series({"d": -6, "u": 4, "r": 0}))
    v = plan.variable("v", low=pd.Series([0, 4, -6]), integer=None)
    assert plan.minimize(v, MEAN).risk == pytest.approx(1.5)


@pytest.mark.parametrize("name", ["^note$", "*"])
def test_a_name_that_polars_reads_as_a_pattern_is_carried(name):
    chain = pr.MarkovChain(STEPS | {name: list("abc")}, {"node": FAN["node"], "x": [0, 4, -6]})
    for tree in (chain.to_tree(1, start="r"), chain.to_lattice(1, start="r").to_tree()):
        assert tree.frame[name].to_list()[-2:] == ["b", "c"]
    chain = pr.MarkovChain(STEPS, {"node": FAN["node"], name: [0, 4, -6]})
    assert chain.contributions([name], A, horizon=1).collect()["risk"][0] == pytest.approx(1)
    long = {"path": [0, 0, 1, 1], "stage": [0, 1, 0, 1], "v": [0, 4, 0, -6], name: list("abab")}
    paths = pr.Paths(long, path="path", stage="stage", state=["v", name])
    assert paths.estimate("v", MEAN)["risk"][0] == pytest.approx(1)
    assert name in paths.to_lattice(2).nodes.columns
