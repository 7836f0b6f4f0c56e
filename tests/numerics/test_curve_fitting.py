"""Splines and projection pursuit, on functions that are known."""

import numpy as np
import pytest

from polrisk.numerics.features import Features
from polrisk.numerics.projection_pursuit import pursue
from polrisk.numerics.spline import fit_curve, passed

COUNT = 20_000
Z = np.random.default_rng(0).standard_normal((6, COUNT))
PRICES, NOISE, EQUAL = 100 * np.exp(0.4 * Z[:5]), Z[5], np.ones(COUNT)


def soft(x):
    return np.logaddexp(0, 5 * x) / 5


@pytest.mark.parametrize("points", [Z[0], np.exp(3 * Z[0]), Z[0].round(1), 1e15 + 100 * Z[0]])
def test_the_table_gives_what_a_search_does(points):
    edges = np.unique(np.quantile(points, np.linspace(0.01, 0.99, 40), method="lower"))
    assert (passed(edges, points) == edges.searchsorted(points, side="right")).all()


def test_noise_earns_no_slope_and_a_line_no_bend():
    rng = np.random.default_rng(1)
    for _ in range(30):
        z, noise = rng.standard_normal(2000), rng.standard_t(5, 2000)
        assert fit_curve(z, noise, EQUAL[:2000])[0].freedom == 1
        assert fit_curve(z, z + noise * (1 + np.abs(z)), EQUAL[:2000])[0].freedom == 2


def test_a_curve_runs_straight_on_and_keeps_the_weighted_mean():
    weight = np.exp(Z[1] / 2)
    curve, fitted = fit_curve(Z[0], y := np.abs(Z[0]) + 0.1 * NOISE, weight)
    assert curve(np.array([-3.0, 0, 3])) == pytest.approx([3, 0, 3], abs=0.05)
    assert np.diff(curve(np.array([10.0, 20, 30])), 2) == pytest.approx(0, abs=1e-9)
    assert weight @ fitted == pytest.approx(weight @ y)


FUNCTIONS = {
    "line": (Z[:5], Z[:5].sum(axis=0)),
    "one index": (Z[:5], soft(Z[:5].mean(axis=0) * 2)),
    "a symmetric index": (Z[:5], soft(Z[0] - Z[1]) + soft(Z[1] - Z[0])),
    "an index of logarithms": (PRICES, soft(5 - 5 * np.exp(np.log(PRICES / 100).mean(axis=0)))),
    "a sum of curves": (Z[:5], soft(Z[:5]).sum(axis=0)),
    "a curve beside a line": (Z[:5], soft(Z[0] + Z[1]) + Z[2]),
    "a product": (Z[:5], Z[0] * Z[1]),
    "a maximum": (Z[:2], np.logaddexp(np.logaddexp(3 * Z[0], 3 * Z[1]), 0) / 3),
    "collinear": (np.array([Z[0], 2 * Z[0] + 1, Z[0] + Z[1], Z[1]]), soft(Z[0] - Z[1])),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_fit_s_error_is_small_beside_the_noise(name):
    x, true = FUNCTIONS[name]
    features = Features.of(x)
    fit, fitted = pursue(features(x), features.views, true + 0.3 * NOISE, EQUAL)
    assert np.mean((fitted - true) ** 2) < 0.02 * 0.3**2
    assert fit(features(x)) == pytest.approx(fitted, abs=1e-9)


def test_a_constant_fit_tells_nothing_of_each_point_s_noise():
    features = Features.of(PRICES)
    assert np.ptp(pursue(features(PRICES), features.views, np.abs(NOISE), EQUAL)[1]) == 0
