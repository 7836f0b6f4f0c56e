"""Finding the parameter that meets a target."""

import dataclasses
import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from polrisk.analysis.calibration import Search, as_function
from tests.support.reference import avar, recursion
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame


def one_bad_path(steps, p):
    """A loss of 1 at the end of the only path that takes the step of probability p every time."""
    rows = [(0, None, 1.0, 0.0)]
    for step in range(1, steps + 1):
        rows += [(step, step - 1, p, -1.0), (-step, step - 1, 1 - p, 0.0)]
    return pr.Tree(pl.DataFrame(rows, ["node", "parent", "prob", "x"], orient="row"))


def test_a_tail_over_twelve_steps_is_its_twelfth_root_in_each():
    found = pr.calibrate(one_bad_path(12, 0.5), "x", pr.AVaR, pr.Static(pr.AVaR(tail=0.05)))
    assert found == pytest.approx(0.05 ** (1 / 12), rel=1e-10)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_entropic_measure_needs_no_change_in_any_unit(unit):
    target = pr.Static(pr.Entropic(aversion=0.3 / unit))
    found = pr.calibrate(pr.Tree(random_frame(0)), pl.col("x") * unit, pr.Entropic, target)
    assert found * unit == pytest.approx(0.3, rel=1e-9)


@pytest.mark.parametrize("bounds", [None, (0.2, 0.6)])
@pytest.mark.parametrize(
    ("family", "expected"),
    [(lambda t: pr.AVaR(confidence=t), 0.3), (lambda t: pr.AVaR(tail=math.sqrt(t)), 0.49)],
)
def test_recovers_a_known_parameter_with_all_options(family, expected, bounds):
    frame, options = random_frame(1), {"loss": True, "flows": True, "discount": 0.9}
    target = recursion(frame, lambda x, p, at: avar(x, p, 0.7), **options)["n0"]
    found = pr.calibrate(pr.Tree(frame), "x", family, target, bounds=bounds, **options)
    assert found == pytest.approx(expected, rel=1e-10)


def test_the_ends_of_the_range():
    tree = pr.Tree(worked_frame())
    assert pr.calibrate(tree, "x", pr.AVaR, pr.Expectation()) == pytest.approx(1)
    # Every tail up to 0.25 gives the worst case, and that is the mildest of them.
    assert pr.calibrate(tree, "x", pr.AVaR, pr.WorstCase()) == pytest.approx(0.25)
    assert 0 <= pr.calibrate(tree, pl.lit(2.0), pr.AVaR, -2) <= 1


@pytest.mark.parametrize(
    "name",
    ["EVaR", "Expectile", "Wang", "ProportionalHazard", "TotalVariation", "ChiSquared", "Entropic"],
)
def test_a_class_with_one_parameter_is_a_family(name):
    family, tree = getattr(pr, name), pr.Tree(worked_frame())
    keyword = dataclasses.fields(family)[0].name
    measure = family(**{keyword: pr.calibrate(tree, "x", family, 0)})
    assert tree.risk("x", measure).collect()["risk"][0] == pytest.approx(0, abs=1e-11)


def test_a_remote_catastrophe_does_not_blur_the_target():
    tree = pr.Tree(fan_frame([-1, -1e10], [1, 1e-30]))
    with pytest.raises(pr.MeasureError, match="out of the family's reach"):
        pr.calibrate(tree, "x", pr.AVaR, 0.5)


def test_a_family_that_is_not_monotone():
    def family(t):
        return pr.AVaR(tail=0.5 + 2 * (t - 0.5) ** 2)

    found = pr.calibrate(pr.Tree(fan_frame([0, -1], [0.5, 0.5])), "x", family, 0.8, bounds=(0, 1))
    assert abs(found - 0.5) == pytest.approx(0.25)


@pytest.mark.parametrize(
    "family", [pr.AVaR, lambda w: w * pr.WorstCase() + (1 - w) * pr.Expectation()]
)
def test_each_tree_of_a_forest_gets_its_own(family):
    frames = [random_frame(seed, depth=2) for seed in range(3)]
    forest = pr.Tree(pl.concat(f.with_columns(book=n) for n, f in enumerate(frames)), by="book")
    target = pr.Static(pr.AVaR(tail=0.6))
    found = pr.calibrate(forest, "x", family, target)
    assert found.select("book", "root").rows() == [(0, "n0"), (1, "n0"), (2, "n0")]
    for frame, parameter in zip(frames, found["parameter"], strict=True):
        measure = pr.AVaR(tail=parameter) if family is pr.AVaR else family(parameter)
        risks = [by_node(pr.Tree(frame).risk("x", one))["n0"] for one in (measure, target)]
        assert_allclose(*risks)


