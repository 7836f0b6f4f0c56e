"""Each source's share of a risk."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.path_measures import A, E
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

X, Y = pl.col("x"), pl.col("y")
SMOOTH = [
    E,
    A,
    pr.EVaR(tail=0.6),
    pr.MeanSemideviation(weight=0.5, order=2),
    pr.TimeAverage(E),
    pr.WorstStopping(E),
    pr.ExponentialTradeOff(E, gamma=0.5),
    pr.ByStage([E, pr.WeightedAverage(A, gamma=0.6), A]),
]


@pytest.mark.parametrize("measure", SMOOTH, ids=repr)
@pytest.mark.parametrize(
    "options", [{}, {"loss": True, "discount": "level"}, {"flows": True, "discount": 0.8}]
)
def test_contributions_are_central_differences_and_add_up(measure, options):
    tree = pr.Tree(random_frame(0, ties=False))
    shares = tree.contributions(["x", "y"], measure, **options).collect()

    def risk(value):
        return tree.risk(value, measure, **options).collect()["risk"]

    for name in "xy":
        bump = 1e-5 * pl.col(name)
        slope = (risk(X + Y + bump) - risk(X + Y - bump)) / 2e-5
        assert_allclose(shares[f"{name}_contribution"], slope, atol=1e-7)
    total = shares["x_contribution"] + shares["y_contribution"] - shares["penalty"]
    assert_allclose(total, risk(X + Y), atol=1e-11)
    assert_allclose(shares["risk"], risk(X + Y), atol=1e-11)
    assert not measure.coherent or (shares["penalty"] == 0).all()


def test_tied_totals_share_by_probability():
    frame = fan_frame([-6, 0, 3], [0.1, 0.3, 0.6]).with_columns(y=pl.Series([0, 0, -6, 1]))
    shares = pr.Tree(frame).contributions(["x", "y"], pr.AVaR(tail=0.2)).collect()
    assert shares.row(0)[-4:] == pytest.approx((6, 1.5, 4.5, 0))


@pytest.mark.parametrize("measure", [A, pr.WorstCase(), pr.WorstStopping(A), pr.Wang(shift=0.5)])
def test_row_order_does_not_matter_under_ties(measure):
    frame = random_frame(1, widest=6).with_columns(x=X.round(), y=X.sign() - X.round())
    expected = by_node(pr.Tree(frame).contributions(["x", "y"], measure), "x_contribution")
    for seed in range(3):
        shuffled = pr.Tree(frame[np.random.default_rng(seed).permutation(frame.height)])
        found = by_node(shuffled.contributions(["x", "y"], measure), "x_contribution")
        assert found == pytest.approx(expected, abs=1e-12)


def test_values_that_no_step_reads_may_be_null():
    frame = worked_frame().with_columns(x=pl.when(pl.col("node") != "r").then(X))
    for measure in (E, pr.ByStage([E, pr.WorstStopping(E)])):
        shares = pr.Tree(frame).contributions(["x", (2 * X).alias("twice")], measure).collect()
        assert shares["x_contribution"].is_finite().fill_null(False).all()
        assert_allclose(shares["twice_contribution"], 2 * shares["x_contribution"])


def test_a_lattice_equals_its_tree():
    lattice = pr.binomial_lattice(4, spot=100, volatility=0.3)
    lattice = lattice.with_columns(x=pl.int_range(pl.len()).sin(), y=pl.int_range(pl.len()).cos())
    for ask in (
        lambda table: table.contributions(["x", "y"], pr.TimeAverage(E)),
        lambda table: table.penalty(pr.MultiplePriors(["prob"]), None, steps=2),
        lambda table: table.preference("x", E, discount=0.9),
    ):
        merged, unrolled = ask(lattice).collect(), ask(lattice.to_tree()).collect()
        added = merged.columns[lattice.nodes.width :]
        expected = unrolled.select(node="lattice_node").join(merged, "node", maintain_order="left")
        assert_allclose(unrolled[added], expected[added], atol=1e-12)


def test_bad_values_are_named():
    tree = pr.Tree(worked_frame().with_columns(y=pl.when(pl.col("node") != "du").then(X)))
    with pytest.raises(pr.TreeError, match=r"The value 'y' is null.*1 row \('du'\)"):
        tree.contributions(["x", "y"], A).collect()
    with pytest.raises(pr.PolriskError, match="Two results would be called 'x_contribution'"):
        tree.contributions(["x", "x"], A)
    with pytest.raises(pr.TreeError, match="at least one"):
        tree.contributions([], A)


def above_leaves(losses, prob=None):
    """A root whose children each have one leaf, with these losses as `x`."""
    count = len(losses)
    chances = np.full(count, 1 / count) if prob is None else prob
    parent = [None, *[0] * count, *range(1, count + 1)]
    frame = {
        "node": range(2 * count + 1),
        "parent": parent,
        "prob": [1.0, *chances, *[1.0] * count],
    }
    return pr.Tree(frame | {"x": [0.0] * (count + 1) + list(losses)})


@pytest.mark.parametrize(
    ("measure", "share"),
    [(pr.Expectation(), 0.5), (pr.AVaR(tail=0.5), 0.75), (pr.WorstCase(), 1)],
    ids=repr,
)
def test_near_ties_do_not_chain(measure, share):
    tree, options = above_leaves(1e9 + np.arange(2000) * 9e-5), {"loss": True, "discount": [1, 1]}
    shares = tree.contributions(["x"], measure, **options).collect()
    dual = tree.dual("x", measure, **options).collect()
    for found in (shares["risk"], shares["x_contribution"], dual["risk"]):
        assert found[0] - 1e9 == pytest.approx(0.18 * share, abs=1e-4)


def test_a_hedged_giant_ties_no_siblings_together():
    """Its risk of 1.5 is known only to about 100, but the others' are exact."""
    tree = pr.Tree(
        {
            "node": ["r", "a", "b", "c", "up", "down"],
            "parent": [None, "r", "r", "r", "c", "c"],
            "prob": [1, 0.49, 0.49, 0.02, 0.5, 0.5],
            "x": [0, 1, 2, 0, 1e15 + 3, -1e15],
        }
    )
    measure = pr.ByStage([pr.AVaR(tail=0.25), pr.Expectation()])
    dual = tree.dual("x", measure, loss=True).collect()
    assert (dual["risk"][0], dual["q"][2]) == (2, 1)
