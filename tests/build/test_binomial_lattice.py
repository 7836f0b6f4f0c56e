import math
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import polrisk as pr

SPOT, STRIKE, VOLATILITY, RATE, YEARS = 100, 105, 0.2, 0.05, 1.5


def options_on(steps, dividend=0.0):
    lattice = pr.binomial_lattice(
        steps, spot=SPOT, volatility=VOLATILITY, rate=RATE, maturity=YEARS, dividend=dividend
    )
    gain = pl.col("price") - STRIKE
    return lattice.with_columns(call=gain.clip(0), put=(-gain).clip(0))


@pytest.fixture(scope="module")
def options():
    return options_on(2000)


def black_scholes_call(dividend=0.0):
    forward, spread = SPOT * math.exp((RATE - dividend) * YEARS), VOLATILITY * math.sqrt(YEARS)
    high, cdf = math.log(forward / STRIKE) / spread + spread / 2, NormalDist().cdf
    return math.exp(-RATE * YEARS) * (forward * cdf(high) - STRIKE * cdf(high - spread))


def american_put_by_finite_differences(cells=240):
    """Explicit steps of the Black-Scholes equation in the log price, with early exercise."""
    dx = 1.5 / cells
    payoff = np.maximum(STRIKE - SPOT * np.exp(dx * np.arange(-cells, cells + 1)), 0)
    steps = math.ceil(3 * YEARS * VOLATILITY**2 / dx**2)
    value = payoff.copy()
    for _ in range(steps):
        slope, bend = (value[2:] - value[:-2]) / (2 * dx), np.diff(value, 2) / dx**2
        change = VOLATILITY**2 / 2 * (bend - slope) + RATE * (slope - value[1:-1])
        value[1:-1] = np.maximum(value[1:-1] + change * YEARS / steps, payoff[1:-1])
    return value[cells]


def price(lattice, value, measure):
    return lattice.risk(value, measure, loss=True, discount="discount").collect()["risk"][0]


def test_european_call_matches_black_scholes(options):
    assert price(options, "call", pr.Expectation()) == pytest.approx(black_scholes_call(), rel=5e-4)


def test_worst_stopping_of_the_short_put_is_the_american_price(options):
    found = price(options, "put", pr.WorstStopping(pr.Expectation()))
    assert found == pytest.approx(american_put_by_finite_differences(), rel=5e-4)
    assert found > 1.1 * price(options, "put", pr.Expectation())


def test_dividends():
    found = price(options_on(400, dividend=0.03), "call", pr.Expectation())
    assert found == pytest.approx(black_scholes_call(dividend=0.03), rel=2e-3)


def test_given_moves_and_probability():
    lattice = pr.binomial_lattice(3, spot=8, up=2, down=0.75, prob=0.25, maturity=6)
    last = lattice.structure().filter("is_leaf").collect()
    assert last["price"].to_list() == [3.375, 9, 24, 64]
    assert last["path_prob"].to_list() == [27 / 64, 27 / 64, 9 / 64, 1 / 64]
    assert last["time"].to_list() == [6] * 4


@pytest.mark.parametrize(
    ("steps", "keywords", "message"),
    [
        (0, {"up": 2}, "steps must be"),
        (2.5, {"up": 2}, "steps must be"),
        (10**9, {"up": 2}, "over the limit"),
        (2, {}, "Give either"),
        (2, {"up": 2, "volatility": 0.2}, "Give either"),
        (2, {"up": 0.9}, "up must be above down"),
        (2, {"volatility": -0.2}, "volatility must be a positive"),
        (2, {"up": 2, "spot": "100"}, "spot must be"),
        (2, {"up": 2, "rate": math.nan}, "rate must be"),
        (2, {"up": 2, "prob": 1.5}, "between 0 and 1"),
        (2, {"up": 1.01, "rate": 0.5}, "no risk-neutral"),
        (200, {"up": 100}, "too large"),
    ],
)
def test_bad_arguments(steps, keywords, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.binomial_lattice(steps, **keywords)


@pytest.mark.parametrize("volatility", [0, 1e-20])
def test_without_volatility_the_price_is_the_forward(volatility):
    lattice = pr.binomial_lattice(4, spot=100, volatility=volatility, rate=0.05, dividend=0.02)
    nodes = lattice.nodes
    np.testing.assert_allclose(nodes["price"], 100 * np.exp(0.03 * nodes["time"].to_numpy()))
    call = lattice.risk(pl.col("price") - 90, pr.WorstCase(), loss=True, discount="discount")
    assert call.collect()["risk"][0] == pytest.approx(100 * np.exp(-0.02) - 90 * np.exp(-0.05))
