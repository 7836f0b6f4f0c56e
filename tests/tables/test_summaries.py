"""Rows and columns that summarise the others, wherever they stand."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr

X = np.random.default_rng(0).normal(100, 30, size=(12, 4)).round(2)
SIMS = pd.DataFrame(X, pd.Index([f"sim{n}" for n in range(12)], name="scenario"))
SIMS.columns = ["t1", "t2", "t3", "t4"]
SUMMARIES = {
    "Mean": SIMS.mean().to_frame("Mean").T,
    "describe": SIMS.describe(),
    "percentiles": SIMS.quantile([0.05, 0.5, 0.95]).set_axis(["P5", "P50", "P95"]),
    "exceedance": SIMS.quantile([0.1], interpolation="lower").set_axis(["P90"]),
    "Overall": SIMS.mean().to_frame("Overall").T,
    "Portfolio total": SIMS.sum().to_frame("Portfolio total").T,
    "any name": SIMS.sum().to_frame("Yhteensä").T,
}
TREE = ["now,,1,0", "up,now,0.6,100", "down,now,0.4,-250"]


def built(source, **options):
    return pr.from_paths(source, branching=[2, 2, 1, 2], **options).frame


@pytest.mark.filterwarnings("ignore:The paths run out", "ignore:The tree loses")
@pytest.mark.parametrize("on_top", [False, True])
@pytest.mark.parametrize("name", SUMMARIES)
def test_summaries_are_no_paths_in_any_layout(tmp_path, name, on_top):
    parts = [SIMS, SUMMARIES[name].round(2)]
    wide = pd.concat(parts[::-1] if on_top else parts).rename_axis("scenario")
    wide.to_csv(tmp_path / "rows.csv")
    long = wide.reset_index().melt("scenario", var_name="stage")
    for source in (tmp_path / "rows.csv", wide, wide.T.rename_axis("stage"), long):
        with pytest.warns(pr.PolriskWarning, match="[Ll]eft out as a summary"):
            assert_frame_equal(built(source), built(X))


@pytest.mark.filterwarnings("ignore:The paths run out", "ignore:The tree loses")
@pytest.mark.parametrize("name", ["Total", "FY", "Sum of all years"])
def test_a_total_is_no_stage(name):
    wide = SIMS.assign(**{name: SIMS.sum(axis=1)})
    for source in (wide, wide.reset_index().melt("scenario", var_name="stage")):
        with pytest.warns(pr.PolriskWarning, match=f"Left out as a summary.*{name}"):
            assert_frame_equal(built(source), built(X))


def test_one_small_figure_shows_no_total():
    table = {"scenario": ["s0", "s1", "Sum"], "t1": [0, 4, 0], "t2": [1, 3, 2]}
    with pytest.warns(pr.PolriskWarning, match="Read as data"):
        assert (pr.from_paths(table).frame["stage"] == 2).sum() == 3


@pytest.mark.filterwarnings("ignore:The tree is a fan")
def test_a_path_named_like_a_summary_leaves_the_layout_clear(lines):
    text = "scenario,t1,t2,t3|max,1,0,3|s1,2,2,2|s2,0,4,1|s3,3,1,4"
    with pytest.warns(pr.PolriskWarning, match="read as data"):
        assert len(pr.from_paths(lines(text))) == 13


def test_subtotals(lines):
    text = "sim;x|a;11|b;-9|Subtotal;2|c;5|d;4|Subtotal;9|Total;11"
    with pytest.warns(pr.PolriskWarning, match="lines 4, 7, 8 were left out"):
        assert pr.read_table(lines(text))["sim"].to_list() == [*"abcd"]


def test_a_mean_may_be_weighted(lines):
    with pytest.warns(pr.PolriskWarning, match="line 6 was left out"):
        assert (
            pr.read_table(lines("s;p;x|a;.1;10|b;.2;20|c;.3;30|d;.4;40|Expected;;30")).height == 4
        )


@pytest.mark.parametrize("label", ["Discount factor", "VaR 95%", "E[X]", None])
def test_a_row_that_stands_out_is_kept_and_named(label):
    table = pl.DataFrame({"scenario": [label, "s1", "s2", "s3"], "t1": [0.97, 5, -2, 4]})
    with pytest.warns(pr.PolriskWarning, match="Read as data"):
        assert len(pr.from_paths(table)) == 5


@pytest.mark.parametrize(
    "labels",
    [
        ["P10", "P50", "P90"],
        ["low", "average", "high"],
        ["min", "mean", "max"],
        [f"P{n}" for n in range(1, 120)],
        ["base", *(f"sim{n}" for n in range(8))],
        ["Max wind", "All in", "calm", "Mean reversion", "storm", "Worst"],
    ],
)
def test_scenarios_may_have_such_names(lines, labels):
    rows = "|".join(f"{label},{n * n % 127},{n}" for n, label in enumerate(labels))
    tree = pr.from_paths(lines(f"scenario,t1,t2|{rows}"), columns=["t2"], path="scenario")
    assert len(tree) == len(labels) + 1


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("row", ["Total,,,-150", "Portfolio,,,-150", ",,2,-150", "Mean,-,-,-50"])
def test_a_summary_is_no_root(lines, row, place):
    text = "|".join(["node,parent,prob,pnl", *TREE[:place], row, *TREE[place:]])
    with pytest.warns(pr.PolriskWarning, match=f"line {place + 2} was left out"):
        assert pr.read_tree(lines(text)).frame["node"].to_list() == ["now", "up", "down"]


def test_nodes_may_have_such_names(lines):
    tree = pr.read_tree(lines("node,parent,prob|max,,0.5|mean,,0.25|u,,0.25|total,u,1"))
    assert len(tree) == 5
    joined = tree.with_values(lines("node,x|total,6|max,1|mean,2|u,3", "values.csv"))
    assert joined.frame["x"].to_list() == [1, 2, 3, 6, None]


def test_an_early_leaf_of_a_root_without_a_row_is_a_node(lines):
    assert len(pr.read_tree(lines("node,parent,prob|max,,60|u,,40|v,u,100|none,,0"))) == 5


def test_totals_among_long_values_are_named():
    tree = pr.Tree({"node": [1, 2], "parent": [None, 1]}, prob=None)
    values = {"node": [2, 2, 2], "plant": ["dam", "wind", "Total"], "mwh": [1, 2, 3]}
    with pytest.warns(pr.PolriskWarning, match="'Total' in column 'plant'"):
        tree.with_values(values, aggregate="sum")
