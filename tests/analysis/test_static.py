"""Static and WorstModel against laws found by walking every path."""

import pickle
from functools import reduce

import mpmath
import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.distributions import (
    assert_same_by_origin,
    binary_frame,
    comb_frame,
    lattice_and_tree,
    reads_steps,
    static_risks,
    two_books,
)
from tests.support.reference import avar, mean
from tests.support.rows import every_row
from tests.support.trees import by_node, random_frame, worked_frame

A, E = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.5)
NODE = pl.col("node")


def test_the_worked_tree():
    tree = pr.Tree(worked_frame())
    result = tree.risk("x", {"static": pr.Static(A), "nested": A, "e": pr.Static(E)}).collect()
    assert result["static"][:3].to_list() == pytest.approx([-0.2, -1, 1])
    assert result["nested"][0] == pytest.approx(0.6)
    assert result["e"][:3].to_list() == pytest.approx([1.626955249, -2.132438339, 3.267435784])


@every_row(lambda row: row.step and not reads_steps(row.measure))
def test_is_the_generator_on_each_whole_law(row):
    for seed, options in [(0, {}), (2, {"flows": True, "discount": "level"})]:
        frame = random_frame(seed, widest=3)
        result = pr.Tree(frame).risk("x", pr.Static(row.measure), **options)
        expected = static_risks(frame, row.step, **options)
        assert by_node(result) == pytest.approx(expected, rel=row.tolerance, abs=row.tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_costs_in_a_deeper_forest(seed):
    frames = [random_frame(seed, depth=5), random_frame(seed + 9, depth=2, widest=20)]
    tree = pr.Tree(two_books(*frames), by="book")
    result = tree.risk(-pl.col("x"), pr.Static(A), loss=True, discount=0.9).collect()
    for book, frame in zip("ab", frames, strict=True):
        expected = static_risks(frame, lambda x, p, at: avar(x, p, 0.5), discount=0.9)
        assert by_node(result.filter(book=book)) == pytest.approx(expected)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_tree_of_many_blocks(shuffled):
    rng = np.random.default_rng(0)
    values = rng.normal(size=2**17)
    frame = binary_frame(17, x=values)
    frame = frame[rng.permutation(frame.height)] if shuffled else frame
    risk = pr.Tree(frame).risk("x", pr.Static(A)).collect().sort("node")["risk"].to_numpy()
    for depth in (0, 1, 9, 16):
        ranked = np.sort(values.reshape(2**depth, -1), axis=1)
        expected = -ranked[:, : ranked.shape[1] // 2].mean(axis=1)
        np.testing.assert_allclose(risk[2**depth - 1 : 2 ** (depth + 1) - 1], expected, atol=1e-10)


def test_a_lone_root_is_its_own_outcome():
    tree = pr.Tree({"node": [1], "parent": [None], "prob": [1], "x": [3]})
    for measure in (pr.Static(A), pr.WorstModel(["prob"])):
        assert by_node(tree.risk("x", measure)) == {1: -3}


class TestPathsTooUnlikelyForFloatingPoint:
    DEPTH = 120

    @pytest.fixture
    def tree(self):
        frame = comb_frame(self.DEPTH, onward=1e-4)
        return pr.Tree(frame.with_columns(x=pl.when(NODE == self.DEPTH).then(-9.0).otherwise(0)))

    def test_still_count_in_the_worst_case(self, tree):
        for generator in (pr.WorstCase(), pr.AVaR(tail=0), pr.VaR(tail=0)):
            assert by_node(tree.risk("x", pr.Static(generator)))[0] == 9

    def test_keep_their_odds_given_a_late_node(self, tree):
        risks = by_node(tree.risk("x", pr.Static(A)))
        assert risks[self.DEPTH - 2] == pytest.approx(9e-8 / 0.5)
        assert risks[0] == pytest.approx(0, abs=1e-200)
        expected = mpmath.log1p(mpmath.mpf("1e-8") * mpmath.expm1(4.5)) / 0.5
        assert by_node(tree.risk("x", pr.Static(E)))[self.DEPTH - 2] == pytest.approx(expected)

    def test_are_refused_where_they_decide_the_risk(self, tree):
        with pytest.raises(pr.MeasureError, match="probability is below 1e-290"):
            tree.risk("x", pr.Static(pr.Entropic(aversion=200))).collect()


class TestBadValues:
    @pytest.mark.parametrize("measure", [pr.Static(A), pr.WorstModel(["prob"])], ids=repr)
    @pytest.mark.parametrize("bad", [None, np.nan, np.inf])
    @pytest.mark.parametrize(("node", "flows"), [("uu", False), ("u", True), ("r", True)])
    def test_are_refused_by_node(self, measure, bad, node, flows):
        frame = worked_frame().with_columns(x=pl.when(node == NODE).then(bad).otherwise("x"))
        with pytest.raises(pr.TreeError, match=rf"null, NaN or infinite.*1 row \('{node}'\)"):
            pr.Tree(frame).risk("x", measure, flows=flows).collect()

    @pytest.mark.parametrize("measure", [pr.Static(A), pr.WorstModel(["prob"])], ids=repr)
    def test_pass_on_a_branch_of_probability_zero(self, measure):
        frame = worked_frame().with_columns(
            prob=pl.Series([1, 1, 0, 0.5, 0.5, 0.75, 0.25], dtype=pl.Float64),
            x=pl.Series([None, None, None, 5, 5, 4, None]),
        )
        risks = by_node(pr.Tree(frame).risk("x", measure))
        assert [risks[node] for node in ("r", "d", "du", "dd")] == [-5, None, -4, None]

    def test_an_allowance_is_needed_at_the_leaves_only(self):
        frame = worked_frame().with_columns(room=pl.Series([None, None, None, 0, 0, 0, 2]))
        measure = pr.Static(pr.WorstCase(allowance="room"))
        assert by_node(pr.Tree(frame).risk("x", measure))["r"] == 4
        frame = frame.with_columns(pl.col("room").replace(2, None))
        with pytest.raises(pr.MeasureError, match=r"allowance.*1 row \('dd'\)"):
            pr.Tree(frame).risk("x", measure).collect()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pr.Static(pr.Static(A)), "static already"),
        (lambda: pr.Static(pr.WorstModel(["a"])), "static already"),
        (lambda: pr.Static(0.5 * A + 0.5 * pr.WorstStopping(A)), "needs one generator"),
        (lambda: pr.WorstModel(["a", "b"], [1, 2]), "of WorstModel must be 0, not 1"),
        (lambda: pr.Static(0.5 * A + 0.5 * pr.MultiplePriors(["a"])), "use WorstModel"),
        (lambda: pr.Static(pr.ProbabilityBounds(lower="a", upper="b")), "use WorstModel"),
        (lambda: pr.Static(pr.AVaR), "is a class"),
        (lambda: 0.5 * pr.Static(A), "inside Static"),
        (lambda: pr.WorstModel([]), "at least one"),
        (lambda: pr.WorstModel([0.5]), "must name a column"),
        (lambda: pr.Tree(worked_frame()).risk("x", pr.WorstModel(["q"])), "no column 'q'"),
        (lambda: pr.Tree(worked_frame()).risk("x", pr.Static(A), engine="polars"), "nested"),
    ],
)
def test_misuse_is_explained(make, message):
    with pytest.raises(pr.MeasureError, match=message):
        make()


