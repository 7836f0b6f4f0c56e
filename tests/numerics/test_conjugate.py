"""Numerical duals against closed forms and against solvers of another kind."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, minimize
from scipy.special import rel_entr

import polrisk as pr
from polrisk.measures.base.generator import numerical_worst_model
from polrisk.measures.base.nested import numerical_penalty
from tests.support.trees import by_node, fan_frame, worked_frame

A, E, MEAN = pr.AVaR(tail=0.3), pr.Entropic(aversion=0.7), pr.Expectation()


@dataclass(frozen=True)
class KernelOnly(pr.Generator):
    """Hides a measure's closed forms, and that it is law-invariant."""

    step: object
    coherent: bool = False
    convex = True

    def kernel(self, loss, prob):
        return self.step(loss, prob)


def hidden(measure):
    return KernelOnly(measure.kernel, measure.coherent)


def block(width, rows=6, seed=0):
    """Losses, half of them with ties, probabilities, and models from near to far."""
    rng = np.random.default_rng(seed)
    prob = rng.dirichlet(np.full(width, 3), rows)
    loss = rng.normal(0, 3, (rows, width))
    loss[::2] = (loss[::2] / 3).round()
    share = np.linspace(0, 1, rows)[:, None]
    return loss, prob, prob + share * (rng.dirichlet(np.full(width, 0.5), rows) - prob)


class TestPenalty:
    @pytest.mark.parametrize("aversion", [1e-6, 0.7, 1e4])
    @pytest.mark.parametrize("width", [1, 2, 8])
    def test_of_entropic_is_relative_entropy(self, aversion, width):
        """CK 2.3.2."""
        _, prob, q = block(width)
        q[-1] = np.eye(width)[0]
        found = numerical_penalty(pr.Entropic(aversion=aversion), q, prob)
        assert_allclose(found * aversion, rel_entr(q, prob).sum(axis=1), atol=1e-8)

    @pytest.mark.parametrize("measure", [A, hidden(A)], ids=["closed", "kernel"])
    def test_of_avar_bounds_the_density(self, measure):
        """CK 2.3.1."""
        _, prob, q = block(6, rows=40)
        expected = np.where((q / prob).max(axis=1) <= 1 / 0.3, 0, np.inf)
        assert 5 < np.isinf(expected).sum() < 35
        assert_array_equal(numerical_penalty(measure, q, prob), expected)

    def test_from_a_kernel_alone(self):
        _, prob, q = block(4)
        assert_allclose(hidden(E).penalty(q, prob), rel_entr(q, prob).sum(axis=1) / 0.7, atol=1e-8)

    @pytest.mark.parametrize(
        "measure",
        [0.6 * A + 0.4 * E, 0.5 * A + 0.5 * pr.ChiSquared(radius=0.2), hidden(0.6 * A + 0.4 * E)],
        ids=["kinked", "curved", "kernel"],
    )
    def test_of_a_worst_model_on_the_boundary(self, measure):
        loss, prob, _ = block(4)
        q = measure.worst_model(loss, prob)
        expected = (q * loss).sum(axis=1) - measure.kernel(loss, prob)
        assert_allclose(measure.penalty(q, prob), expected, atol=1e-8)

    def test_just_outside_a_curved_boundary(self):
        loss, prob, _ = block(4)
        ball = pr.ChiSquared(radius=0.01)
        beyond = prob + (ball.worst_model(loss, prob) - prob) * (1 + 1e-6)
        assert np.isinf(numerical_penalty(ball, beyond, prob)).all()

    def test_of_a_path_measure_lets_mass_stay(self):
        """For h(x) = γx, the models are γ times the generator's, at γ times the penalty."""
        _, prob, q = block(3)
        average = pr.WeightedAverage(E, gamma=0.8)
        expected = 0.8 * rel_entr(q, prob).sum(axis=1) / 0.7
        assert_allclose(numerical_penalty(average, 0.8 * q, prob), expected, atol=1e-8)
        assert np.isinf(numerical_penalty(average, 0.79 * q, prob)).all()

    def test_a_failure_names_the_node(self):
        def broken_at_d(loss, prob):
            return np.where(prob.max(axis=1) == 0.75, np.nan, E.kernel(loss, prob))

        with pytest.raises(pr.MeasureError, match=r"did not converge: 1 node \('d'\)"):
            pr.Tree(worked_frame()).penalty(KernelOnly(broken_at_d), "prob").collect()

    def test_too_many_children_are_refused(self):
        tree = pr.Tree(fan_frame(range(125), [0.008] * 125))
        with pytest.raises(pr.MeasureError, match="at most 100 children"):
            tree.penalty(0.5 * A + 0.5 * E, "prob").collect()


