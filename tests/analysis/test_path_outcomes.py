"""Static of a path measure, against each scenario's path written out."""

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.distributions import lattice_and_tree
from tests.support.path_measures import exponential
from tests.support.reference import avar, children_of
from tests.support.trees import by_node, random_frame, worked_frame

A = pr.AVaR(tail=0.3)


def paths_from(children, row):
    onward = [child for child in children[row["node"]] if child["prob"] > 0]
    paths = [([row, *rest], c["prob"] * p) for c in onward for rest, p in paths_from(children, c)]
    return paths or [([row], 1.0)]


def values_along(path, flows=False, discount=1.0):
    values = np.array([row["x"] for row in path]) * discount ** np.arange(len(path))
    return np.cumsum(values) if flows else values


def traded(values):
    worth = values[-1]
    for now in values[-2::-1]:
        worth = now + exponential(worth - now, 0.5)
    return worth


@pytest.mark.parametrize(
    ("measure", "worth", "options"),
    [
        (pr.WorstStopping(A), np.min, {}),
        (pr.WorstStopping(A), np.min, {"flows": True, "discount": 0.9}),
        (pr.TimeAverage(A), np.mean, {"discount": 0.9}),
        (pr.TimeAverage(A), np.mean, {"flows": True}),
        (pr.ExponentialTradeOff(A, gamma=0.5), traded, {}),
        (pr.Composed(A, lambda x: np.minimum(x, 0)), np.min, {}),
    ],
)
def test_is_the_generator_of_each_paths_own_worth(measure, worth, options):
    frame = random_frame(1, early=False, widest=3)
    risks, children = (
        by_node(pr.Tree(frame).risk("x", pr.Static(measure), **options)),
        children_of(frame),
    )
    for row in frame.iter_rows(named=True):
        paths, chances = zip(*paths_from(children, row), strict=True)
        losses = np.array([-worth(values_along(path, **options)) for path in paths])
        assert risks[row["node"]] == pytest.approx(avar(losses, np.array(chances), 0.3))


def test_the_lowest_value_is_not_time_consistent():
    """CK (3.1). The lows are 0, 0, -2 and -6 from the root, and -2 and -6 from d."""
    tree, mean = pr.Tree(worked_frame()), pr.Expectation()
    result = tree.consistency("x", pr.Static(pr.WorstStopping(mean))).collect()
    assert result["risk"][:3].to_list() == pytest.approx([1.2, -2, 3])
    lower = tree.with_columns(x=pl.Series([2, 3, -2, 5, 1, 4, -6]))
    result = lower.consistency("x", pr.Static(pr.WorstStopping(mean))).collect()
    assert result.select("risk", "recursive_risk").row(0) == pytest.approx((0.3, 0))


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize(
    "measure", [pr.WorstStopping(pr.WorstCase()), pr.TimeAverage(pr.Expectation())]
)
def test_where_foresight_is_worth_nothing_it_is_the_nested_measure(measure, steps):
    tree = pr.Tree(random_frame(3, depth=4))
    result = tree.consistency("x", pr.Static(measure), steps=steps, discount="level").collect()
    assert_allclose(result["risk"], tree.risk("x", measure, discount="level").collect()["risk"])
    assert_allclose(result["gap"], 0, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"flows": True, "discount": 0.9}])
@pytest.mark.parametrize(
    "measure",
    [pr.WorstStopping(A), pr.ExponentialTradeOff(pr.Entropic(aversion=0.5), gamma=1)],
    ids=repr,
)
def test_no_duality_gap(measure, options):
    dual = pr.Tree(random_frame(2)).dual("x", pr.Static(measure), **options).collect()
    children = children_of(dual)

    def expected_loss(row):
        onward = [child for child in children[row["node"]] if child["q"] > 0]
        staying = 1 if options else 1 - sum(child["q"] for child in onward)
        assert staying > -1e-12
        later = sum(child["q"] * expected_loss(child) for child in onward)
        return options.get("discount", 1) * later - staying * row["x"]

    root = children[None][0]
    assert expected_loss(root) - root["penalty"] == pytest.approx(root["risk"], abs=1e-9)


def test_the_lowest_value_matches_a_linear_programme():
    """Nature weighs the scenarios as AVaR allows, and ends each one where it likes."""
    frame = random_frame(4, ties=False)
    children = children_of(frame)
    paths = paths_from(children, children[None][0])
    ends = [cp.Variable(len(path), nonneg=True) for path, _ in paths]
    rules = [cp.sum(end) <= p / 0.3 for end, (_, p) in zip(ends, paths, strict=True)]
    loss = sum(-end @ values_along(path) for end, (path, _) in zip(ends, paths, strict=True))
    best = cp.Problem(cp.Maximize(loss), [*rules, sum(map(cp.sum, ends)) == 1]).solve()
    dual = pr.Tree(frame).dual("x", pr.Static(pr.WorstStopping(A)))
    assert by_node(dual)["n0"] == pytest.approx(best, abs=1e-6)


def test_misuse_is_explained():
    lowest = pr.Static(pr.WorstStopping(A))
    with pytest.raises(pr.TreeError, match="to_tree"):
        lattice_and_tree()[0].risk("x", lowest).collect()
    with pytest.raises(pr.MeasureError, match="whole paths at once"):
        pr.Tree(worked_frame()).penalty(lowest, None).collect()
    frame = worked_frame().with_columns(pl.col("x").replace(3, None))
    with pytest.raises(pr.TreeError, match=r"1 row \('u'\)"):
        pr.Tree(frame).risk("x", lowest).collect()