def test_they_are_values():
    assert repr(pr.Static(A)) == "Static(AVaR(tail=0.5))"
    for measure in (pr.Static(A), pr.WorstModel(["a", "b"])):
        assert pickle.loads(pickle.dumps(measure)) == measure
    assert len({pr.Static(A), pr.Static(pr.CVaR(confidence=0.5)), pr.Static(E)}) == 2


@pytest.mark.parametrize("options", [{}, {"flows": True, "discount": "level"}])
def test_the_worst_model_is_the_largest_mean(options):
    frame, models = random_frame(3), ["prob", "model", "model2"]
    means = [static_risks(frame, lambda x, p, at: mean(x, p), prob=m, **options) for m in models]
    expected = reduce(lambda a, b: {node: max(a[node], b[node]) for node in a}, means)
    measures = {"risk": pr.WorstModel(models), "hull": pr.MultiplePriors(models)}
    result = pr.Tree(frame).risk("x", measures, **options).collect()
    assert by_node(result) == pytest.approx(expected)
    assert (result["hull"] - result["risk"]).min() > -1e-12
    assert (result["hull"] - result["risk"]).max() > 0.01


def test_as_an_expression():
    result = worked_frame().with_columns(risk=pr.risk("x", pr.Static(A)))
    assert result["risk"][0] == pytest.approx(-0.2)


class TestOnALattice:
    @pytest.mark.parametrize(
        ("value", "measure", "options"),
        [
            ("x", pr.Static(pr.AVaR(tail=0.2)), {"discount": 0.9}),
            ("x", pr.Static(pr.VaR(tail=[0.1, 0.2, 0.3, 0.4, 0.5])), {}),
            ("coupon", pr.Static(E), {"flows": True}),
            ("x", pr.WorstModel(["prob", "tilted"]), {"flows": True, "discount": 0.9}),
        ],
    )
    def test_equals_the_unrolled_tree(self, value, measure, options):
        results = (one.risk(value, measure, **options) for one in lattice_and_tree())
        assert_same_by_origin(*results, ["risk"])

    @pytest.mark.parametrize("options", [{"flows": True}, {"discount": 1 / pl.col("price")}])
    def test_outcomes_that_depend_on_the_path_are_refused(self, options):
        with pytest.raises(pr.TreeError, match=r"depends on the path.*to_tree"):
            lattice_and_tree()[0].risk("x", pr.Static(A), **options).collect()

    def test_a_generator_that_counts_outcomes_is_refused(self):
        with pytest.raises(pr.MeasureError, match="to_tree"):
            lattice_and_tree()[0].risk("x", pr.Static(pr.EuclideanBall(radius=0.1))).collect()

    def test_an_edge_that_skips_a_stage_is_refused(self):
        edges = {"parent": [0, 0, 1, 2], "node": [1, 2, 2, 3], "prob": [0.5, 0.5, 1, 1]}
        with pytest.raises(pr.TreeError, match="skips a stage"):
            pr.Lattice(edges).risk("node", pr.Static(A)).collect()

    def test_a_huge_one_is_refused(self):
        with pytest.raises(pr.TreeError, match="over the limit"):
            pr.binomial_lattice(1300, up=1.01).risk("price", pr.Static(A)).collect()