@pytest.mark.parametrize(
    ("family", "target", "bounds", "message"),
    [
        (pr.AVaR, 7, None, "wanted 7, but the risk runs from -2.4 at 1 to 6 at 0"),
        (pr.AVaR, 1, (0.5, 1), "from -2.4 at 1 to 0.6 at 0.5"),
        (pr.VaR, 0, None, "jumps over the target.*at 0.25 it goes from 6 to -1"),
        (pr.AVaR, 0, (0, 2), "at most 1"),
        (pr.AVaR, 0, (1, 0), "bounds must be"),
        (pr.AVaR, math.nan, None, "finite number or a measure"),
        (pr.MeanAVaR, 0, None, "exactly one parameter"),
        (pr.AVaR(tail=0.1), 0, None, "must be a class"),
        (lambda t: t, 0, None, "A measure is needed"),
        (lambda t: pr.AVaR(t), 0, None, "bare level is ambiguous"),
    ],
)
def test_what_cannot_be_done_is_explained(family, target, bounds, message):
    with pytest.raises(pr.PolriskError, match=message):
        pr.calibrate(pr.Tree(worked_frame()), "x", family, target, bounds=bounds)


@pytest.mark.parametrize("offset", [1e12, -1e12, 1e6])
def test_a_large_sure_amount_does_not_blur_the_target(offset):
    tree = pr.Tree(fan_frame([offset, offset + 10], [0.5, 0.5]))
    for target in (pr.Static(pr.AVaR(tail=0.8)), offset + 6.25):
        assert pr.calibrate(tree, "x", pr.AVaR, target, loss=True) == pytest.approx(0.8, rel=1e-9)
        # With flows nothing is taken out, so the risk has only the digits that floats leave it.
        found = pr.calibrate(tree, "x", pr.AVaR, target, loss=True, flows=True)
        assert found == pytest.approx(0.8, abs=1e-4)
    shown = f"wanted {offset + 11:.0f}, but the risk runs from {offset + 5:.0f} at 1"
    with pytest.raises(pr.MeasureError, match=shown):
        pr.calibrate(tree, "x", pr.AVaR, offset + 11, loss=True)
    with pytest.raises(pr.MeasureError, match="jumps over"):
        pr.calibrate(tree, "x", pr.VaR, offset + 5, loss=True, flows=True)


@pytest.mark.parametrize(
    ("losses", "probs", "family", "target", "message"),
    [
        ([0, 1, 1e12], [0.5, 0.5, 1e-15], pr.AVaR, -0.4, "out of the family's reach"),
        ([0, 1, 1e12], [0.5, 0.5, 1e-15], pr.AVaR, 0.5009, "out of the family's reach"),
        ([0, 1, 1e12], [0.5, 0.5, 1e-15], pr.VaR, 0.5, "jumps over"),
        ([0, 1, 1e12], [0.5, 0.499, 0.001], pr.VaR, 0.5, "jumps over"),
        ([0, 1, -1e12], [0.4, 0.4, 0.2], pr.AVaR, 1.1, "out of the family's reach"),
    ],
)
def test_a_huge_outcome_excuses_no_miss(losses, probs, family, target, message):
    with pytest.raises(pr.MeasureError, match=message):
        pr.calibrate(pr.Tree(fan_frame(losses, probs)), "x", family, target, loss=True)


def test_a_target_beside_a_huge_outcome_is_met():
    tree = pr.Tree(fan_frame([0, 1, 1e12], [0.5, 0.5, 1e-15]))
    assert pr.calibrate(tree, "x", pr.AVaR, 0.501 / 0.8, loss=True) == pytest.approx(0.8, rel=1e-9)
    tree = pr.Tree(fan_frame([0, 1, -1e12], [0.4, 0.4, 0.2]))
    assert pr.calibrate(tree, "x", pr.AVaR, 0.8, loss=True) == pytest.approx(0.5, rel=1e-9)
    assert pr.calibrate(tree, "x", pr.AVaR, 1, loss=True) == pytest.approx(0.4, rel=1e-9)


def test_a_target_of_zero_among_large_amounts():
    tree = pr.Tree(fan_frame([-3e9, 1e9 / 3, 4e9 / 3], [0.25, 0.25, 0.5]))
    assert pr.calibrate(tree, "x", pr.AVaR, 0) == pytest.approx(1)

    def by_bisection(aversion):
        return pr.FromAcceptance(lambda x, p: p @ np.expm1(-aversion * x) <= 0)

    tree = pr.Tree(fan_frame([1, -1], [0.75, 0.25]))
    assert pr.calibrate(tree, "x", by_bisection, 0, bounds=(0.5, 2)) == pytest.approx(math.log(3))


def test_the_search_needs_only_a_function_and_allows_for_its_noise():
    def risks(measure):
        return np.array([round(measure.of([0, -10]) / 0.03) * 0.03])

    search = Search(risks, as_function(pr.AVaR), np.linspace(0, 1, 5), lambda roots: ["today"])
    with pytest.raises(pr.MeasureError, match=r"jumps over.*today"):
        search.solve(np.array([6.25]))
    found = dataclasses.replace(search, noise=0.02).solve(np.array([6.25]))
    assert found == pytest.approx([0.8], abs=0.005)


def test_a_chain_is_calibrated_through_its_lattice():
    chain = pr.MarkovChain([[0.5, 0.5], [0.2, 0.8]], {"x": [1e12, 1e12 + 10]})
    with pytest.raises(pr.TreeError, match="to_lattice"):
        pr.calibrate(chain, "x", pr.AVaR, 0)
    found = pr.calibrate(chain.to_lattice(1), "x", pr.AVaR, 1e12 + 9, loss=True)
    assert_allclose(found["parameter"], [0.5 / 0.9, 0.8 / 0.9], rtol=1e-9)
