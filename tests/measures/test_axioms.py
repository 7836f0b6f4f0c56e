"""Every generator in the table of measures, crossed with the laws that it must obey."""

import copy
import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.reference import children_of, recursion
from tests.support.rows import every_row
from tests.support.trees import by_node, random_frame

SEEDS = range(3)
X, Y = pl.col("x"), pl.col("y")


def risk(tree, value, row, **options):
    query = tree.risk(value, row.measure, **options)
    return query.collect()["risk"].to_numpy()


def slack(row):
    return 10 * row.tolerance


@every_row(lambda row: row.step)
@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"loss": True, "discount": 0.9}), (2, {"flows": True, "discount": 0.8})],
)
def test_agrees_with_an_independent_recursion(row, seed, options):
    frame = random_frame(seed, widest=9 if seed == 0 and row.native else 4)
    expected = recursion(frame, row.step, **options)
    for engine in ["auto", "polars"] if row.native else ["auto"]:
        result = pr.Tree(frame).risk("x", row.measure, engine=engine, **options)
        assert by_node(result) == pytest.approx(expected, rel=row.tolerance, abs=row.tolerance)


@every_row(lambda row: not row.native)
def test_a_missing_native_form_is_a_clear_error(row):
    with pytest.raises(pr.MeasureError, match='engine="auto"'):
        pr.Tree(random_frame(0)).risk("x", row.measure, engine="polars").collect()


@every_row()
def test_says_truthfully_what_it_is(row):
    assert (row.measure.convex, row.measure.coherent) == (row.convex, row.coherent)


@every_row(lambda row: row.normalised)
def test_normalisation(row):
    assert_allclose(risk(pr.Tree(random_frame(3)), pl.lit(0.0), row), 0, atol=row.tolerance)


@every_row()
def test_monotonicity(row):
    for seed in SEEDS:
        tree = pr.Tree(random_frame(seed))
        assert (risk(tree, X + Y.abs(), row) <= risk(tree, X, row) + slack(row)).all()


@every_row()
def test_translation(row):
    tree = pr.Tree(random_frame(4))
    assert_allclose(risk(tree, X + 7.5, row), risk(tree, X, row) - 7.5, atol=slack(row))


@every_row(lambda row: row.convex)
def test_convexity(row):
    for seed in SEEDS:
        tree = pr.Tree(random_frame(seed))
        apart = 0.3 * risk(tree, X, row) + 0.7 * risk(tree, Y, row)
        assert (risk(tree, 0.3 * X + 0.7 * Y, row) <= apart + slack(row)).all()


@every_row(lambda row: row.coherent)
def test_positive_homogeneity(row):
    tree = pr.Tree(random_frame(5))
    assert_allclose(risk(tree, 3 * X, row), 3 * risk(tree, X, row), atol=slack(row))


@every_row()
def test_locality(row):
    frame = random_frame(6)
    tree, children = pr.Tree(frame), children_of(frame)
    inside = ["n1"]
    for node in inside:
        inside += [child["node"] for child in children[node]]
    within = frame["node"].is_in(inside)
    pasted = risk(tree, pl.when(pl.lit(within)).then(X).otherwise(Y), row)
    expected = np.where(within, risk(tree, X, row), risk(tree, Y, row))
    below_root = frame["parent"].is_not_null().to_numpy()
    assert_allclose(pasted[below_root], expected[below_root], atol=slack(row))


@every_row(lambda row: row.normalised)
def test_recursion(row):
    """The risk of a position is the risk of what it is worth at the next stage, CK (2.2)."""
    frame = random_frame(7)
    before = by_node(pr.Tree(frame).risk("x", row.measure))
    parent = dict(zip(frame["node"], frame["parent"], strict=True))

    def first_step(node):
        return node if parent[node] in (None, "n0") else first_step(parent[node])

    worth = pl.Series([-before[first_step(node)] for node in frame["node"]])
    after = by_node(pr.Tree(frame.with_columns(x=worth)).risk("x", row.measure))
    assert after["n0"] == pytest.approx(before["n0"], abs=slack(row))


@every_row()
def test_row_order_does_not_matter(row):
    frame = random_frame(8)
    forwards = by_node(pr.Tree(frame).risk("x", row.measure))
    backwards = by_node(pr.Tree(frame.reverse()).risk("x", row.measure))
    assert backwards == pytest.approx(forwards, abs=slack(row))


@every_row()
def test_is_a_value(row):
    assert copy.copy(row.measure) == row.measure
    assert hash(copy.copy(row.measure)) == hash(row.measure)
    if "<lambda>" not in repr(row.measure):
        assert pickle.loads(pickle.dumps(row.measure)) == row.measure


@every_row(lambda row: row.step and not row.by_stage)
def test_agg_is_one_step(row):
    frame = random_frame(9, depth=1, widest=8)
    root = frame.filter(pl.col("parent").is_null())
    frame = frame.with_columns(level=root["level"][0], regime=pl.lit(root["regime"][0]))
    expected = recursion(frame, row.step)["n0"]
    for engine in ["auto", "polars"] if row.native else ["auto"]:
        step = row.measure.agg("x", pl.col("prob") * 3, engine=engine)
        result = frame.drop_nulls("parent").group_by("parent").agg(step)["x"].item()
        assert result == pytest.approx(expected, abs=slack(row))
