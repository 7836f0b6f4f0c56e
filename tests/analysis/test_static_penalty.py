"""Penalties of measures that are not nested, over some steps and over all."""

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.optimize import linprog
from scipy.special import rel_entr

import polrisk as pr
from polrisk.analysis import outcomes
from tests.support.distributions import assert_same_by_origin, lattice_and_tree
from tests.support.reference import children_of
from tests.support.trees import by_node, random_frame, worked_frame

A, E = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.5)


def groups_ahead(children, row, steps, columns):
    """For each node `steps` on, or earlier leaf: its leaves' rows and probabilities by column."""
    onward = [child for child in children[row["node"]] if child["prob"] > 0]
    if not onward:
        return [[(row, np.ones(len(columns)))]]
    groups = [
        [(leaf, chance * [child[name] for name in columns]) for leaf, chance in group]
        for child in onward
        for group in groups_ahead(children, child, steps - 1, columns)
    ]
    return groups if steps > 0 else [[leaf for group in groups for leaf in group]]


def masses(groups):
    return np.array([sum(chance for _, chance in group) for group in groups]).T


def assert_at_every_node(frame, measure, under, steps, columns, expected, tolerance=1e-9):
    result, children = pr.Tree(frame).penalty(measure, under, steps=steps), children_of(frame)
    found = by_node(result.select("node", "penalty"), "penalty")
    for row in frame.iter_rows(named=True):
        groups = groups_ahead(children, row, steps or 9, columns)
        wanted = expected(groups) if children[row["node"]] else 0
        assert found[row["node"]] == pytest.approx(wanted, abs=tolerance)
    return found


@pytest.mark.parametrize("steps", [1, 2, None])
def test_of_law_invariant_generators(steps):
    def entropy(groups):
        return rel_entr(*masses(groups)).sum() / 0.5

    def bounded(groups):
        q, p = masses(groups)
        return 0 if (q <= p / 0.5).all() else np.inf

    frame, columns = random_frame(1), ["model", "prob"]
    assert_at_every_node(frame, pr.Static(E), "model", steps, columns, entropy)
    found = assert_at_every_node(frame, pr.Static(A), "model", steps, columns, bounded)
    assert set(found.values()) == {0, np.inf}


@pytest.mark.parametrize("steps", [1, 2, None])
def test_of_listed_models_is_the_cheapest_blend(steps):
    def cheapest(groups):
        q, *models = masses(groups)
        best = linprog([0.3, 0, 1], A_eq=np.transpose(models), b_eq=q)
        return best.fun if best.success else np.inf

    columns = ["prob", "model", "model2"]
    frame = random_frame(1, widest=3).with_columns(q=(pl.col("prob") + pl.col("model2")) / 2)
    measure = pr.WorstModel(columns, [0.3, 0, 1])
    found = assert_at_every_node(frame, measure, "q", steps, ["q", *columns], cheapest)
    assert any(0 < value < np.inf for value in found.values())


@pytest.mark.parametrize("steps", [1, 2])
def test_a_generator_that_tells_leaves_apart_takes_the_cheapest_of_each_group(steps):
    def cheapest(groups):
        return masses(groups)[0] @ [min(leaf["level"] for leaf, _ in group) for group in groups]

    measure = pr.Static(pr.WorstCase(allowance="level"))
    assert_at_every_node(
        random_frame(2, widest=3), measure, "model", steps, ["model"], cheapest, 1e-8
    )


def test_a_ball_admits_a_first_step_if_some_model_in_it_takes_that_step():
    frame = worked_frame().with_columns(q=pl.Series([1, 0.8, 0.2, 1, 0, 0, 1], dtype=float))
    q, p = cp.Variable(4, nonneg=True), np.array([0.3, 0.3, 0.3, 0.1])
    least = cp.Problem(
        cp.Minimize(cp.norm(q - p)), [q[0] + q[1] == 0.8, q[2] + q[3] == 0.2]
    ).solve()
    for radius, expected in [(1.01 * least, 0), (0.99 * least, np.inf)]:
        result = pr.Tree(frame).penalty(pr.Static(pr.EuclideanBall(radius=radius)), "q").collect()
        assert (result["step_penalty"][0], result["penalty"][0]) == (expected, np.inf)


