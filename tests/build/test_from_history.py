import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr

PRICES = 50 * np.exp(0.1 * np.random.default_rng(0).standard_t(4, 120).cumsum())
DATES = pl.date_range(dt.date(2001, 1, 1), dt.date(2010, 12, 1), "1mo", eager=True)
TABLE = pl.DataFrame({"when": DATES, "value": PRICES})


def last_stage(built):
    nodes = built.structure().filter("is_leaf").collect()
    return nodes["value"].to_numpy(), nodes["path_prob"].to_numpy()


def variance(x, prob):
    return prob @ (x - prob @ x) ** 2


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize(("branching", "every"), [(2, 1), (3, 3), (8, 1)])
def test_growth_and_variance_are_the_historys(lattice, branching, every):
    built = pr.from_history(PRICES, steps=3, branching=branching, every=every, lattice=lattice)
    assert isinstance(built, pr.Lattice if lattice else pr.Tree)
    price, prob = last_stage(built)
    assert len(price) == (3 * (branching - 1) + 1 if lattice else branching**3)
    ratios = PRICES[every:] / PRICES[:-every]
    assert prob @ price == pytest.approx(PRICES[-1] * ratios.mean() ** 3)
    assert variance(np.log(price), prob) == pytest.approx(3 * np.log(ratios).var())


@pytest.mark.parametrize("lattice", [False, True])
def test_negative_prices_need_differences(lattice):
    prices = PRICES - np.median(PRICES)
    with pytest.raises(pr.TreeError, match=r'zero or negative.*returns="absolute"'):
        pr.from_history(prices, steps=2)
    built = pr.from_history(prices, steps=2, returns="absolute", start=-1, drift=2, lattice=lattice)
    price, prob = last_stage(built)
    assert prob @ price == pytest.approx(3)
    assert variance(price, prob) == pytest.approx(2 * np.diff(prices).var())


@pytest.mark.parametrize("lattice", [False, True])
def test_a_history_of_two_moves_or_one_gives_them_back(lattice):
    prices = 100 * np.cumprod([1, 1.1, 0.9, 1.1, 1.1])
    built = pr.from_history(
        prices, steps=1, branching=2 if lattice else 5, start=10, lattice=lattice
    )
    np.testing.assert_allclose(last_stage(built), [[9, 11], [0.25, 0.75]])
    steady = pr.from_history(1.1 ** np.arange(9), steps=2, start=1, lattice=lattice)
    np.testing.assert_allclose(last_stage(steady), [[1.21], [1]])


def test_no_drift_makes_the_price_a_martingale():
    result = pr.from_history(PRICES, branching=[4, 2], drift=0).expectation("value").collect()
    np.testing.assert_allclose(result["expectation"], result["value"])


FORMS = ["%Y-%m", "%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%b %Y", "%B %d, %Y", "%Y%m%d", "%d-%b-%y"]
SOURCES = {
    **{form: TABLE.with_columns(pl.col("when").dt.strftime(form)).reverse() for form in FORMS},
    "times": TABLE.with_columns(pl.col("when").cast(pl.String) + "T10:30:00+01:00").reverse(),
    "dates": TABLE.sample(fraction=1, shuffle=True, seed=0),
    "years": pl.DataFrame({"Year": range(1900, 2020), "value": PRICES}).reverse(),
    "ticker": TABLE.with_columns(ticker=pl.lit("CL")).reverse(),
    "pandas": pd.Series(PRICES, pd.to_datetime(DATES.to_list())).iloc[::-1],
    "periods": pd.Series(PRICES, pd.period_range("2001-01", periods=120, freq="M")).iloc[::-1],
    "series": pl.Series(PRICES),
}


@pytest.mark.parametrize("name", SOURCES)
def test_prices_are_put_in_order_of_their_dates(name):
    expected = pr.from_history(PRICES, steps=2).frame
    assert_frame_equal(pr.from_history(SOURCES[name], steps=2).frame, expected)


def test_dates_in_two_columns():
    table = TABLE.select("value", year=DATES.dt.year(), month=DATES.dt.strftime("%b"))
    table = table.sample(fraction=1, shuffle=True, seed=0)
    with pytest.raises(pr.TreeError, match="date="):
        pr.from_history(table, steps=1)
    tree = pr.from_history(table, steps=1, date=["year", "month"])
    assert_frame_equal(tree.frame, pr.from_history(PRICES, steps=1).frame)


def dated(*dates):
    return {"date": list(dates), "value": PRICES[: len(dates)]}


