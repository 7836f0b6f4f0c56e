"""Sensitivity against its definition: put a loss on each node, and see whose risk rises."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.distributions import (
    assert_same_by_origin,
    comb_frame,
    lattice_and_tree,
    reads_steps,
)
from tests.support.rows import every_row
from tests.support.trees import by_node, fan_frame, random_frame

A, E = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.5)


def by_definition(frame, measure, loss=1e-3, noise=1e-13):
    """`blind` and `sensitive` by id, from a copy of the tree for each node to lose at."""
    parent = dict(zip(frame["node"], frame["parent"], strict=True))
    chance = by_node(frame, "prob")

    def line(node):
        return [node, *line(parent[node])] if node else []

    copies = [
        frame.with_columns(hit=pl.lit(hit), x=pl.Series([hit in line(n) for n in parent]) * loss)
        for hit in ["none", *parent]
    ]
    result = pr.Tree(pl.concat(copies), by="hit").risk("x", measure, loss=True).collect()
    risk = {(hit, node): value for hit, node, value in result["hit", "node", "risk"].rows()}
    blind, sensitive = {}, dict.fromkeys(parent, True)
    for hit in parent:
        blind[hit] = False
        for below, node in zip(line(hit), line(hit)[1:], strict=False):
            if chance[below] == 0:
                break
            unseen = risk[hit, node] <= risk["none", node] + noise
            sensitive[node] &= not unseen
            blind[hit] = unseen and parent[node] is None
    return blind, sensitive


def assert_as_defined(frame, measure, **options):
    result = pr.Tree(frame).sensitivity(measure).collect()
    blind, sensitive = by_definition(frame, measure, **options)
    assert by_node(result, "blind") == blind
    assert by_node(result, "sensitive") == sensitive
    return result


def with_holes(seed):
    """A tree whose `room` is 0 at some of each node's children, and whose models miss steps."""
    frame = random_frame(seed, widest=3)
    possible = pl.col("prob") > 0
    kept = {
        name: possible
        & ((pl.col(c) > -1) | (pl.col(c) == pl.col(c).filter(possible).max().over("parent")))
        for name, c in [("first", "x"), ("second", "y")]
    }
    share = {name: keep / keep.sum().over("parent") for name, keep in kept.items()}
    return frame.with_columns(**share, room=(~kept["first"]) * 0.01, cap=kept["second"] * 1.0)


@every_row()
def test_every_generator(row):
    frame = random_frame(2, widest=3)
    assert_as_defined(frame, row.measure, noise=max(1e-13, row.tolerance / 100))
    if not reads_steps(row.measure) and (row.convex or row.measure.law_invariant):
        assert_as_defined(frame, pr.Static(row.measure), noise=max(1e-13, row.tolerance / 100))


PARTLY_BLIND = [
    pr.VaR(tail=0.3),
    pr.Static(pr.VaR(tail=0.1)),
    pr.WorstCase(allowance="room"),
    pr.Static(pr.WorstCase(allowance="room")),
    pr.ProbabilityBounds(lower=0, upper="cap"),
    pr.MultiplePriors(["first", "second"]),
    pr.MultiplePriors(["first", "prob"], penalties=[0, 0.01]),
    pr.WorstModel(["first", "second"]),
    pr.WorstStopping(pr.MultiplePriors(["first"])),
    pr.WeightedAverage(pr.VaR(tail=0.3), gamma=0.5),
    0.5 * pr.VaR(tail=0.3) + 0.5 * pr.MultiplePriors(["first"]),
    pr.ByStage([A, E, pr.WorstCase(allowance="room")]),
]


@pytest.mark.parametrize("measure", PARTLY_BLIND, ids=repr)
def test_measures_with_blind_spots(measure):
    results = [assert_as_defined(with_holes(seed), measure) for seed in (1, 2, 5)]
    assert any(result["blind"].any() for result in results)


@pytest.mark.parametrize("amount", [1e-3, 1e-9, 1e-30])
def test_a_small_loss_is_smaller_than_any_allowance_or_penalty(amount):
    frame = fan_frame([0, amount], [0.5, 0.5]).with_columns(first=pl.Series([1, 1, 0]))
    for measure in [
        pr.WorstCase(allowance="x"),
        pr.Static(pr.WorstCase(allowance="x")),
        pr.MultiplePriors(["first", "prob"], penalties=[0, amount]),
    ]:
        assert by_node(pr.Tree(frame).sensitivity(measure), "blind") == {0: 0, 1: 0, 2: 1}


