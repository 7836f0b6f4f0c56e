"""Gaps, weak consistency, acceptance and increments."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.distributions import assert_same_by_origin, lattice_and_tree, static_risks
from tests.support.reference import avar, children_of, mean, var
from tests.support.rows import every_row
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

A, E, X = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.5), pl.col("x")
OPTIONS = [{}, {"flows": True, "discount": "level"}]
PATH_MEASURES = [pr.WorstStopping(A), pr.TimeAverage(E), pr.ExponentialTradeOff(E, gamma=1)]


def test_the_worked_tree():
    result = pr.Tree(worked_frame()).consistency("x", pr.Static(A)).collect()
    assert result.columns[4:] == ["risk", "recursive_risk", "gap", "weakly_consistent"]
    assert result.row(0)[4:] == pytest.approx((-0.2, 0.6, 0.8, True))
    assert result["gap"][1:].to_list() == [0] * 6


@every_row()
def test_a_nested_generator_has_no_gap(row):
    tree = pr.Tree(random_frame(1, widest=3))
    result = tree.consistency("x", row.measure, steps=2, **OPTIONS[1]).collect()
    assert_allclose(result["gap"], 0, atol=row.tolerance)
    assert result["weakly_consistent"].all()


@pytest.mark.parametrize("measure", PATH_MEASURES, ids=repr)
@pytest.mark.parametrize("options", OPTIONS)
def test_a_path_measure_has_no_gap(measure, options):
    result = pr.Tree(random_frame(2)).consistency(X + 2, measure, **options).collect()
    assert_allclose(result["gap"], 0, atol=1e-12)
    assert result["weakly_consistent"].all()


@pytest.mark.parametrize("generator", [E, pr.Expectation(), pr.WorstCase()], ids=repr)
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_some_static_measures_have_none_either(generator, steps):
    tree = pr.Tree(random_frame(3, depth=4))
    result = tree.consistency("x", pr.Static(generator), steps=steps, flows=True).collect()
    assert_allclose(result["gap"], 0, atol=1e-12)


def euclidean(losses, probs, at):
    return pr.EuclideanBall(radius=0.2).of(losses, probs, loss=True)


@pytest.mark.parametrize(
    ("generator", "step"),
    [
        (pr.AVaR(tail="level"), lambda x, p, at: avar(x, p, at["level"])),
        (pr.VaR(tail=0.3), lambda x, p, at: var(x, p, 0.3)),
        (pr.EuclideanBall(radius=0.2), euclidean),
        (
            pr.WorstCase(allowance="level"),
            lambda x, p, at: max(x - [leaf["level"] for leaf in at["children"]]),
        ),
    ],
    ids=["AVaR", "VaR", "EuclideanBall", "allowance"],
)
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("steps", [1, 2, 3, 4])
def test_the_recursive_risk_is_that_of_paying_the_later_risk(generator, step, options, steps):
    frame = random_frame(5, depth=4, widest=3)
    risks = static_risks(frame, step, **options)
    expected = static_risks(frame, step, until=(steps, risks), **options)
    result = pr.Tree(frame).consistency("x", pr.Static(generator), steps=steps, **options)
    assert by_node(result, "recursive_risk") == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("steps", [1, 2, 9])
def test_the_recursive_risk_of_the_worst_model(options, steps):
    frame, models = random_frame(6, depth=4), ["model", "model2"]

    def worst(**more):
        first, second = (
            static_risks(frame, lambda x, p, at: mean(x, p), prob=model, **options, **more)
            for model in models
        )
        return {node: max(first[node], second[node]) for node in first}

    result = pr.Tree(frame).consistency("x", pr.WorstModel(models), steps=steps, **options)
    assert by_node(result, "recursive_risk") == pytest.approx(worst(until=(steps, worst())))


def test_static_avar_rejects_what_every_child_accepts():
    frame = worked_frame().with_columns(
        prob=pl.Series([1.0, 0.5, 0.5, 0.9, 0.1, 0.5, 0.5]), x=pl.Series([0, 0, 0, 3, -10, 1, 1])
    )
    result = pr.Tree(frame).consistency("x", pr.Static(A)).collect()
    # Each tail holds half the mass: (1 − 1.2) / 0.5 at u, and (0.5 − 0.45) / 0.5 at the root.
    assert result["risk"][:3].to_list() == pytest.approx([0.1, -0.4, -1])
    assert result["weakly_consistent"].to_list() == [False] + [True] * 6


@pytest.mark.parametrize("options", OPTIONS)
def test_static_var_never_does_yet_has_gaps(options):
    frames = [random_frame(seed).with_columns(book=seed) for seed in range(40)]
    tree = pr.Tree(pl.concat(frames), by="book")
    for tail, shift in [(0.1, 3), (0.3, 2), (0.5, 0)]:
        measure = pr.Static(pr.VaR(tail=tail))
        result = tree.consistency(X + shift, measure, **options).collect()
        assert result["weakly_consistent"].all()
        assert result["gap"].abs().max() > 1


def test_static_var_can_once_its_level_changes():
    frame = worked_frame().with_columns(x=pl.Series([0, 0, 0, 5, 1, 4, -6]))
    result = pr.Tree(frame).consistency("x", pr.Static(pr.VaR(tail=[0.05, 0.3])))
    assert not by_node(result, "weakly_consistent")["r"]


def test_a_loss_of_the_nodes_own_is_no_contradiction():
    frame = fan_frame([1, 2], [0.5, 0.5]).with_columns(x=pl.Series([-5.0, 1, 2]))
    for measure, flows in [(A, True), (pr.Static(A), True), (pr.WorstStopping(A), False)]:
        root = pr.Tree(frame).consistency("x", measure, flows=flows).collect().row(0, named=True)
        assert root["risk"] > 0
        assert root["weakly_consistent"]


@pytest.mark.parametrize("steps", [0, -1, 1.5, True, None])
def test_steps_must_be_a_count(steps):
    with pytest.raises(pr.PolriskError, match="steps must be a whole number"):
        pr.Tree(worked_frame()).consistency("x", A, steps=steps)


class TestAcceptable:
    def test_the_worked_tree(self):
        result = pr.Tree(worked_frame()).acceptable(-X, A, loss=True).collect()
        assert result["acceptable"].to_list() == [False, True, False, True, True, True, False]

    @every_row()
    def test_the_risk_is_just_enough_capital(self, row):
        frames = [random_frame(seed, widest=3).with_columns(book=seed) for seed in range(3)]
        tree = pr.Tree(pl.concat(frames).with_columns(X * 1.1), by="book")
        is_root = pl.col("parent").is_null()
        risks = tree.risk("x", row.measure).collect()
        capital = pl.lit(risks.select(pl.col("risk").filter(is_root).first().over("book"))["risk"])
        for short, accepted in [(0, True), (1e-6, False)]:
            result = tree.acceptable(X + capital - short, row.measure).filter(is_root).collect()
            assert result["acceptable"].to_list() == [accepted] * 3

    @pytest.mark.parametrize("measure", [pr.WorstCase(), pr.Static(pr.WorstCase())], ids=repr)
    def test_flows_that_cancel_on_a_rare_path(self, measure):
        frame = pl.DataFrame(
            {
                "node": [0, 1, 2, 3, 4],
                "parent": [None, 0, 0, 1, 3],
                "prob": [1, 1e-9, 1 - 1e-9, 1, 1],
                "x": [0, 0.3, 0, -0.1, -0.2],
            },
            strict=False,
        )
        result = pr.Tree(frame).acceptable("x", measure, flows=True).collect()
        assert result["risk"][0] > 0
        assert result["acceptable"][0]
        assert pr.Tree(frame).consistency("x", measure, flows=True).collect()[:, -1].all()

    @pytest.mark.parametrize(
        ("values", "probs"), [([-1, 1e25], [1, 1e-30]), ([0, -1], [1, 1e-30]), ([-1e-20], [1])]
    )
    def test_a_real_loss_is_not_rounding(self, values, probs):
        result = pr.Tree(fan_frame(values, probs)).acceptable("x", pr.Expectation())
        assert not by_node(result, "acceptable")[0]

    def test_is_null_where_the_risk_is(self):
        tree = pr.Tree(fan_frame([1, np.nan], [1, 0]))
        assert by_node(tree.acceptable("x", A), "acceptable") == {0: True, 1: True, 2: None}
        assert by_node(tree.consistency("x", A), "weakly_consistent")[2] is None


class TestDecompose:
    def test_the_worked_tree(self):
        result = pr.Tree(worked_frame()).decompose("x", A).collect()
        assert result["increment"].to_list() == pytest.approx([0, 1.6, -0.4, 4, 0, 5, -5])

    @every_row(lambda row: row.step)
    def test_each_step_is_just_acceptable_and_they_add_up(self, row):
        """Föllmer and Penner, Theorem 4.5 (2)."""
        for options in OPTIONS:
            frame = pr.Tree(random_frame(8, widest=3)).decompose("x", row.measure, **options)
            children = children_of(frame.collect())
            root = children[None][0]
            pending = [(root, 0, 1.0, -root["risk"])]
            for node, depth, factor, balance in pending:
                live = [child for child in children[node["node"]] if child["prob"] > 0]
                balance += factor * (node["increment"] - node["x"] * bool(options or not live))
                if not live:
                    assert balance == pytest.approx(0, abs=1e-9)
                    continue
                beta = node["level"] if options else 1
                losses = np.array([-beta * child["increment"] for child in live])
                probs = np.array([child["prob"] for child in live])
                risk = row.step(losses, probs, node | {"depth": depth, "children": live})
                assert risk == pytest.approx(0, abs=20 * row.tolerance)
                pending += [(child, depth + 1, factor * beta, balance) for child in live]


class TestOnALattice:
    @pytest.mark.parametrize(
        "measure", [A, pr.Static(A), pr.WorstModel(["prob", "tilted"])], ids=repr
    )
    @pytest.mark.parametrize("steps", [1, 3])
    def test_equals_the_unrolled_tree(self, measure, steps):
        both = lattice_and_tree()
        results = (one.consistency("x", measure, steps=steps, discount=0.9) for one in both)
        assert_same_by_origin(*results, ["recursive_risk", "gap", "weakly_consistent"])
        assert_same_by_origin(*(one.acceptable(X + 1, measure) for one in both), ["acceptable"])

    def test_what_depends_on_the_path_is_refused(self):
        lattice = lattice_and_tree()[0]
        for call in [
            lambda: lattice.decompose("x", A),
            lambda: lattice.doob("x", A),
            lambda: lattice.paste("prob", "tilted", at=[1]),
            lambda: lattice.stability(["prob", "tilted"]),
        ]:
            with pytest.raises(pr.TreeError, match="depends on the path"):
                call()