REFUSED = [
    ({"index": [3, 2, 1], "value": [1, 2, 4]}, {}, "date='index'"),
    (pd.Series([1, 2, 4], [2003, 2002, 2001]), {}, "could be years"),
    (dated("01/02/2020", "02/01/2020", "03/01/2020"), {}, "day or the month"),
    (dated("2020-01", "2020-02", "2020-02"), {}, "repeated.*2020-02"),
    (dated("2020-01", None, "2020-03"), {}, "date 'date' is missing"),
    (dated("2020-01", "soon", "2020-03"), {}, "cannot be read as dates"),
    (TABLE.with_columns(volume=1), {}, "value="),
    ([1, None, 3, 4, 5], {}, r"missing: 1 row \(row 2\)"),
    ([1, 2], {}, "At least 2 returns"),
    (PRICES, {"every": 500}, "At least 2 returns"),
    (PRICES, {"steps": None}, "how far"),
    (PRICES, {"steps": 12, "branching": 10}, "over the limit"),
    (PRICES, {"steps": 10**12}, "over the limit"),
    (PRICES, {"steps": 10**6, "lattice": True}, "over the limit"),
    (PRICES, {"branching": [2, 3], "lattice": True}, "same branching"),
    (PRICES, {"start": 0}, "above 0"),
    (PRICES, {"returns": "simple"}, "returns must"),
]


@pytest.mark.parametrize(("series", "options", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_bad_histories_are_refused(series, options, cause):
    with pytest.raises(pr.TreeError, match=cause):
        pr.from_history(series, **{"steps": 2, **options})


def test_no_return_spans_a_missing_price():
    tree = pr.from_history([1, 2, None, 100, 300, None], steps=1, drop_missing=True)
    np.testing.assert_allclose(tree.frame["value"], [300, 600, 900])


def test_a_skipped_month_is_warned_of():
    with pytest.warns(pr.PolriskWarning, match="skipped.*2001-05-01"):
        pr.from_history(TABLE.filter(pl.col("when") != dt.date(2001, 4, 1)), steps=1)


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize("name", ["daily", "monthly"])
def test_the_gas_price_files(real_data, name, lattice):
    file = real_data / f"series/henry_hub/{name}.csv"
    if name == "daily":
        with pytest.raises(pr.TreeError, match="2018-01-05"):
            pr.from_history(file, steps=4)
    built = pr.from_history(file, steps=4, drop_missing=True, lattice=lattice)
    prices = np.genfromtxt(file, delimiter=",", skip_header=1)[:, 1]
    mean = prices[-1] * np.nanmean(prices[1:] / prices[:-1]) ** 4
    measures = {"mean": pr.Expectation(), "avar": pr.AVaR(tail=0.2)}
    root = built.risk("Price", measures).collect().row(0, named=True)
    assert root["mean"] == pytest.approx(-mean)
    assert root["mean"] < root["avar"] < 0


@pytest.mark.parametrize("form", ["%m.%Y", "%m%Y", "%d%m%Y", "%b-%y", "%m/%d/%y", "%Y%m", "%Y%m%d"])
def test_dates_that_end_in_the_year_are_in_order(tmp_path, form):
    months = pl.date_range(dt.date(1965, 1, 1), dt.date(1974, 12, 1), "1mo", eager=True)
    table = pl.DataFrame({"Datum": months.dt.month_end().dt.strftime(form), "value": PRICES})[::-1]
    table.write_csv(tmp_path / "prices.csv")
    for source in (table, tmp_path / "prices.csv", pd.read_csv(tmp_path / "prices.csv")):
        built = pr.from_history(source, steps=1, value="value")
        price, prob = last_stage(built)
        assert prob @ price == pytest.approx(PRICES[-1] * (PRICES[1:] / PRICES[:-1]).mean())


def test_days_of_a_month_are_not_taken_for_years():
    table = {"date": ["Dec-30", "Dec-31", "Jan-01"], "value": [1.0, 2.0, 3.0]}
    with pytest.raises(pr.TreeError, match="cannot be read as dates"):
        pr.from_history(table, steps=1)


def test_serial_dates_newest_first_are_not_read_backwards():
    table = {"as of": [45003, 45002, 45001], "value": [4.0, 2.0, 1.0]}
    with pytest.raises(pr.TreeError, match="date='as of'"):
        pr.from_history(table, steps=1, value="value")
    assert pr.from_history(table, steps=1, date="as of").frame["value"].to_list() == [4, 8]


def test_prices_with_a_bad_cell_are_not_passed_over():
    table = {"date": DATES[:3], "price": ["1.5", "#DIV/0!", "2"], "volume": [10, 12, 17]}
    with pytest.raises(pr.TreeError, match="value="):
        pr.from_history(table, steps=1)