@pytest.mark.parametrize(
    "measure",
    [
        E,
        pr.Static(A),
        pr.VaR(tail=0),
        pr.Static(pr.VaR(tail=0)),
        pr.MultiplePriors(["prob"]),
        pr.WorstModel(["prob"]),
        pr.TimeAverage(pr.Expectation()),
    ],
    ids=repr,
)
def test_a_loss_too_unlikely_for_floating_point_is_still_seen(measure):
    result = pr.Tree(comb_frame(30, onward=1e-20)).sensitivity(measure).collect()
    assert not result["blind"].any()
    assert result["sensitive"].all()


def assert_equivalent_and_cheap(frame, measure):
    tree = pr.Tree(pr.Tree(frame).sensitivity(measure))
    assert ((tree.frame["equivalent"] > 0) == (tree.frame["prob"] > 0)).all()
    least = -by_node(tree.risk(pl.lit(0), measure))["n0"]
    assert by_node(tree.doob("x", measure, "equivalent"), "penalty")["n0"] < least + 1e-5


@every_row(lambda row: row.convex and row.normalised)
def test_the_equivalent_model_is_nearly_free(row):
    assert_equivalent_and_cheap(random_frame(2, widest=2), row.measure)


@pytest.mark.parametrize(
    "measure",
    [
        pr.MultiplePriors(["first", "rest"]),
        pr.WorstModel(["first", "model"]),
        pr.Static(pr.EuclideanBall(radius=0.3)),
        pr.WorstStopping(A),
    ],
    ids=repr,
)
def test_it_may_differ_from_the_tables(measure):
    missed = (pl.col("prob") > 0) & (pl.col("first") == 0)
    rest = (missed / missed.sum().over("parent")).fill_nan(pl.col("first"))
    assert_equivalent_and_cheap(with_holes(1).with_columns(rest=rest), measure)


def test_there_is_none_where_the_measure_is_blind_or_not_convex():
    tree = pr.Tree(fan_frame([0, 1], [0.5, 0.5]))
    for measure in (pr.WorstCase(allowance="x"), pr.VaR(tail=0.1)):
        assert tree.sensitivity(measure).collect()["equivalent"].is_null().all()


class OfTheFirst(pr.Generator):
    def kernel(self, loss, prob):
        return loss[:, 0]


class ConvexOfTheFirst(OfTheFirst):
    convex = True


@pytest.mark.parametrize(
    "measure",
    [
        OfTheFirst(),
        ConvexOfTheFirst(),
        pr.FromAcceptance(lambda x, p: x[..., 0] >= 0),
        pr.FromPenalty(lambda q, p: 0.1 * (1 - q[..., 0])),
    ],
    ids=lambda measure: type(measure).__name__,
)
def test_a_users_own_generator(measure):
    result = pr.Tree(fan_frame([0, 0, 0], [0.2, 0.3, 0.5])).sensitivity(measure)
    assert by_node(result, "blind") == {0: False, 1: False, 2: True, 3: True}


def test_what_would_take_too_long_is_refused():
    tree = pr.Tree(fan_frame(np.zeros(10_001), np.full(10_001, 1 / 10_001)))
    with pytest.raises(pr.MeasureError, match="more than 10,000 outcomes"):
        tree.sensitivity(OfTheFirst()).collect()
    with pytest.raises(pr.MeasureError, match="convex or law-invariant"):
        tree.sensitivity(pr.Static(OfTheFirst())).collect()


@pytest.mark.parametrize(
    "measure", [pr.VaR(tail=[0.5, 0.1, 0.5, 0.1, 0.1]), pr.Static(pr.VaR(tail=0.05))], ids=repr
)
def test_a_lattice_says_only_what_is_sensitive(measure):
    lattice, tree = lattice_and_tree()
    assert_same_by_origin(lattice.sensitivity(measure), tree.sensitivity(measure), ["sensitive"])
    assert "blind" not in lattice.sensitivity(measure).collect_schema()


class EighthPower(pr.Generator):
    """The distortion u⁸ of the first outcome, which polrisk knows nothing about."""

    def kernel(self, loss, prob):
        return loss[:, 0] * prob[:, 0] ** 8 + loss[:, 1] * (1 - prob[:, 0] ** 8)


