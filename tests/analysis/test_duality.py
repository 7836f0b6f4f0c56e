"""`dual` and `penalty`: closed forms, readings of a model, edge cases and errors."""

import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.path_measures import A, E, as_model, unconditional
from tests.support.reference import children_of
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

HALF, MEAN = pr.AVaR(tail=0.5), pr.Expectation()


def worked(**columns):
    added = (pl.Series(name, values, dtype=pl.Float64) for name, values in columns.items())
    return pr.Tree(worked_frame().with_columns(added))


def test_the_worked_tree():
    dual = worked().dual("x", HALF).collect()
    assert dual.columns[4:] == ["risk", "q", "density", "step_penalty", "penalty"]
    assert_allclose(dual["q"], [1, 0.2, 0.8, 0, 1, 0.5, 0.5])
    assert_allclose(dual["density"], [1, 1 / 3, 2, 0, 2 / 3, 4 / 3, 4])
    assert dual["penalty"].to_list() == [0] * 7


def test_a_node_that_the_model_avoids_still_has_its_worst_step():
    dual = worked().dual("x", pr.WorstCase()).collect()
    assert dual["q"].to_list() == [1, 0, 1, 0, 1, 0, 1]
    assert dual["density"].to_list() == [1, 0, 2.5, 0, 0, 0, 10]


@pytest.mark.parametrize("steps", [1, 2, 3, 99, None])
def test_the_entropic_penalty_is_relative_entropy_over_those_steps(steps):
    frame = random_frame(0)
    children = children_of(frame)

    def entropy(node, left, q=1.0, p=1.0):
        if not left or not children[node]:
            return q * math.log(q / p)
        live = (child for child in children[node] if child["prob"] > 0)
        return sum(entropy(c["node"], left - 1, q * c["model"], p * c["prob"]) for c in live)

    found = by_node(pr.Tree(frame).penalty(E, "model", steps=steps), "penalty")
    assert found == pytest.approx({n: entropy(n, steps or 3) / 0.7 for n in found}, abs=1e-12)


def test_steps_with_a_discount_by_node():
    frame = random_frame(1)
    result = pr.Tree(frame).penalty(E, "model", steps=2, discount="level").collect()
    children = children_of(result)
    for row in result.iter_rows(named=True):
        later = sum(child["model"] * child["step_penalty"] for child in children[row["node"]])
        assert row["penalty"] == pytest.approx(row["step_penalty"] + row["level"] * later)


@pytest.mark.parametrize("measure", [E, pr.WorstStopping(E)])
def test_every_reading_of_a_model_gives_the_same(measure):
    frame = random_frame(2)
    tree = pr.Tree(frame.with_columns(path=unconditional(frame, "model")))
    reached = tree.frame["path"] > 0
    expected = tree.penalty(E, "model").collect().filter(reached)["penalty"]
    for under in ["model", "path", pl.col("model") * 100, pl.col("path") * 100]:
        assert_allclose(tree.penalty(measure, under).collect().filter(reached)["penalty"], expected)


def test_below_a_node_that_is_never_reached_the_model_is_the_tables_own():
    result = worked(m=[1, 1, 0, 0.5, 0.5, 0, 0]).penalty(E, "m").collect()
    assert_allclose(result["step_penalty"], [math.log(1 / 0.6) / 0.7, 0, 0, 0, 0, 0, 0])


def test_an_excluded_step_counts_only_where_the_model_goes():
    avoided = worked(m=[1, 1, 0, 0.5, 0.5, 0, 1]).penalty(HALF, "m").collect()
    assert avoided["penalty"].to_list() == [0, 0, math.inf, 0, 0, 0, 0]
    reached = worked(m=[1, 0.6, 0.4, 0.5, 0.5, 0, 1])
    assert reached.penalty(HALF, "m").collect()["penalty"][0] == math.inf
    assert reached.penalty(HALF, "m", steps=1).collect()["penalty"][0] == 0


