"""Pasting, and stability against a linear program over every choice of steps."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import polrisk as pr
from tests.support.distributions import binary_frame, comb_frame, law, two_books
from tests.support.reference import children_of
from tests.support.trees import by_node, random_frame, worked_frame


def leaf_law(frame, column, node=None):
    children = children_of(frame.with_columns(x=0.0))
    row = children[None][0] if node is None else frame.filter(node=node).row(0, named=True)
    return {leaf["node"]: chance for leaf, _, chance in law(children, row, prob=column)}


def is_mixture(point, corners):
    rows = np.array([list(corner.values()) for corner in corners]).T
    return linprog(np.zeros(len(corners)), A_eq=rows, b_eq=list(point.values())).success


def with_models(ups):
    """A binary tree of two steps with a model for each triple of chances of a first child."""
    models = {
        f"m{number}": pl.Series([1.0, *(p for up in steps for p in (up, 1.0 - up))], dtype=float)
        for number, steps in enumerate(ups)
    }
    return binary_frame(2).with_columns(**models), list(models)


@pytest.mark.parametrize("at", [["n1"], pl.col("node") == "n1", "marked"], ids=str)
def test_paste_is_equation_31(at):
    frame = random_frame(4, zeros=False, early=False).with_columns(marked=pl.col("node") == "n1")
    result = pr.Tree(frame).paste("prob", "model", "model2", at=at).collect()
    expected = {}
    for node, first in frame.filter(parent="n0")["node", "prob"].rows():
        onward = leaf_law(frame, "model" if node == "n1" else "model2", node)
        expected |= {leaf: first * chance for leaf, chance in onward.items()}
    assert leaf_law(result, "pasted") == pytest.approx(expected)


def test_without_outside_stages_may_be_mixed():
    frame = binary_frame(3).with_columns(q=pl.when(pl.col("node") % 2 == 0).then(90).otherwise(10))
    pasted = by_node(pr.Tree(frame).paste("prob", "q", at=[1, 6]), "pasted")
    changed = [node for node in range(1, 15) if pasted[node] != 0.5]
    assert changed == [3, 4, 7, 8, 9, 10, 13, 14]
    assert pasted[14] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (1, "list of node ids"),
        ("u", r"write \['u'\]"),
        ("x", "holds Int64"),
        (["u", "typo"], r"unknown nodes: 1 id \('typo'\)"),
        (["u", "dd"], r"one stage.*\('dd'\)"),
        ([], "marks no node"),
    ],
)
def test_a_bad_event_is_explained(at, message):
    tree = pr.Tree(worked_frame().with_columns(q=0.5))
    with pytest.raises(pr.TreeError, match=message):
        tree.paste("prob", "prob", "q", at=at).collect()


def random_sets():
    """All products of some steps, less a model or with one more; and sets drawn at random."""
    rng = np.random.default_rng(0)
    for number in range(36):
        values = [0, 0.3, 1] if number % 2 else [0.2, 0.5, 0.7]
        choices = [rng.choice(values, rng.integers(1, 3), replace=False) for _ in range(3)]
        every = list(product(*choices))
        yield [
            every,
            [*every[1:], tuple(rng.choice(values, 3))],
            [tuple(rng.choice(values, 3)) for _ in range(3)],
        ][number % 3]


def test_stability_against_every_choice_of_steps():
    verdicts = []
    for ups in random_sets():
        frame, names = with_models(ups)
        corners = [leaf_law(frame, name) for name in names]
        every, choices = with_models(product(*map(set, zip(*ups, strict=True))))
        stable = all(is_mixture(leaf_law(every, choice), corners) for choice in choices)
        tree = pr.Tree(frame)
        found = tree.stability(names).collect().row(0, named=True)
        assert (found.pop("root"), found.pop("stable")) == (0, stable), ups
        verdicts.append(stable)
        if stable:
            assert set(found.values()) == {None}
            both = {"whole": pr.WorstModel(names), "hull": pr.MultiplePriors(names)}
            root = tree.risk(pl.col("node").sin(), both).head(1).collect()
            assert_allclose(root["whole"], root["hull"])
        else:
            assert not is_mixture(leaf_law(tree.paste(**found).collect(), "pasted"), corners)
    assert 10 < sum(verdicts) < 30


def test_each_tree_of_a_forest_gets_a_verdict():
    loose = with_models([(0.5, 0.2, 0.2), (0.5, 0.7, 0.7)])[0]
    closed = with_models([(0.5, 0.2, 0.2), (0.5, 0.7, 0.2)])[0]
    result = pr.Tree(two_books(loose, closed), by="book").stability(["m0", "m1"]).collect()
    assert result["book", "stable"].rows() == [("a", False), ("b", True)]


def test_a_disagreement_is_found_however_unlikely():
    depth, node = 100, pl.col("node")
    last = pl.when(node > depth).then(node - depth).otherwise(node) >= depth - 1
    frame = comb_frame(depth, onward=1e-5)
    frame = frame.with_columns(q=pl.when(last).then(0.5).otherwise("prob"))
    assert not pr.Tree(frame).stability(["prob", "q"]).collect()["stable"].item()


def test_rounding_is_no_disagreement():
    tree = pr.Tree(pr.Tree(random_frame(1, depth=5)).structure())
    assert tree.stability(["prob", "path_prob"]).collect()["stable"].item()


def test_the_most_models():
    frame = binary_frame(3)
    models = {
        f"m{n}": pl.Series([1.0, *(p for up in (*ups, 0.5) for p in (up, 1 - up))])
        for n, ups in enumerate(product([0.3, 0.6], repeat=6))
    }
    tree, names = pr.Tree(frame.with_columns(**models)), list(models)
    assert tree.stability(names).collect()["stable"].item()
    assert not tree.stability(names[:-1]).collect()["stable"].item()
    for wrong, message in [([*names, "prob"], "at most 64"), ([], "list of columns")]:
        with pytest.raises(pr.MeasureError, match=message):
            tree.stability(wrong)