@pytest.mark.parametrize(
    ("measure", "chance"),
    [
        (pr.Distortion(lambda u: u**8), 0.01),
        (pr.Distortion(lambda u: u**8), 2.0**-7),
        (pr.Distortion(lambda u: u**8), 1e-60),
        (pr.Distortion(lambda u: u**200), 0.01),
        (pr.Static(pr.Distortion(lambda u: u**8)), 0.01),
        (pr.Static(pr.Distortion(lambda u: u**8)), 1e-60),
        (pr.WeightedAverage(pr.Expectation(), gamma=1e-20), 0.01),
        (pr.MultiplePriors(["faint"]), 0.01),
        (1e-20 * pr.Expectation() + 1.0 * pr.VaR(tail=0.05), 0.01),
        (EighthPower(), 0.01),
    ],
    ids=repr,
)
def test_a_response_below_rounding_still_counts(measure, chance):
    frame = fan_frame([0, 0], [chance, 1 - chance]).with_columns(faint=pl.Series([1.0, 1e-20, 1]))
    result = pr.Tree(frame).sensitivity(measure).collect()
    assert not result["blind"].any()
    assert result["sensitive"].all()


@pytest.mark.parametrize(
    "measure",
    [
        pr.Distortion(lambda u: np.maximum(u - 0.3, 0) / 0.7),
        pr.Distortion(lambda u: (np.maximum(u - 0.5, 0) * 2) ** 8),
        pr.ProbabilityBounds(lower="least"),
    ],
    ids=["edge", "flat", "bounds"],
)
def test_rounding_itself_is_no_response(measure):
    frame = fan_frame([0] * 4, [0.1 + 0.2, 0.3, 0.2, 0.2])
    frame = frame.with_columns(least=pl.Series([0.0, 0, 0.7, 0.2, 0.1]))
    assert pr.Tree(frame).sensitivity(measure).collect()["blind"][1]


WITH_THRESHOLDS = [
    pr.WorstCase(allowance="room"),
    pr.Static(pr.WorstCase(allowance="room")),
    pr.MultiplePriors(["first", "prob"], penalties=[0, 0.01]),
    pr.WorstModel(["first", "prob"], penalties=[0, 0.01]),
    pr.WeightedAverage(pr.WorstCase(allowance="room"), gamma=0.5),
    pr.Composed(pr.Expectation(), lambda x: x - np.clip(x, -0.002, 0.002)),
    pr.ByStage([pr.WorstCase(allowance="room"), E, pr.VaR(tail=0.3)]),
]


@pytest.mark.parametrize("measure", WITH_THRESHOLDS, ids=repr)
def test_a_loss_of_a_given_size(measure):
    frame, counts = with_holes(2), []
    for epsilon in (1e-3, 0.013, 0.07, 30.0):
        result = pr.Tree(frame).sensitivity(measure, epsilon=epsilon).collect()
        found = by_node(result, "blind"), by_node(result, "sensitive")
        assert found == by_definition(frame, measure, loss=epsilon)
        counts.append(result["blind"].sum())
    assert counts[0] > counts[-1]


@pytest.mark.parametrize("measure", WITH_THRESHOLDS[:4], ids=repr)
def test_the_equivalent_model_costs_less_than_epsilon(measure):
    """FP Lemma 3.4."""
    tree = pr.Tree(pr.Tree(with_holes(2)).sensitivity(measure, epsilon=30))
    assert ((tree.frame["equivalent"] > 0) == (tree.frame["prob"] > 0)).all()
    assert 0 < by_node(tree.penalty(measure, "equivalent"), "penalty")["n0"] < 30


def test_an_epsilon_below_the_default_loss():
    lenient = pr.FromAcceptance(lambda x, p: x[0] >= 0 and x[1] >= -1e-7, convex=False)
    tree = pr.Tree(fan_frame([0, 0], [0.5, 0.5]))
    blind = [tree.sensitivity(lenient, epsilon=e).collect()["blind"][2] for e in (1e-6, 1e-8)]
    assert blind == [False, True]


def test_a_given_loss_on_a_lattice():
    measure = pr.Composed(pr.Expectation(), lambda x: x - np.clip(x, -0.002, 0.002))
    results = [one.sensitivity(measure, epsilon=0.05) for one in lattice_and_tree()]
    assert_same_by_origin(*results, ["sensitive"])
    assert results[0].filter(pl.col("stage") < 5).collect()["sensitive"].n_unique() == 2


def test_static_of_a_path_measure():
    assert_as_defined(with_holes(1), pr.Static(pr.WorstStopping(pr.VaR(tail=0.1))))
    assert_as_defined(with_holes(1), pr.Static(pr.WeightedAverage(A, gamma=[1, 0, 0.5])))


@pytest.mark.parametrize("epsilon", [0, -1, np.inf, np.nan, "1", True])
def test_epsilon_is_a_positive_number(epsilon):
    with pytest.raises(pr.MeasureError, match="epsilon must be"):
        pr.Tree(fan_frame([0], [1])).sensitivity(A, epsilon=epsilon)
