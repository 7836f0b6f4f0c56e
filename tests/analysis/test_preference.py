"""Dynamic variational preferences."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.path_measures import A, E, of_avar, of_entropic
from tests.support.reference import children_of, recursion
from tests.support.trees import by_node, random_frame, worked_frame


@pytest.mark.parametrize(("measure", "step"), [(E, of_entropic), (A, of_avar)])
@pytest.mark.parametrize("discount", [1, 0.7, "level"])
@pytest.mark.parametrize("loss", [False, True])
def test_matches_its_non_recursive_definition(measure, step, discount, loss):
    """V_t = β^−t φ_t(Σ β^j u(X_j)), with the sum over j ≥ t taken as one final value."""
    frame = random_frame(0, widest=3)
    children = children_of(frame)
    found = pr.Tree(frame).preference(
        "x", measure, utility=np.arcsinh, discount=discount, loss=loss
    )

    def discounted(row, factor, total):
        total += factor * np.arcsinh(-row["x"] if loss else row["x"])
        yield row | {"x": total, "factor": factor}
        for child in children[row["node"]]:
            yield from discounted(child, factor * row.get(discount, discount), total)

    originals = {row["node"]: row for row in frame.iter_rows(named=True)}
    expected = {}
    for start in discounted(children[None][0], 1.0, 0.0):
        top = originals[start["node"]] | {"parent": None}
        below = pl.DataFrame(list(discounted(top, start["factor"], 0.0)))
        expected[start["node"]] = -recursion(below, step)[start["node"]] / start["factor"]
    assert by_node(found, "preference") == pytest.approx(expected, abs=1e-12)


def test_it_is_discounted_risk_only_for_a_coherent_measure():
    tree = pr.Tree(worked_frame())

    def both(measure):
        risk = tree.risk("x", measure, flows=True, discount=0.5).collect()["risk"][0]
        return -risk, tree.preference("x", measure, discount=0.5).collect()["preference"][0]

    assert np.ptp(both(A)) < 1e-12
    assert np.ptp(both(E)) > 0.05


def test_a_root_without_a_row_has_no_utility():
    edges = {"node": ["a", "b"], "parent": ["r", "r"], "prob": [0.5, 0.5], "x": [1, np.e]}
    found = pr.Tree(edges).preference("x", pr.Expectation(), utility=np.log)
    assert by_node(found, "preference")["r"] == pytest.approx(0.5)


def test_a_discount_that_underflows_is_refused_unless_it_does_not_matter():
    tree = pr.Tree({"node": range(400), "parent": [None, *range(399)], "x": [1] * 400}, prob=None)
    assert tree.preference("x", A, discount=0.25).collect()[0, -1] == pytest.approx(1 / 0.75)
    with pytest.raises(pr.MeasureError, match="too extreme"):
        tree.preference("x", E, discount=0.25).collect()


def test_a_lattice_refuses_a_discount_that_depends_on_the_path():
    lattice = pr.binomial_lattice(2, spot=1, volatility=0.3)
    lattice = lattice.with_columns(x=1.0, rate=1 / (1 + pl.int_range(pl.len())))
    with pytest.raises(pr.TreeError, match="depends on the path"):
        lattice.preference("x", E, discount="rate").collect()


def test_bad_input_is_named():
    tree = pr.Tree(worked_frame())
    with pytest.raises(pr.MeasureError, match=r"utility of 'x' is not finite.*2 rows \('d', 'dd'"):
        tree.preference("x", E, utility=np.sqrt).collect()
    with pytest.raises(pr.MeasureError, match="must be a function"):
        tree.preference("x", E, utility="log")
    with pytest.raises(pr.TreeError, match="Cash flows are read at every node"):
        tree.preference(pl.col("x").replace(3, None), E, utility=np.tanh).collect()


def test_amounts_too_small_for_a_users_function_are_refused():
    def preference(steps, measure):
        lattice = pr.binomial_lattice(steps, up=1.1, prob=0.5)
        found = lattice.preference(pl.col("price").log(), measure, discount=0.5)
        return found.collect()["preference"]

    shortfall, entropic = pr.Shortfall(np.exp), pr.Entropic(aversion=1)
    np.testing.assert_allclose(preference(26, shortfall), preference(26, entropic), atol=1e-6)
    with pytest.raises(pr.MeasureError, match="too extreme for Shortfall"):
        preference(60, shortfall)
