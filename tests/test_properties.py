"""Seeded properties: a result moves with a shift and a scale of the amounts, no book affects
another, and every route to one number agrees."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.distributions import two_books
from tests.support.lattices import random_chain, random_tables, unrolled
from tests.support.path_measures import PATH_ROWS, dual_value
from tests.support.reference import recursion
from tests.support.rows import all_rows
from tests.support.trees import by_node, random_frame

X = pl.col("x")
# These call Python at every node, and have tests of their own.
QUICK = [row for row in all_rows() if not repr(row.measure).startswith("From")]
STATIC = [pr.Static(pr.AVaR(tail=0.4)), pr.Static(pr.Entropic(aversion=0.5))]
MEASURES = [row.measure for row in QUICK + PATH_ROWS]


def each(name, items):
    """Each item with a seed of its own, so that many trees are tried in all."""
    ids = [repr(getattr(item, "measure", item))[:60] for item in items]
    return pytest.mark.parametrize(("seed", name), list(enumerate(items, 100)), ids=ids)


def risks(tree, value, measure, **options):
    """By each route that a tree has."""
    routes = [tree.risk] + [tree.dual] * (measure.convex and not isinstance(measure, pr.Static))
    return np.array([route(value, measure, **options).collect()["risk"] for route in routes])


def in_eighths(frame):
    """Values that a shift by a large power of two leaves exact."""
    return frame.with_columns((X * 8).round() / 8)


@each("measure", MEASURES + STATIC)
def test_a_shift_moves_the_risk_by_as_much(seed, measure):
    tree = pr.Tree(in_eighths(random_frame(seed, widest=3)))
    plain = risks(tree, X, measure)
    shift = (-1) ** seed * 2.0**40
    moved = risks(tree, X + shift, measure) + shift
    assert_allclose(moved, plain, rtol=0, atol=8 * np.spacing(abs(shift)))


@each(
    "measure", [measure for measure in MEASURES + STATIC if measure.coherent] + [pr.VaR(tail=0.3)]
)
def test_a_scale_multiplies_the_risk(seed, measure):
    tree, options = pr.Tree(random_frame(seed)), {"flows": True, "discount": 0.9}
    plain = risks(tree, X, measure, **options)
    for scale in (1e-40, 1e40):
        assert_allclose(risks(tree, X * scale, measure, **options) / scale, plain, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-40, 1e-9, 1e9, 1e40])
def test_an_aversion_is_per_unit(scale):
    tree = pr.Tree(random_frame(0))
    scaled = risks(tree, X * scale, pr.Entropic(aversion=0.7 / scale)) / scale
    assert_allclose(scaled, risks(tree, X, pr.Entropic(aversion=0.7)), atol=1e-12)


@pytest.mark.parametrize("family", [pr.AVaR, pr.Wang])
def test_a_calibrated_parameter_has_no_unit_and_no_origin(family):
    frame, target = in_eighths(random_frame(1, depth=2)), pr.Static(pr.AVaR(tail=0.6))
    plain = pr.calibrate(pr.Tree(frame), X, family, target)
    changed = [X * 1e-30, X * 1e30, X + 2.0**40, X - 2.0**20]
    forest = pl.concat(frame.with_columns(x, book=n) for n, x in enumerate(changed))
    found = pr.calibrate(pr.Tree(forest, by="book"), X, family, target)
    assert_allclose(found["parameter"], plain, rtol=1e-8)


@each("measure", MEASURES[::2] + STATIC)
def test_no_book_affects_another(seed, measure):
    frame = random_frame(seed, widest=3)
    huge = random_frame(seed + 1, widest=3).with_columns(X * 1e6 + 1e12)
    forest = two_books(frame, huge)
    alone = risks(pr.Tree(frame), X, measure)
    beside = risks(pr.Tree(forest, by="book"), X, measure)[:, : frame.height]
    assert_allclose(beside, alone, rtol=0, atol=1e-10)
    over = forest.select(pr.risk(X, measure).over("book"))["risk"][: frame.height]
    assert_allclose(over, alone[0], rtol=0, atol=1e-10)


@each("row", [row for row in QUICK if "model" not in repr(row.measure) and not row.by_stage])
def test_no_group_affects_another(seed, row):
    frame = random_frame(seed, depth=1, widest=9).with_columns(level=0.4, regime=pl.lit("wild"))
    step = row.measure.agg("x", "prob")
    both = two_books(frame, frame.with_columns(X * 1e6 + 1e12)).select(step.over("book"))
    assert both["x"][0] == pytest.approx(frame.select(step).item(), abs=1e-10)


def options_of(seed):
    return [{}, {"loss": True, "discount": 0.9}, {"flows": True, "discount": 0.8}][seed % 3]


@each("measure", MEASURES[::2])
def test_a_lattice_agrees_with_its_paths(seed, measure):
    tables, options = random_tables(seed), options_of(seed)
    lattice, paths = pr.Lattice(*tables), unrolled(*tables, ["root"])
    expected = risks(pr.Tree(paths), X, measure, **options)
    assert_allclose(expected[-1], expected[0], atol=1e-9)
    routes = [lattice.risk(X, measure, **options)]
    if measure.convex:
        routes.append(lattice.dual(X, measure, per="node", **options))
    for found in map(by_node, routes):
        assert_allclose([found[node] for node in paths["origin"]], expected[0], atol=1e-9)
    assert risks(lattice.to_tree(), X, measure, **options)[0, 0] == pytest.approx(expected[0, 0])


@each("measure", MEASURES[1::2])
def test_a_chain_agrees_with_its_lattice_and_its_trees(seed, measure):
    tables, options = random_chain(seed, size=3), options_of(seed)
    chain = pr.MarkovChain(*tables)
    expected = by_node(chain.risk(X, measure, horizon=3, **options).filter(stage=0))["s0"]
    for other in (
        chain.to_lattice(3, start="s0"),
        chain.to_tree(3, start="s0"),
        pr.Tree(unrolled(*tables, ["s0"], horizon=3)),
    ):
        found = other.risk(X, measure, **options).filter(stage=0).collect()["risk"].item()
        assert found == pytest.approx(expected, abs=1e-9)


@each("row", [row for row in all_rows() if row.convex and row.step] + PATH_ROWS)
def test_the_dual_attains_the_risk_of_an_independent_recursion(seed, row):
    """The model's value is summed path by path, with the penalties of `tree.penalty`, which never
    sees the position. So neither side comes from the kernel that found the model."""
    frame, options = random_frame(seed, widest=2), options_of(seed)
    expected = recursion(frame, row.step, h=getattr(row, "h", None), **options)
    dual = pr.Tree(frame).dual("x", row.measure, **options).collect()
    close = pytest.approx(expected, rel=10 * row.tolerance, abs=10 * row.tolerance)
    assert by_node(dual) == close
    model = pr.Tree(frame.with_columns(dual["q"]))
    penalised = model.penalty(row.measure, "q", discount=options.get("discount", 1)).collect()
    assert dual_value(penalised, **options) == close