def test_penalties_add_up_only_where_the_measure_is_consistent():
    """FP Theorem 4.5 (3). Each step doubles the odds of a fall, which AVaR allows only once."""
    frame = worked_frame().with_columns(q=pl.Series([1, 0.2, 0.8, 0.5, 0.5, 0.5, 0.5], dtype=float))
    tree = pr.Tree(frame)

    def whole_and_split(measure):
        result = tree.penalty(measure, "q").collect()
        split = result["step_penalty"][0] + result["penalty"][1:3].dot(frame["q"][1:3])
        stages = tree.asymptotics("x", measure, "q").collect()
        assert stages["penalty_so_far"][1] + stages["expected_penalty"][1] == pytest.approx(split)
        return result["penalty"][0], split

    assert whole_and_split(pr.Static(A)) == (np.inf, 0)
    assert whole_and_split(A) == (0, 0)
    assert_allclose(*whole_and_split(pr.Static(E)))
    assert whole_and_split(pr.WorstModel(["prob", "q"], [0, 1])) == pytest.approx((1, 1.8))


class TestOnALattice:
    """Paths to one leaf may have different densities, which the law of the leaves hides."""

    def test_a_model_that_keeps_the_law_of_the_leaves_is_not_free(self):
        edges = {"parent": [0, 0, 1, 1, 2, 2], "node": [1, 2, 3, 4, 4, 5]}
        lattice = pr.Lattice(edges | {"q": [3 / 4, 1 / 4, 1 / 3, 2 / 3, 0, 1]}, prob=None)
        stages = lattice.asymptotics("node", pr.Static(pr.Entropic(aversion=1)), "q").collect()
        assert stages["expected_penalty"][0] == pytest.approx(np.log(2) / 2)
        for measure in (pr.Static(pr.AVaR(tail=0.6)), pr.WorstModel([pl.lit(0.5)])):
            assert (
                lattice.asymptotics("node", measure, "q").collect()["expected_penalty"][0] == np.inf
            )

    @staticmethod
    def uneven():
        lattice = lattice_and_tree()[0]
        weight = pl.col("prob") * (1.2 + (pl.col("node") * pl.col("parent")).sin() / 4)
        lattice = lattice.with_edge_columns(q=weight / weight.sum().over("parent"))
        return lattice, lattice.to_tree()

    @pytest.mark.parametrize(
        "measure",
        [pr.Static(E), pr.Static(pr.AVaR(tail=0.8)), pr.WorstModel(["tilted", "q"], [0, 1])],
        ids=repr,
    )
    def test_equals_the_unrolled_tree(self, measure):
        for steps in (2, None):
            results = (one.penalty(measure, "q", steps=steps) for one in self.uneven())
            assert_same_by_origin(*results, ["step_penalty", "penalty"])
        stages = (
            one.asymptotics("x", measure, "q").drop("root").collect() for one in self.uneven()
        )
        assert_frame_equal(*stages, rel_tol=1e-10, abs_tol=1e-12)

    def test_too_many_densities_are_refused(self, monkeypatch):
        monkeypatch.setattr(outcomes, "MAX_DENSITIES", 10)
        lattice = self.uneven()[0]
        with pytest.raises(pr.TreeError, match="over 10 different"):
            lattice.penalty(pr.Static(E), "q").collect()
        with pytest.warns(pr.PolriskWarning, match="penalties are left out"):
            stages = lattice.asymptotics("x", pr.Static(E), "q").collect()
        assert stages["expected_penalty"].is_null().all()
        # A steady tilt gives all paths to a leaf one density.
        assert lattice.penalty(pr.Static(E), "tilted").collect()["penalty"][0] == pytest.approx(
            5 * rel_entr([0.4, 0.6], [0.6, 0.4]).sum() / 0.5
        )