def test_a_sub_probability_is_never_rescaled():
    tree = worked(m=[1, 0.6 * 0.995, 0.4 * 0.995, 0, 0, 0.25, 0.25])
    half_of_entropy = 0.5 * (0.5 * math.log(0.5 / 0.75) + 0.5 * math.log(2)) / 0.7
    steps = tree.penalty(pr.WorstStopping(E), "m").collect()["step_penalty"]
    assert_allclose(steps[:3], [0, 0, half_of_entropy], atol=1e-15)
    steps = tree.penalty(pr.WeightedAverage(MEAN, gamma=1), "m").collect()["step_penalty"]
    assert steps[0] == math.inf


def test_a_worst_model_that_looks_unconditional_keeps_its_penalty():
    measure = pr.WeightedAverage(E, gamma=[1, 0.5])
    frame = worked_frame().with_columns(prob=0.5, x=pl.Series([0, 0, 0, 1, -1, -1, 1]))
    dual = pr.Tree(frame).dual("x", measure).collect()
    assert_allclose([dual["q"][3:5].sum(), dual["q"][5:].sum()], dual["q"][1:3])
    again = as_model(dual).penalty(measure, "m").collect()
    assert again["dual_total"][0] > 0
    assert_allclose(again["penalty"], again["dual_total"])


@pytest.mark.parametrize("measure", [pr.WorstCase(), pr.ByStage([A, MEAN])])
@pytest.mark.parametrize("centred", [False, True])
def test_rounding_does_not_break_a_tie_between_equal_subtrees(measure, centred):
    rng = np.random.default_rng(0)
    values, probs = rng.normal(size=7), rng.dirichlet(np.ones(7))
    values -= centred * values @ probs
    rows = [(0, None, 1.0, 0.0)] + [(n, 0, n / 45, 0.0) for n in range(1, 10)]
    for n in range(1, 10):
        rows += [(10 * n + int(k), n, probs[k], values[k]) for k in rng.permutation(7)]
    tree = pr.Tree(pl.DataFrame(rows, ["node", "parent", "prob", "x"], orient="row"))
    assert_allclose(tree.dual("x", measure).collect()["q"][1:10], np.arange(1, 10) / 45)


@pytest.mark.parametrize("measure", [A, E, 0.5 * A + 0.5 * E])
def test_long_runs_of_single_children_give_the_same(measure):
    """A discount by node makes the sweep take every step."""
    rows = random_frame(7, zeros=False).select("node", "parent", "prob", "x").rows()
    stretched = []
    for node, parent, prob, x in rows:
        names = [parent, *(f"{node}.{n}" for n in range(3)), node]
        stretched += [(names[n + 1], names[n], 1.0 if n else prob, x) for n in range(4)]
    schema = {"node": str, "parent": str, "prob": float, "x": float}
    tree = pr.Tree(pl.DataFrame(stretched, schema, orient="row"))
    skipped, full = (tree.dual("x", measure, discount=d).collect()[:, 4:] for d in (1, pl.lit(1)))
    assert_allclose(skipped, full, atol=1e-12)
    with pytest.raises(pr.TreeError, match=r"null, NaN or infinite.*'n\d+'"):
        tree.dual(pl.col("x") / 0, measure).collect()


def test_small_risks_stay_apart_beside_a_large_one():
    frame = pl.DataFrame(
        {
            "node": range(7),
            "parent": [None, 0, 0, 0, 1, 2, 3],
            "x": [0, 0, 0, 0, 1e15, -1e-9, -1.001e-9],
        },
        strict=False,
    )
    dual = pr.Tree(frame, prob=None).dual("x", pr.WorstCase()).collect()
    assert dual["q"][1:4].to_list() == [0, 0, 1]


@pytest.mark.parametrize("measure", [A, E, pr.WorstStopping(A), pr.ExponentialTradeOff(E, gamma=1)])
def test_null_is_only_where_a_dead_branch_is_undefined(measure):
    frame = pl.DataFrame(
        [
            ("r", None, 1.0, 0.0),
            ("live", "r", 1.0, -1.0),
            ("gap", "r", 0.0, 0.0),
            ("gap1", "gap", 1.0, None),
            ("fine", "r", 0.0, 9.0),
            ("fine1", "fine", 1.0, 2.0),
            ("stuck", "r", 0.0, 0.0),
            ("stuck1", "stuck", 0.0, 3.0),
        ],
        ["node", "parent", "prob", "x"],
        orient="row",
    )
    dual = pr.Tree(frame).dual("x", measure).collect()

    def nulls(table, column):
        return set(table.filter(pl.col(column).is_null())["node"])

    assert nulls(dual, "q") == {"gap1", "stuck1"}
    assert nulls(dual, "step_penalty") == nulls(dual, "penalty") == {"gap", "stuck"}
    assert nulls(dual, "density") == set(frame["node"]) - {"r", "live"}
    again = as_model(dual).penalty(measure, "m").collect()
    assert again["penalty"][0] == pytest.approx(dual["penalty"][0])
    assert nulls(again, "penalty") == {"stuck"}


