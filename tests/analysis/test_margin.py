"""A liability's best estimate, margin and required capital, against a plain recursion."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.lattices import random_tables
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

TAIL = 0.27
VALUE = pr.CostOfCapital(pr.VaR(tail=TAIL), rate="level")
COLUMNS = ["risk", "best_estimate", "margin", "required_capital"]


def by_recursion(edges, nodes, value, loss=False, flows=False, discount=1):
    """Each node's columns. Owners add C, and expect (1 + rate) × C back from what is left."""
    rows = {row["node"]: row for row in nodes.iter_rows(named=True)}
    sign = 1 if loss else -1

    @cache
    def at(node):
        row, steps = rows[node], edges.filter(pl.col("prob") > 0, parent=node)
        own = sign * row.get(value, 0)
        if steps.is_empty():
            return own, own, 0, 0
        prob, later = steps["prob"].to_numpy(), np.array([at(child) for child in steps["node"]])
        paid = 0 if value in row else sign * steps[value].to_numpy()
        risks, means = paid + row.get(discount, discount) * later.T[:2]
        held = min(level for level in risks if prob[risks > level].sum() <= TAIL)
        added = prob @ np.maximum(held - risks, 0) / (1 + row["level"])
        risk, mean = held - added + own * flows, prob @ means + own * flows
        return risk, mean, risk - mean, added

    return {node: at(node) for node in rows}


def assert_agrees(model, edges, nodes, value, options):
    found = model.margin(value, VALUE, **options).collect()
    assert found.columns == [*nodes.columns, *COLUMNS]
    expected = by_recursion(edges, nodes, value, **options)
    for node, *figures in found.select("node", *COLUMNS).rows():
        assert figures == pytest.approx(expected[node], abs=1e-12)


OPTIONS = [{}, {"loss": True, "flows": True, "discount": 0.9}, {"flows": True, "discount": "level"}]


@pytest.mark.parametrize(("seed", "options"), list(enumerate(OPTIONS)))
def test_on_a_ragged_tree(seed, options):
    frame = random_frame(seed)
    assert_agrees(pr.Tree(frame), frame, frame, "x", options)


@pytest.mark.parametrize(("seed", "options"), list(enumerate(OPTIONS)))
def test_on_a_lattice(seed, options):
    edges, nodes = random_tables(seed, skips=True)
    assert_agrees(pr.Lattice(edges, nodes), edges, nodes, "x", options)


@pytest.mark.parametrize(("seed", "options"), list(enumerate(OPTIONS[1:])))
def test_with_flows_on_the_edges_of_a_lattice(seed, options):
    edges, nodes = random_tables(seed)
    edges = edges.with_columns(claim=np.random.default_rng(seed).normal(size=len(edges)))
    assert_agrees(pr.Lattice(edges, nodes), edges, nodes, "claim", options)


def test_by_hand():
    tree = pr.Tree(fan_frame([90, 100, 200], [0.5, 0.499, 0.001]))
    value = pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.25)
    root = tree.margin("x", value, loss=True).select(COLUMNS).collect().row(0)
    assert root == pytest.approx((96, 95.1, 0.9, 4))


@pytest.mark.parametrize(
    ("measure", "risk"), [(pr.AVaR(tail=0.5), 0.6), (pr.Static(pr.AVaR(tail=0.5)), -0.2)]
)
def test_other_measures_require_no_capital(measure, risk):
    found = pr.Tree(worked_frame()).margin("x", measure).collect()
    assert found.columns[4:] == COLUMNS[:3]
    assert found.row(0)[4:] == pytest.approx((risk, -2.4, risk + 2.4))


def test_a_gap_is_null_on_an_impossible_branch_and_an_error_elsewhere():
    frame = worked_frame().with_columns(pl.col("x").replace(-6, None), level=0.1)
    with pytest.raises(pr.TreeError, match=r"null, NaN or infinite.*'dd'"):
        pr.Tree(frame).margin("x", VALUE).collect()
    found = pr.Tree(frame.with_columns(pl.col("prob").replace({0.6: 1, 0.4: 0}))).margin("x", VALUE)
    for name in COLUMNS:
        assert {node for node, one in by_node(found, name).items() if one is None} == {"d", "dd"}
