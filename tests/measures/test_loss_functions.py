"""Measures made from a user's loss function: what is learnt of it, and their duals."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support.reference import entropic
from tests.support.rows.peers import quadratic, two_rays
from tests.support.trees import LOSSES, PROBS

LOSS, PROB = np.array([LOSSES]), np.array([PROBS])
MODELS = np.array([PROBS, [0.25] * 4, [0.5, 0, 0.5, 0], [0.1, 0.1, 0.7, 0.1]])
PRIORS = np.tile(PROBS, (len(MODELS), 1))


@pytest.mark.parametrize("kind", [pr.CertaintyEquivalent, pr.Shortfall])
@pytest.mark.parametrize("aversion", [1e-7, 0.7, 1e6])
@pytest.mark.parametrize("growth", [np.expm1, lambda x: np.exp(x) - 1], ids=["expm1", "exp"])
def test_an_exponential_is_the_entropic_measure_in_any_unit(kind, aversion, growth):
    measure, same = kind(lambda x: growth(aversion * x) / aversion), pr.Entropic(aversion=aversion)
    loss = LOSS / aversion
    assert (measure.convex, measure.coherent) == (True, False)
    assert_allclose(measure.kernel(loss, PROB), same.kernel(loss, PROB), rtol=1e-12)
    assert_allclose(measure.worst_model(loss, PROB), same.worst_model(loss, PROB), atol=1e-8)
    expected = same.penalty(MODELS, PRIORS)
    assert_allclose(measure.penalty(MODELS, PRIORS), expected, atol=1e-10 / aversion)


@pytest.mark.parametrize("kind", [pr.CertaintyEquivalent, pr.Shortfall])
@pytest.mark.parametrize("scale", [1e-8, 1e3, 1e12])
def test_the_model_of_losses_far_from_the_function_s_own_scale(kind, scale):
    loss = (LOSS - 6) * scale
    expected = pr.Entropic(aversion=1).worst_model(loss, PROB)
    assert_allclose(kind(lambda x: np.exp(x) - 1).worst_model(loss, PROB), expected, atol=1e-8)


def test_a_quadratic_has_half_the_chi_squared_distance_as_its_penalty():
    expected = ((MODELS - PRIORS) ** 2 / PRIORS).sum(axis=1) / 2
    assert_allclose(pr.CertaintyEquivalent(quadratic).penalty(MODELS, PRIORS), expected, atol=1e-12)


def test_a_flat_objective_has_one_worst_model():
    measure = pr.CertaintyEquivalent(lambda x: np.maximum(np.maximum(x / 2, 2 * x), 5 * x - 3))
    loss = np.array([[1.0, 0, -2], [-3, 2, 0], [0.5, 0.25, 0]])
    q = measure.worst_model(loss, np.full((3, 3), 1 / 3))
    assert_allclose(q * 6, [[4, 1, 1], [1, 4, 1], [4, 1, 1]], atol=1e-8)


def test_a_large_common_loss_leaves_the_model_as_it_is():
    measure = pr.CertaintyEquivalent(quadratic)
    expected = PROB * (1 + (LOSS - 3.9) / 4)
    assert_allclose(measure.worst_model(LOSS / 4 + 2.0**40, PROB), expected, atol=1e-7)


def test_straight_lines_are_coherent():
    for measure, same in [
        (pr.CertaintyEquivalent(lambda x: np.maximum(x, 0) / 0.45), pr.AVaR(tail=0.45)),
        (pr.CertaintyEquivalent(lambda x: x), pr.Expectation()),
        (pr.Shortfall(lambda x: two_rays(x) + 3), pr.Expectile(tail=1 / 7)),
        (pr.Shortfall(lambda x: np.maximum(x, 0) ** 2), pr.WorstCase()),
    ]:
        assert measure.coherent
        assert_allclose(measure.kernel(LOSS, PROB), same.kernel(LOSS, PROB))
        assert_allclose(measure.penalty(MODELS, PRIORS), same.penalty(MODELS, PRIORS))


@pytest.mark.parametrize("kind", [pr.CertaintyEquivalent, pr.Shortfall])
def test_bounded_slopes_exclude_some_models(kind):
    measure = kind(lambda x: x + (np.hypot(x, 1) - 1) * 0.8)
    assert np.isinf(measure.penalty(MODELS, PRIORS))[[0, 2]].tolist() == [False, True]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (pr.CertaintyEquivalent(np.exp), entropic(LOSSES, PROBS, 1) + 1),
        (pr.CertaintyEquivalent(lambda x: np.exp(x - 30)), entropic(LOSSES, PROBS, 1) - 29),
        (pr.CertaintyEquivalent(lambda x: x + 2), 5.9),
        (pr.Shortfall(lambda x: np.maximum(x - 10, 0)), -4),
        (pr.Shortfall(lambda x: np.maximum(x - 0.001, 0) ** 3), 5.999),
    ],
)
def test_a_function_need_not_be_normalised(measure, expected):
    risk, q, penalty = measure._dual(LOSS, PROB)
    assert_allclose(risk, expected, rtol=1e-12)
    assert_allclose(q @ LOSSES - penalty, expected, rtol=1e-9)
    assert_allclose(measure.penalty(q, PROB), penalty, rtol=1e-8)
    assert not measure.coherent
    assert not measure._passes_constants


def test_a_step_function_gives_a_quantile_and_no_dual():
    measure = pr.Shortfall(lambda x: np.sign(x))
    assert not measure.convex
    assert measure.of([1, 2, 3, 4, 9], loss=True) == pytest.approx(3, abs=1e-14)
    with pytest.raises(pr.MeasureError, match="not convex"):
        measure.worst_model(LOSS, PROB)


def test_a_function_may_end():
    """With logarithmic utility, the geometric mean of what is left of a wealth of 1 is 1."""
    level = pr.Shortfall(lambda x: -np.log1p(-x)).of([0, 3], loss=True)
    assert (1 + level) * (level - 2) == pytest.approx(1)


@pytest.mark.parametrize("kind", [pr.CertaintyEquivalent, pr.Shortfall])
def test_an_overflow_that_would_decide_the_risk_is_an_error(kind):
    measure = kind(lambda x: 2 * np.log((1 + np.exp(x)) / 2))
    with pytest.raises(pr.MeasureError, match="logaddexp"):
        measure.of([0, 1e4], [1, 1e-6], loss=True)


def test_a_function_may_overwrite_its_argument():
    for kind in (pr.CertaintyEquivalent, pr.Shortfall):
        q = kind(lambda x: np.expm1(x, out=x)).worst_model(LOSS, PROB)
        assert_allclose(q, pr.Entropic(aversion=1).worst_model(LOSS, PROB), atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "fn", "message"),
    [
        (pr.CertaintyEquivalent, lambda x: x + x * x / 2, "never decrease"),
        (pr.CertaintyEquivalent, lambda x: -np.expm1(-x), "finite number.*for a utility"),
        (pr.CertaintyEquivalent, np.tanh, "must be convex"),
        (pr.CertaintyEquivalent, lambda x: np.maximum(x, 0) / 2, "slope 1"),
        (pr.CertaintyEquivalent, lambda x: 2 * x + np.exp(x), "slope 1"),
        (pr.Shortfall, np.abs, "never decrease"),
        (pr.Shortfall, np.sqrt, "finite number"),
        (pr.Shortfall, lambda x: np.minimum(x, 0), "rise above"),
        (pr.Shortfall, lambda x: max(x, 0), "np.maximum"),
        (pr.Shortfall, "exp", "must be a function"),
    ],
)
def test_a_function_that_gives_no_risk_measure_is_refused(kind, fn, message):
    with pytest.raises(pr.MeasureError, match=message):
        kind(fn)


@pytest.mark.parametrize("kind", [pr.CertaintyEquivalent, pr.Shortfall, pr.Distortion])
@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda x: x.exp(), "AttributeError.*np.exp"),
        (np.vectorize(lambda x: math.exp(1e3 * x)), "OverflowError.*np.exp"),
        (lambda x: x / x.max(), "each entry alone"),
        (lambda x: np.vectorize(lambda u: min(2.5 * u, 1))(np.clip(x, 0, 1)), "otypes"),
    ],
)
def test_a_function_that_does_not_work_entry_by_entry_is_refused(kind, fn, message):
    with pytest.raises(pr.MeasureError, match=message):
        kind(fn)


def test_a_vectorised_function_is_not_rounded_to_the_type_of_its_first_result():
    tail_mean = pr.CertaintyEquivalent(np.vectorize(lambda x: x / 0.5 if x > 0 else 0))
    assert tail_mean.of(LOSSES, PROBS, loss=True) == pytest.approx(5.4, abs=1e-12)
    distortion = pr.Distortion(np.vectorize(lambda u: min(u / 0.5, 1)))
    loss, prob = np.array([[1.0, 0], [1, 0]]), np.array([[0.9, 0.1], [0.2, 0.8]])
    assert_allclose(distortion.kernel(loss, prob), [1, 0.4])


@pytest.mark.parametrize("least", [0.5, 1])
def test_the_worst_model_stays_inside_the_slopes_of_a_function_with_a_straight_piece(least):
    """The density is least + 2 (L − m)₊, and only the worst loss is above m."""
    measure = pr.CertaintyEquivalent(lambda x: least * x + np.maximum(x, 0) ** 2)
    _, q, penalty = measure._dual(LOSS, PROB)
    assert_allclose(q, least * PROB + [0, 0, 1 - least, 0], rtol=0, atol=1e-12)
    assert_allclose(penalty, (1 - least) ** 2 / 1.2, rtol=0, atol=1e-12)
    assert_allclose(measure.penalty(q, PROB), penalty, rtol=0, atol=1e-10)


@pytest.mark.parametrize("count", [10, 20, 30, 100, 1000])
def test_a_step_function_stays_put_at_the_edge_of_an_atom(count):
    """Exactly a tenth of the mass lies above the answer, however its sum is rounded."""
    measure = pr.Shortfall(lambda x: np.sign(x) * np.where(x > 0, 0.9, 0.1))
    losses = np.random.default_rng(count).permutation(count) + 1
    assert measure.of(losses, loss=True) == pytest.approx(0.9 * count, abs=1e-9)