class TestWorstModel:
    @pytest.mark.parametrize(
        "measure", [A, E, pr.WorstCase(), 0.6 * A + 0.4 * E, pr.Wang(shift=0.5)], ids=repr
    )
    @pytest.mark.parametrize("width", [2, 7])
    def test_matches_the_closed_form_with_ties(self, measure, width):
        loss, prob, _ = block(width)
        loss[0] = 5
        found = numerical_worst_model(hidden(measure), loss, prob)
        assert_allclose(found, measure.worst_model(loss, prob), atol=1e-8)

    @pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
    def test_at_any_scale(self, scale, shift):
        loss, prob, _ = block(4)
        loss = loss * scale + shift
        for measure in (A, pr.Entropic(aversion=1 / scale), E):
            found = numerical_worst_model(hidden(measure), loss, prob)
            assert_allclose(found, measure.worst_model(loss, prob), atol=1e-8)

    @pytest.mark.parametrize("gain", [1e5, 1e10, 1e15])
    def test_beside_a_huge_gain(self, gain):
        loss, prob, _ = block(6)
        loss[:, 0] = -gain
        for measure in (A, E):
            found = numerical_worst_model(hidden(measure), loss, prob)
            expected = measure.worst_model(loss, prob)
            assert_allclose(found, expected, rtol=0, atol=1e-8)

    def test_losses_that_differ_by_rounding(self):
        loss, prob = np.array([[0.1 + 0.2, 0.3, 0.3 - 1e-11, -1]]), np.full((1, 4), 0.25)
        assert_allclose(hidden(A).worst_model(loss, prob), [[5 / 6, 1 / 6, 0, 0]], atol=1e-9)

    def test_ties_share_only_as_far_as_the_measure_allows(self):
        models = np.array([[0.7, 0.3, 0], [0.7, 0, 0.3], [0.9, 0.05, 0.05]])
        measure = KernelOnly(lambda loss, prob: (loss @ models.T).max(axis=1), coherent=True)
        (q,) = measure.worst_model(np.ones((1, 3)), np.full((1, 3), 1 / 3))
        assert_allclose(q, [0.7, 0.15, 0.15], atol=1e-8)

    def test_a_false_claim_of_convexity_is_an_error(self):
        best_case = KernelOnly(lambda loss, prob: loss.min(axis=1))
        with pytest.raises(pr.MeasureError, match=r"not convex.*2 nodes"):
            pr.Tree(worked_frame()).dual("x", best_case).collect()


class TestMixture:
    def test_of_tails_is_a_feasible_split(self):
        _, prob, q = block(5, rows=40)
        weights, tails = np.array([0.2, 0.5, 0.3]), np.array([1, 0.4, 0.1])
        mixture = pr.Mixture([MEAN, pr.AVaR(tail=0.4), pr.AVaR(tail=0.1)], weights=weights)

        def splits(q, p):
            rows = np.vstack([np.kron(weights, np.eye(5)), np.kron(np.eye(3), np.ones(5))])
            caps = [(0, cap) for cap in np.outer(1 / tails, p).ravel()]
            return linprog(np.zeros(15), A_eq=rows, b_eq=[*q, 1, 1, 1], bounds=caps).success

        expected = [0 if splits(*row) else np.inf for row in zip(q, prob, strict=True)]
        assert 5 < np.isinf(expected).sum() < 35
        assert_array_equal(mixture.penalty(q, prob), expected)

    def test_is_the_cheapest_split_and_not_the_weighted_sum(self):
        _, prob, q = block(3, rows=4)
        q = (q + prob) / 2
        found = (0.5 * pr.Entropic(aversion=1) + 0.5 * pr.Entropic(aversion=4)).penalty(q, prob)
        for model, p, penalty in zip(q, prob, found, strict=True):

            def cost(free, model=model, p=p):
                first = np.append(free, 1 - free.sum())
                return rel_entr(first, p).sum() / 2 + rel_entr(2 * model - first, p).sum() / 8

            options = {"xatol": 1e-9, "fatol": 1e-14}
            best = minimize(cost, model[:2], method="Nelder-Mead", options=options)
            assert penalty == pytest.approx(best.fun, abs=1e-9)
        assert (found[1:] < 0.9 * 0.625 * rel_entr(q, prob).sum(axis=1)[1:]).all()

    @pytest.mark.parametrize(
        "mixture",
        [
            0.3 * MEAN + 0.7 * E,
            0.2 * E + 0.3 * MEAN + 0.5 * pr.Entropic(aversion=0.7),
            0.4 * pr.Wang(shift=0.5) + 0.3 * pr.WorstCase() + 0.3 * A,
            0.5 * pr.MeanAVaR(tail=0.2, avar_weight=0.5) + 0.5 * A + 0 * E,
            0.5 * pr.WorstStopping(E) + 0.5 * MEAN,
        ],
        ids=repr,
    )
    def test_exact_forms_match_the_conjugate(self, mixture):
        _, prob, q = block(4, rows=12)
        q[::3] *= 0.9 if mixture._reads_path else 1
        assert_allclose(mixture.penalty(q, prob), numerical_penalty(mixture, q, prob), atol=1e-8)

    def test_weights_by_node_may_be_zero(self):
        frame = worked_frame().with_columns(
            w=pl.Series([0, 1, 0.5, 0, 0, 0, 0], strict=False),
            model=pl.Series([1, 0.6, 0.4, 0.9, 0.1, 0.5, 0.5], strict=False),
        )
        mixture = E * pl.col("w") + MEAN * (1 - pl.col("w"))
        found = by_node(pr.Tree(frame).penalty(mixture, "model"), "step_penalty")
        assert found["r"] == 0
        assert found["u"] == pytest.approx(rel_entr([0.9, 0.1], 0.5).sum() / 0.7)
        assert found["d"] == pytest.approx(rel_entr([0.25, 0.75], [0.75, 0.25]).sum() / 1.4)
