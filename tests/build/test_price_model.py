"""Seasons and mean reversion."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import polrisk as pr

LEVEL, VOLATILITY, PERSISTENCE = np.array([4, 3, 2.5, 3.5]), np.array([0.2, 0.1, 0.05, 0.1]), 0.8
REVERTING = {"seasons": 4, "mean_reversion": True}


def simulated(size):
    season = np.arange(size) % 4
    shocks = VOLATILITY[season] * np.random.default_rng(0).normal(size=size)
    return LEVEL[season] * np.exp(lfilter([1], [1, -PERSISTENCE], shocks))


def moments(model, value):
    """The mean and variance at each stage."""
    mass = pl.col("path_prob")
    mean = (mass * value).sum()
    stages = model.structure().group_by("stage").agg(m=mean, v=(mass * (value - mean) ** 2).sum())
    return stages.sort("stage").collect()["m", "v"].to_numpy().T


def test_the_parameters_of_a_simulated_series_are_recovered():
    fit = pr.fit_history(simulated(40_000), **REVERTING)
    assert_allclose(fit["level"], LEVEL, rtol=0.01)
    assert_allclose(fit["volatility"], VOLATILITY, rtol=0.03)
    assert_allclose(fit["persistence_error"], np.sqrt((1 - 0.8**2) / 40_000), rtol=0.05)
    assert_allclose(fit["persistence"], PERSISTENCE, atol=0.01)
    assert_allclose(fit["half_life"], np.log(0.5) / np.log(0.8), rtol=0.06)
    longer = pr.fit_history(simulated(40_000), every=2, **REVERTING)
    assert_allclose(longer["persistence"], 0.8**2, atol=0.015)


@pytest.mark.parametrize("returns", ["log", "absolute"])
@pytest.mark.parametrize(("lattice", "branching"), [(False, 2), (False, 3), (True, 3), (True, 7)])
def test_every_stage_has_the_models_mean_and_variance(lattice, branching, returns):
    prices, options = simulated(402), {"returns": returns, **REVERTING}
    scale, value = (
        (np.log, pl.col("value").log()) if returns == "log" else (np.array, pl.col("value"))
    )
    fit = pr.fit_history(prices, **options)
    level, phi = scale(fit["level"].to_numpy()), fit["persistence"][0]
    model = pr.from_history(
        prices, steps=7, branching=branching, lattice=lattice, start=6, **options
    )
    season, variances = (1 + np.arange(8)) % 4, [0]
    for volatility in fit["volatility"].to_numpy()[season[1:]]:
        variances.append(phi**2 * variances[-1] + volatility**2)
    means = level[season] + phi ** np.arange(8) * (scale(6) - level[1])
    assert_allclose(moments(model, value), [means, variances], atol=1e-12)
    nodes = model.nodes if lattice else model.frame
    assert (nodes["season"] == (nodes["stage"] + 1) % 4 + 1).all()
    assert nodes["value"][0] == 6


@pytest.mark.parametrize("lattice", [False, True])
def test_seasons_alone_keep_each_seasons_mean_growth(lattice):
    prices = simulated(401)
    growth = (prices[1:] / prices[:-1]).reshape(-1, 4).mean(axis=0)
    means, _ = moments(
        pr.from_history(prices, steps=4, seasons=4, lattice=lattice), pl.col("value")
    )
    assert_allclose(means[1:] / means[:-1], growth)
    flat = pr.from_history(prices, steps=4, seasons=4, lattice=lattice, drift=0)
    assert moments(flat, pl.col("value"))[0][-1] == pytest.approx(prices[-1])


@pytest.mark.parametrize("lattice", [False, True])
def test_a_history_without_shocks_repeats(lattice):
    model = pr.from_history([1, 2, 3] * 5, steps=4, seasons=3, mean_reversion=True, lattice=lattice)
    assert_allclose((model.nodes if lattice else model.frame)["value"], [3, 1, 2, 3, 1])


def test_a_given_half_life_and_a_level_that_grows():
    options = {"returns": "absolute", "half_life": 1, "start": 18, "drift": 1, "lattice": True}
    model = pr.from_history([9, 11, 12, 8] * 3, steps=2, **options)
    assert_allclose(moments(model, pl.col("value"))[0], [18, 15, 14])


def test_a_reverting_lattice_stops_widening():
    nodes = pr.from_history(simulated(400), steps=200, lattice=True, **REVERTING).nodes
    assert (nodes["stage"] == 200).sum() == (nodes["stage"] == 100).sum() < 20


@pytest.mark.parametrize(
    ("interval", "seasons", "every", "expected"),
    [
        ("1mo", "month", 1, [11, 12, 1, 2]),
        ("1mo", "quarter", 3, [4, 1, 2, 3]),
        ("1d", "month", 30, [11, 12, 1, 2]),
        ("1d", "week", 14, [46, 48, 50, 52]),
    ],
)
def test_seasons_by_the_calendar(interval, seasons, every, expected):
    dates = pl.date_range(dt.date(2010, 3, 15), dt.date(2021, 11, 15), interval, eager=True)
    history = pl.DataFrame({"date": dates, "price": simulated(len(dates))}).reverse()
    tree = pr.from_history(history, steps=3, branching=1, seasons=seasons, every=every)
    assert tree.frame["season"].to_list() == expected


def test_henry_hub(real_data):
    history = pl.read_csv(real_data / "series/henry_hub/monthly.csv")
    options = {"seasons": "month", "mean_reversion": True, "lattice": True}
    lattice = pr.from_history(history, steps=125, **options)
    means, variances = moments(lattice, pl.col("Price"))[:, -12:]
    months = history.group_by(pl.col("Month").str.tail(2)).agg(
        m=pl.mean("Price"), s=pl.std("Price")
    )
    assert_allclose(means, months.sort("Month")["m"], rtol=0.03)
    assert_allclose(np.sqrt(variances), months.sort("Month")["s"], rtol=0.2)


def test_a_random_walk_draws_a_warning():
    walk = np.exp(np.random.default_rng(1).normal(0, 0.1, 200).cumsum())
    with pytest.warns(pr.PolriskWarning, match="cannot tell mean reversion from a random walk"):
        pr.from_history(walk, steps=1, mean_reversion=True)


WEEKDAYS = pl.DataFrame(
    {"date": pl.date_range(dt.date(2020, 1, 1), dt.date(2020, 3, 1), eager=True)}
)
WEEKDAYS = WEEKDAYS.filter(pl.col("date").dt.weekday() < 6).with_columns(price=1.0)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (simulated(40), {"seasons": "month"}, "needs one column of dates.*seasons=12"),
        (simulated(40), {"seasons": "winter"}, "seasons must be"),
        (simulated(40), {"seasons": True}, "whole number"),
        (simulated(40), {"seasons": 20}, "fewer than 3 returns"),
        (simulated(40), {"seasons": 10**12}, "only 40 prices"),
        (simulated(40), {"mean_reversion": 0.1}, "half_life="),
        (simulated(40), {"half_life": 0}, "positive"),
        (simulated(40), {"seasons": 4, "lattice": True, "branching": 2}, "at least 3"),
        (simulated(40), {"seasons": 4, "lattice": True, "steps": 10**6}, "over the limit"),
        (1.5 ** np.arange(20), {"mean_reversion": True, "returns": "absolute"}, "no mean rev"),
        (WEEKDAYS, {"seasons": 12}, "counts rows, but dates are skipped"),
    ],
)
def test_refused(series, options, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.from_history(series, **{"steps": 2} | options)
