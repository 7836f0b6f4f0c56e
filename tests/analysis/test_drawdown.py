"""Drawdowns, against each path written out."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.trees import by_node, random_frame, worked_frame


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_against_every_path(seed, flows):
    frame = random_frame(seed, depth=5, widest=3)
    parent, value = by_node(frame, "parent"), by_node(frame, "x")

    def path(node):
        return [*path(parent[node]), value[node]] if node else []

    result = pr.Tree(frame).drawdown("x", flows=flows).collect()
    for node, now, most in result["node", "drawdown", "max_drawdown"].rows():
        values = np.cumsum(path(node)) if flows else np.array(path(node))
        falls = np.maximum.accumulate(values) - values
        assert (now, most) == pytest.approx((falls[-1], falls.max()), abs=1e-12)


def test_a_large_flow_costs_later_ones_no_digits():
    tree = pr.Tree({"node": [0, 1, 2], "parent": [None, 0, 1], "x": [0, 1e18, -0.5]}, prob=None)
    assert tree.drawdown("x", flows=True).collect()["drawdown"].to_list() == [0, 0, 0.5]


@pytest.mark.parametrize(("flows", "fall"), [(False, 0), (True, 2)])
def test_a_root_without_a_row_has_no_value_and_no_flow(flows, fall):
    falls = by_node(pr.Tree(worked_frame()[1:]).drawdown("x", flows=flows), "drawdown")
    assert (falls["r"], falls["d"]) == (0, fall)


def test_a_gap_is_refused_unless_on_an_impossible_branch():
    frame = worked_frame().with_columns(pl.col("x").replace(-2, None))
    with pytest.raises(pr.TreeError, match=r"null, NaN or infinite: 1 row \('d'\)"):
        pr.Tree(frame).drawdown("x").collect()
    frame = frame.with_columns(pl.col("prob").replace({0.6: 1, 0.4: 0}))
    most = pr.Tree(frame).drawdown("x").collect()["max_drawdown"]
    assert most.to_list() == [0, 0, None, 0, 2, None, None]


def test_a_lattice_has_no_paths():
    with pytest.raises(pr.TreeError, match="to_tree"):
        pr.binomial_lattice(2, up=2).drawdown("price")
