"""Safety and precision by stage, with finite versions of Föllmer and Penner's examples."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polrisk as pr
from tests.support.distributions import binary_frame, lattice_and_tree, law, two_books
from tests.support.reference import children_of
from tests.support.trees import random_frame, worked_frame

DEPTH = 8
A, E = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.5)
MISSES = ["expected_uncovered", "max_uncovered", "expected_excess", "max_excess"]


@pytest.fixture
def dyadic():
    """`inside` is an event that leaves out part of every interval until the last stage."""
    leaves = np.arange(2**DEPTH)
    return pr.Tree(binary_frame(DEPTH, inside=leaves % 2, smooth=np.sin(3 * leaves / 2**DEPTH)))


@pytest.mark.parametrize("static", [False, True])
def test_example_5_5_stays_unsafe(dyadic, static):
    measure = pr.WorstCase(allowance="inside")
    measure = pr.Static(measure) if static else measure
    stages = dyadic.asymptotics("inside", measure, loss=True).collect()
    assert stages["depth"].to_list() == list(range(DEPTH + 1))
    assert stages["max_uncovered"].to_list() == [1] * DEPTH + [0]
    assert stages["expected_uncovered"].to_list() == [0.5] * DEPTH + [0]
    assert stages["expected_penalty"].to_list() == [0.5] * DEPTH + [0]
    so_far = [None] * (DEPTH + 1) if static else [0] * DEPTH + [0.5]
    assert stages["penalty_so_far"].to_list() == so_far
    assert (dyadic.consistency("smooth", measure).collect()["gap"] == 0).all()


def test_example_5_10_is_safe_but_stays_imprecise(dyadic):
    stages = dyadic.asymptotics("inside", pr.WorstCase()).collect()
    assert stages["max_uncovered"].to_list() == [0] * (DEPTH + 1)
    assert stages["max_excess"].to_list() == [1] * DEPTH + [0]
    assert stages["expected_excess"].to_list() == [0.5] * DEPTH + [0]


def test_the_entropic_figures_shrink(dyadic):
    tree = dyadic.with_columns(q=pl.when(pl.col("node") % 2 == 0).then(0.6).otherwise(0.4))
    stages = tree.asymptotics("smooth", E, "q").collect()
    for column in MISSES:
        assert (stages[column][1:].diff().drop_nulls() < 0).all()
        assert stages[column][DEPTH - 1] < 0.02 * stages[column][0]
    step = (0.6 * np.log(1.2) + 0.4 * np.log(0.8)) / 0.5
    assert_allclose(stages["penalty_so_far"], step * np.arange(DEPTH + 1))
    assert_allclose(stages["expected_penalty"], step * np.arange(DEPTH, -1, -1))


@pytest.mark.parametrize("measure", [E, pr.Static(A), pr.VaR(tail=0.3)], ids=repr)
@pytest.mark.parametrize("options", [{}, {"flows": True, "discount": "level"}])
def test_against_every_path_of_a_forest(measure, options):
    forest = pr.Tree(two_books(random_frame(1, depth=4), random_frame(2, depth=2)), by="book")
    stages = forest.asymptotics("x", measure, "model", **options).collect()
    assert stages.columns[:3] == ["book", "root", "depth"]
    for (book,), frame in forest.risk("x", measure, **options).collect().group_by("book"):
        children, expected = children_of(frame), []
        level = [(children[None][0], 1.0, 1.0)]
        for _ in range(5 if book == "a" else 3):
            misses, chances = [0.0], [0.0]
            for row, reach, factor in level:
                capital = row["risk"] + (row["x"] if options else 0)
                for _, loss, chance in law(children, row, prob="model", **options):
                    misses.append(factor * (loss - capital))
                    chances.append(reach * chance)
            under, over = np.maximum(misses, 0), np.maximum(np.negative(misses), 0)
            expected.append([under @ chances, under.max(), over @ chances, over.max()])
            level = [
                (child, reach * child["model"], factor * (row["level"] if options else 1))
                for row, reach, factor in level
                for child in children[row["node"]]
                if child["prob"] > 0
            ]
        assert_allclose(stages.filter(book=book)[MISSES].to_numpy(), expected, atol=1e-12)
    if measure == E:
        total = stages.select(pl.col("expected_penalty") + pl.col("penalty_so_far")).to_series()
        assert_allclose(total, stages.select(pl.col("expected_penalty").first().over("book"))[:, 0])
    assert stages["expected_penalty"].is_null().all() != measure.convex


@pytest.mark.parametrize("measure", [E, pr.Static(E)], ids=repr)
def test_a_lattice_equals_its_tree(measure):
    figures = [
        one.asymptotics("x", measure, "tilted", discount=0.9).drop("root").collect()
        for one in lattice_and_tree()
    ]
    assert_frame_equal(*figures, rel_tol=1e-10, abs_tol=1e-12)


def test_misuse_is_explained():
    with pytest.raises(pr.MeasureError, match="whole path"):
        pr.Tree(worked_frame()).asymptotics("x", pr.WorstStopping(A))
    with pytest.raises(pr.TreeError, match="overwrite your column 'depth'"):
        pr.Tree(worked_frame().with_columns(depth=1), by="depth").asymptotics("x", A)
    with pytest.raises(pr.TreeError, match="roots share nodes"):
        pr.Lattice({"parent": [0, 1], "node": [2, 2]}, prob=None).asymptotics("node", A).collect()