def test_an_invalid_parameter_on_a_dead_branch_gives_null_there():
    tree = worked(prob=[1, 1, 0, 0.5, 0.5, 0.75, 0.25], a=[1, 1, None, *[None] * 4])
    measure = pr.Entropic(aversion="a")
    for query in (tree.dual("x", measure), tree.penalty(measure, None)):
        assert query.collect()["penalty"].is_null().arg_true().to_list() == [2]


def test_a_forest_with_its_own_names_equals_its_trees():
    frames = [random_frame(seed, depth=seed + 1) for seed in range(3)]
    forest = pl.concat(frame.with_columns(book=n) for n, frame in enumerate(frames))
    names = {"node": "id", "parent": "up", "prob": "p"}
    tree = pr.Tree(forest.rename(names), **names, by="book")
    measure, columns = pr.TimeAverage(E), ["risk", "q", "density", "penalty"]
    apart = pl.concat(pr.Tree(frame).dual("x", measure).collect() for frame in frames)
    assert_allclose(tree.dual("x", measure).collect()[columns], apart[columns], atol=1e-12)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (pr.VaR(tail=0.1), "not convex"),
        (0.5 * A + 0.5 * pr.VaR(tail=0.1), "not convex"),
        (pr.WorstStopping(pr.VaR(tail=0.1)), "not convex"),
        (pr.Composed(A, np.tanh), "not convex"),
        (pr.Static(pr.VaR(tail=0.1)), "not convex"),
        (pr.AVaR, "is a class"),
        (pr.AVaR(tail="missing"), "no column 'missing'"),
    ],
)
def test_a_measure_without_a_dual_is_refused_at_once(measure, message):
    tree = worked()
    for call in (
        lambda: tree.dual("x", measure),
        lambda: tree.penalty(measure, "prob"),
        lambda: tree.contributions(["x"], measure),
    ):
        with pytest.raises(pr.MeasureError, match=message):
            call()


@pytest.mark.parametrize("measure", [E, pr.WorstStopping(E)])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        ([1, 0.5, 0.4, 0.1], r"mass where the table's probability is zero: 1 row \(3\)"),
        ([1, 1.1, -0.1, 0], "negative"),
        ([1, 1, None, 0], "missing"),
        ([1, 0.9, 0.9, 0], "miss their sum"),
    ],
)
def test_a_bad_model_is_refused(measure, model, message):
    frame = fan_frame([1, 2, 3], [0.5, 0.5, 0]).with_columns(m=pl.Series(model, dtype=pl.Float64))
    with pytest.raises(pr.TreeError, match=message):
        pr.Tree(frame).penalty(measure, "m").collect()


def test_misuse_is_explained():
    for steps in (0, -1, 1.5, True, "2"):
        with pytest.raises(pr.PolriskError, match="steps must be a whole number"):
            worked().penalty(E, "prob", steps=steps)
    with pytest.raises(pr.MeasureError, match='Use engine="auto"'):
        worked().dual("x", E, engine="polars")
    with pytest.raises(pr.TreeError, match="overwrite your column 'q'"):
        worked(q=[1] * 7).dual("x", E)


@pytest.mark.parametrize(
    ("model", "message"), [(lambda p: p * np.nan, "no worst model"), (lambda p: p[:, 0], "shape")]
)
def test_a_faulty_worst_model_of_a_users_own_is_named(model, message):
    class Faulty(pr.Generator):
        coherent = True

        def kernel(self, loss, prob):
            return loss.max(axis=1)

        def worst_model(self, loss, prob):
            return model(prob)

    with pytest.raises(pr.MeasureError, match=message):
        worked().dual("x", Faulty()).collect()
