"""Paths and prices as they come from other people."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import polrisk as pr

WIDE = pd.DataFrame({"t1": [10.0, 20.0, 40.0]}, pd.Index(["b", "c", "a"], name="scenario"))
WEIGHTS = pd.Series({"a": 0.5, "b": 0.2, "c": 0.3})


def mean(tree):
    return tree.frame["value"][1:].dot(tree.frame["prob"][1:])


@pytest.mark.parametrize(
    ("table", "weights"),
    [
        (WIDE, WEIGHTS),
        (WIDE.reset_index(), WEIGHTS),
        (pl.from_pandas(WIDE.reset_index()), pd.concat([WEIGHTS, pd.Series({"z": 9})])),
        (
            WIDE.T.rename_axis("stage").set_axis([f"sim{n}" for n in (2, 3, 1)], axis=1),
            WEIGHTS.set_axis(["sim1", "sim2", "sim3"]),
        ),
        (WIDE.set_axis([7, 3, 5]), WEIGHTS.set_axis([5, 7, 3])),
        (WIDE.reset_index(drop=True).iloc[::-1], pd.Series([0.2, 0.3, 0.5])),
        (WIDE, pd.Series([0.2, 0.3, 0.5])),
        (WIDE.to_numpy(), pd.Series([0.2, 0.3, 0.5], [2, 5, 9])),
    ],
)
def test_a_series_of_weights_is_matched_by_its_labels(table, weights):
    assert mean(pr.from_paths(table, weight=weights)) == pytest.approx(2 + 6 + 20)


@pytest.mark.parametrize(
    ("table", "weights", "cause"),
    [
        (WIDE, WEIGHTS.rename({"a": "x"}), "lacks the paths 'a'"),
        (WIDE, WEIGHTS.rename({"a": "b"}), "repeats"),
        (WIDE.to_numpy(), pd.Series([1, 2, 3], [2, 0, 1]), "out of order"),
        (pd.DataFrame({"path": [2, 0, 1], "t1": [1, 2, 4]}), pd.Series([1, 2, 3]), "fits both"),
    ],
)
def test_labels_that_do_not_match_are_refused(table, weights, cause):
    with pytest.raises(pr.TreeError, match=f"{cause}.*to_numpy"):
        pr.from_paths(table, weight=weights)


@pytest.mark.parametrize(
    "remarks",
    [{"note": ["checked", None]}, {"Owner": ["Al", "Bo"], "ok": [True, False]}, {"Notes": None}],
)
def test_remarks_are_left_out(remarks):
    table = pl.DataFrame({"path": ["a", "b"], "t1": [1, 1], "t2": [3, 5], **remarks})
    with pytest.warns(pr.PolriskWarning, match="remarks"):
        assert pr.from_paths(table).frame["value"].to_list() == [1, 3, 5]


@pytest.mark.parametrize("stage", [["#REF!", "#REF!"], [None, None]])
def test_a_stage_without_numbers_is_no_remark(stage):
    with pytest.raises(pr.TreeError, match="t2"):
        pr.from_paths({"path": ["a", "b"], "t1": [1, 2], "t2": stage, "t3": [3, 5]})


def test_a_frames_row_of_years_is_no_path():
    table = {"path": ["Year", "a", "b"], "t1": [2025, 1, 1], "t2": [2026, 3, 5]}
    with pytest.warns(pr.PolriskWarning, match="part of the header"):
        assert pr.from_paths(table).frame["value"].to_list() == [1, 3, 5]


@pytest.mark.parametrize("names", [["t10", "t2", "t1"], ["t1", "t10", "t2"]])
def test_stages_that_are_reversed_or_sorted_as_text_are_put_in_order(names):
    with pytest.warns(pr.PolriskWarning, match="order 't1', 't2', 't10'"):
        tree = pr.from_paths({name: [int(name[1:])] for name in names})
    assert tree.frame["value"].to_list() == [1, 2, 10]


def test_a_wide_table_may_have_kinds():
    table = {"scenario": [*"abba"], "kind": [*"xxyy"], "2025": [1, 2, 20, 10]}
    with pytest.warns(pr.PolriskWarning), pytest.raises(pr.TreeError, match="names='kind'"):
        pr.from_paths(table)
    assert pr.from_paths(table, names="kind").frame["x", "y"][1:].rows() == [(1, 10), (2, 20)]


TIMES = [dt.datetime(2024, 1, 30, 9), dt.datetime(2024, 1, 30, 12), dt.datetime(2024, 1, 30, 13)]
TIMES += [dt.datetime(2024, 1, 31, 0), dt.datetime(2024, 2, 1, 0)]


@pytest.mark.parametrize(
    "dates",
    [
        *(
            [time.strftime(form) for time in TIMES]
            for form in [
                "%m/%d/%Y %I:%M:%S %p",
                "%d %b %Y %I %p",
                "%A, %B %d, %Y at %I:%M %p",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%a %b %d %H:%M:%S %Y",
                "%m/%d/%y %H:%M EST",
            ]
        ),
        ["1st March 2024", "2nd March 2024", "3rd March 2024", "10th March 2024"],
        ["Freitag, 29. März 2024", "Montag, 1. April 2024", "Dienstag, 2. April 2024"],
        ["Sept. 29, 2024", "Sept. 30, 2024", "Oct. 1, 2024"],
        ["2024年1月9日", "2024年1月10日", "2024年1月11日"],
        ["31JAN2024", "01FEB2024", "02FEB2024"],
        ["2024-W51", "2024-W52", "2025-W01"],
        ["2024-01-13 01:00+05:30", "2024-01-12 20:00Z", "2024-01-12 16:00-05:00"],
    ],
    ids=lambda dates: dates[0],
)
def test_dates_in_words_give_the_order(dates):
    table = pl.DataFrame({"date": dates, "value": 2.0 ** np.arange(len(dates))}).reverse()
    last = 2.0 ** (len(dates) - 1)
    np.testing.assert_allclose(pr.from_history(table, steps=1).frame["value"], [last, 2 * last])


@pytest.mark.parametrize(
    ("prices", "value"),
    [([0, 0, 4, 5, 6, 7], 0), ([4, 5, 0, 6, 7], 0), ([4, 5, 6, 7, -999], -999)],
)
def test_a_placeholder_is_named_and_can_be_declared(prices, value):
    with pytest.warns(pr.PolriskWarning, match=f"missing={value}"):
        pr.from_history(prices, steps=1, returns="absolute")
    tree = pr.from_history(prices, steps=1, returns="absolute", missing=value)
    assert tree.frame["value"].to_list() == [7, 8]
    with pytest.raises(pr.TreeError, match="is missing: 1 row"):
        pr.from_history([*prices, None], steps=1, returns="absolute", missing=value)


@pytest.mark.parametrize(
    "rates", [[1, 0.75, 0.5, 0.25, 0, 0], [0.5, -0.2, 0, 0.3], [96, 97, 98, 99]]
)
def test_a_value_that_is_reached_gradually_is_a_price(rates):
    assert pr.from_history(rates, steps=1, returns="absolute").frame["value"][0] == rates[-1]
