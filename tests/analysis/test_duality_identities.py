"""Every convex measure, crossed with the laws of duality."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.path_measures import PATH_ROWS, PathRow, as_model, dual_value, unconditional
from tests.support.rows import all_rows
from tests.support.trees import by_node, random_frame

ROWS = [row for row in all_rows() if row.convex] + PATH_ROWS
every_convex = pytest.mark.parametrize("row", ROWS, ids=[repr(row.measure)[:70] for row in ROWS])
OPTIONS = [{}, {"loss": True, "discount": 0.9}, {"flows": True, "discount": 0.8}]
IS_CHILD = pl.col("parent").is_not_null()


def close(expected, row):
    return pytest.approx(expected, rel=row.tolerance, abs=row.tolerance)


@every_convex
def test_no_duality_gap(row):
    for seed, options in enumerate(OPTIONS):
        tree = pr.Tree(random_frame(seed))
        dual = tree.dual("x", row.measure, **options).collect()
        risk = by_node(tree.risk("x", row.measure, **options))
        assert by_node(dual) == close(risk, row)
        assert dual_value(dual, **options) == close(risk, row)
        unpenalised = dual_value(dual.with_columns(step_penalty=0.0), **options)
        assert by_node(dual, "penalty") == close({n: unpenalised[n] - risk[n] for n in risk}, row)

        assert dual["q"].min() >= 0
        assert (dual.filter(pl.col("prob") == 0)["q"] == 0).all()
        mass = dual.filter(IS_CHILD).group_by("parent").agg(pl.col("q").sum())["q"]
        assert mass.max() <= 1 + 1e-12
        assert isinstance(row, PathRow) or mass.min() >= 1 - 1e-12
        reference = unconditional(dual, "prob")
        density = (unconditional(dual, "q") / reference).set(reference == 0, None)
        assert_allclose(dual["density"], density, rtol=1e-12)


@every_convex
def test_the_worst_model_has_its_minimal_penalty(row):
    dual = pr.Tree(random_frame(3, widest=3)).dual("x", row.measure, discount=0.9).collect()
    again = as_model(dual).penalty(row.measure, "m", discount=0.9).collect()
    assert_allclose(again["step_penalty"], again["dual_step"], rtol=0, atol=row.tolerance)
    assert_allclose(again["penalty"], again["dual_total"], rtol=0, atol=row.tolerance)


@every_convex
def test_no_other_model_gives_more(row):
    """Between two worst models of other positions the penalty is finite, so the test has teeth."""
    tree = pr.Tree(random_frame(4, widest=3))
    first, second = (tree.dual(other, row.measure).collect()["q"] for other in ("y", "spot"))
    risk = by_node(tree.risk("x", row.measure))
    tree = tree.with_columns(between=0.3 * first + 0.7 * second)
    for model in ("between", "model"):
        penalised = tree.penalty(row.measure, model).collect()
        assert model == "model" or penalised["step_penalty"].is_finite().all()
        bound = dual_value(penalised, model)
        assert max(bound[node] - risk[node] for node in risk) <= 20 * row.tolerance


@every_convex
def test_row_order_does_not_choose_among_ties(row):
    frame = random_frame(5).with_columns(x=pl.col("x").sign())
    forwards, backwards = (
        by_node(pr.Tree(rows).dual("x", row.measure), "q") for rows in (frame, frame.reverse())
    )
    assert backwards == pytest.approx(forwards, abs=100 * row.tolerance)


@pytest.mark.parametrize(
    "row",
    [row for row in ROWS if row.measure.law_invariant],
    ids=lambda row: repr(row.measure)[:70],
)
def test_tied_outcomes_share_in_proportion_to_probability(row):
    frame = random_frame(6, widest=5, zeros=False).with_columns(x=pl.col("x").sign())
    dual = pr.Tree(frame).dual("x", row.measure).collect().filter(IS_CHILD)
    ratio = pl.col("q") / pl.col("prob")
    ties = dual.group_by("parent", "risk").agg(pl.len(), spread=ratio.max() - ratio.min())
    assert ties["len"].max() > 1
    assert np.abs(ties["spread"].to_numpy()).max() <= 100 * row.tolerance
