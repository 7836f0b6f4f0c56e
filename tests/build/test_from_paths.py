import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr
from tests.support.trees import by_node, random_frame

X = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=1)
MONTHS = ["Nov", "Dec", "Jan"]


def wide(names, x=X, **labels):
    return pl.DataFrame({**labels, **dict(zip(names, x.T, strict=True))})


def long(stages, path="path", stage="stage"):
    rows = [(f"p{p}", s, v) for p, row in enumerate(X) for s, v in zip(stages, row, strict=True)]
    return pl.DataFrame(rows, [path, stage, "value"], orient="row")


def shuffled(frame):
    return frame.sample(fraction=1, shuffle=True, seed=1)


def root_risk(tree, measure, value="value", **options):
    return tree.risk(value, measure, **options).collect()["risk"][0]


SIMS = [f"sim_{n}" for n in range(60)]
DATES = [dt.date(2030, month, 13) for month in (2, 10, 11)]
LAYOUTS = {
    "lists": (X.tolist(), {}),
    "transposed array": (X.T, {"layout": "columns"}),
    "months by year": (wide(MONTHS, Year=range(1950, 2010)), {}),
    "stage headers": (wide(["t1", "t2", "t10"]), {}),
    "date headers": (wide(["2030-01", "2030-02", "2030-03"]), {}),
    "scenario labels": (wide("abc", scenario=SIMS), {}),
    "named label": (wide("abc", k=range(60)), {"path": "k"}),
    "listed columns": (
        wide("abc").select("c", "a", "b", k=1),
        {"columns": list("abc"), "layout": "rows"},
    ),
    "path headers": (wide(SIMS, X.T), {}),
    "dated rows, newest first": (wide(SIMS, X.T, date=DATES).reverse(), {}),
    "pandas, dated index": (
        pd.DataFrame(X.T, pd.to_datetime(DATES)).iloc[::-1],
        {"layout": "columns"},
    ),
    "numbered columns by step": (wide(map(str, range(60)), X.T, step=[0, 1, 2]), {}),
    "long": (shuffled(long([1, 2, 10])).lazy(), {}),
    "long, text stages": (shuffled(long(["t1", "t2", "t10"])), {}),
    "long, months": (long(MONTHS, "year", "m"), {"path": "year", "stage": "m"}),
    "long, text dates": (shuffled(long(["13/02/2030", "01/10/2030", "02/11/2030"])), {}),
    "long, enum": (shuffled(long("zya").cast({"stage": pl.Enum(list("zya"))})), {}),
    "long, arrow": (long(DATES, "Scenario", "Date").to_arrow(), {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_tree(name):
    table, options = LAYOUTS[name]
    tree = pr.from_paths(table, branching=2, **options)
    assert_frame_equal(tree.frame, pr.from_paths(X, branching=2).frame, rel_tol=1e-12)


def test_a_saved_index_is_no_stage(tmp_path):
    pd.DataFrame(X).to_csv(tmp_path / "paths.csv")
    pd.DataFrame(X, columns=MONTHS).to_csv(tmp_path / "months.csv")
    expected = pr.from_paths(X, branching=2).frame
    assert_frame_equal(pr.from_paths(tmp_path / "months.csv", branching=2).frame, expected)
    tree = pr.from_paths(tmp_path / "paths.csv", branching=2, layout="rows")
    assert_frame_equal(tree.frame, expected)


HOLED = X.copy()
HOLED[7, 1] = np.nan
REFUSED = [
    (wide(["1", "2", "3"], day=range(60)), {}, "not clear how"),
    (wide(["day1", "day2", "day3"], hour=range(60)), {}, "not clear how"),
    (wide(["t1", "t2", "npv"]), {"layout": "rows"}, "'npv' is named unlike"),
    (wide(["t", "t+1", "t+2"]), {"layout": "rows"}, "'t' could be a label or a stage"),
    (wide("abc"), {}, "not clear how"),
    (wide(["0", "1", "2"], year=range(60)), {}, "not clear how"),
    (wide("abc", date=range(60)), {}, "not clear how"),
    (wide("abc", k=range(1950, 2010)), {"layout": "rows"}, "'k' counts from 1950"),
    (np.column_stack([range(60), X]), {}, "counts from 0 to 59"),
    (np.vstack([np.zeros(60), X.T]), {}, "columns all start"),
    (wide(["t2", "t10", "t1"]), {}, "out of order"),
    (wide("321"), {"layout": "rows"}, "out of order"),
    (wide(MONTHS, prob=np.ones(60)), {}, "weight='prob'"),
    (wide(MONTHS).with_columns(Dec=pl.lit("1,5")), {}, "must hold numbers"),
    (wide(MONTHS), {"weight": [1, 2]}, "each of the 60"),
    (wide(MONTHS), {"weight": np.arange(60) - 1}, "negative: 1 path"),
    (wide(MONTHS), {"weight": np.zeros(60)}, "weight zero"),
    (wide(MONTHS, HOLED, Year=range(1950, 2010)), {}, r"1 path \(Year 1957 at 'Dec'\)"),
    (long([1, 2, 3])[1:], {}, "path 'p0' at stage 1"),
    (long([1, 2, 2]), {}, "repeats a stage"),
    (long(["early", "mid", "late"]), {}, "no order"),
    (long([1, 2, 3]), {"layout": "rows"}, "repeats"),
    (long([1, 2, 3]).with_columns(year=2000), {}, "value="),
    (long([1, 2, 3]).with_columns(w="stage"), {"weight": "w"}, "changes along"),
    (long([1, 2, 3]), {"path": "pth"}, "Did you mean 'path'"),
    (X, {"branching": [2, 2]}, "3 steps"),
    (X, {"branching": 0}, "at least 1"),
    (X, {"branching": 2.5}, "whole number"),
    (X, {"value": "prob"}, "cannot be called"),
    (X, {"max_nodes": 100}, "181 nodes"),
    (X[0], {}, "paths × stages"),
    ([[1, 2], [3]], {}, "one length"),
]


@pytest.mark.parametrize(("table", "options", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_doubt_and_bad_input_are_refused(table, options, cause):
    with pytest.raises(pr.TreeError, match=cause):
        pr.from_paths(table, **options)


@pytest.mark.parametrize("variables", [1, 3])
@pytest.mark.filterwarnings("ignore:The tree loses")
def test_clustering_keeps_each_stages_weighted_mean(variables):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(3000, 4, variables)).cumsum(axis=1) * 100.0 ** np.arange(variables)
    weight, names = rng.random(3000) * (rng.random(3000) > 0.1), list("abc"[:variables])
    options = {"branching": [4, 3, 1, 2], "weight": weight, "value": names, "seed": 5}
    tree = pr.from_paths(x, **options)
    assert tree.frame.columns == ["node", "parent", "prob", "stage", *names]
    assert tree.describe()["nodes"].to_list() == [1, 4, 12, 12, 24]
    means = tree.structure().group_by("stage").agg((pl.col(names) * pl.col("path_prob")).sum())
    found = means.sort("stage").collect()[1:].select(names)
    np.testing.assert_allclose(found, np.average(x, axis=0, weights=weight), rtol=1e-9)
    assert_frame_equal(tree.frame, pr.from_paths(x, **options).frame, check_exact=True)


@pytest.mark.filterwarnings("ignore:The tree loses")
def test_a_variables_unit_does_not_change_the_clusters():
    x = np.random.default_rng(2).normal(size=(500, 2, 2))
    plain, scaled = (pr.from_paths(x * [1, unit], branching=3).frame for unit in (1, 1024))
    assert_frame_equal(plain.drop("value_1"), scaled.drop("value_1"))


def test_entropic_risk_approaches_the_closed_form():
    x = np.random.default_rng(0).normal(size=(100_000, 3)).cumsum(axis=1)
    trees = [pr.from_paths(x, branching=count) for count in (2, 3, 5, 10)]
    errors = [abs(root_risk(tree, pr.Entropic(aversion=0.5)) / 0.75 - 1) for tree in trees]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_a_trees_paths_merge_back_into_it(seed):
    tree = pr.Tree(random_frame(seed, early=False, ties=False))
    back = pr.from_paths(shuffled(tree.paths().collect()), value=["x", "y"], weight="scenario_prob")
    assert len(back) == len(tree)
    measure = pr.AVaR(tail=0.3)
    expected = by_node(tree.risk("y", measure, flows=True))["n0"]
    assert root_risk(back, measure, "y", flows=True) == pytest.approx(expected)


def test_paths_that_meet_again_stay_apart():
    tree = pr.from_paths([[0, 1, 5], [0, 1, 6], [0, 1, 6], [0, 2, 5], [0, 2, 7]], layout="rows")
    assert tree.frame["parent"].to_list() == [None, 0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(tree.frame["prob"], [1, 0.6, 0.4, 1 / 3, 2 / 3, 0.5, 0.5])


def test_an_added_root_has_no_value_and_no_flow():
    tree = pr.from_paths(X, branching=2)
    assert tree.frame["value"][0] is None
    assert root_risk(tree, pr.Expectation(), flows=True) == pytest.approx(-X.sum(axis=1).mean())
    assert pr.from_paths(X, branching=2, root=7).frame["value"][0] == 7
    shared = np.column_stack([np.full(60, 0.1), X])
    assert pr.from_paths(shared, branching=[1, 2, 2, 2]).frame["value"][0] == 0.1


def test_gaps_are_dropped_on_request():
    dropped = pr.from_paths(HOLED, branching=2, drop_missing=True)
    assert_frame_equal(dropped.frame, pr.from_paths(np.delete(X, 7, 0), branching=2).frame)


@pytest.mark.parametrize(
    ("branching", "cause"), [(None, "fan"), ([5, 1, 1], "fan"), (10, "run out.*stage 2 of 3")]
)
def test_a_future_known_early_is_warned_of(branching, cause):
    with pytest.warns(pr.PolriskWarning, match=cause):
        pr.from_paths(X, branching=branching)


def test_one_step_or_one_path_is_no_fan():
    assert len(pr.from_paths(X[:, :1])) == 61
    assert len(pr.from_paths(X[:1], branching=3)) == 3


def test_the_random_walk_file(real_data):
    file = real_data / "paths/scentrees/RandomDataWalk.csv"
    tree = pr.from_paths(file, branching=3)
    assert len(tree) == 121
    mean = np.loadtxt(file, delimiter=",", skiprows=1)[:, -1].mean()
    assert root_risk(tree, pr.Expectation()) == pytest.approx(-mean)


@pytest.mark.parametrize("region", range(4))
@pytest.mark.filterwarnings("ignore:The tree loses")
def test_the_inflow_files(real_data, region):
    file = real_data / f"paths/brazil_inflows/hist_{region}.csv"
    branching = [2, 1, 1] * 4
    if region:
        with pytest.raises(pr.TreeError, match="YEAR 1983"):
            pr.from_paths(file, branching=branching)
    tree = pr.from_paths(file, branching=branching, drop_missing=True)
    years = np.genfromtxt(file, delimiter=";", skip_header=1)[:, 1:].sum(axis=1)
    assert root_risk(tree, pr.Expectation(), flows=True) == pytest.approx(-np.nanmean(years))


def test_a_first_stage_with_a_bad_cell_is_no_label():
    table = {"t1": ["1,5", "#WERT!", "2,5"], "t2": [2, 3, 1], "t3": [3, 4, 1]}
    with pytest.raises(pr.TreeError, match="'t1' must hold numbers"):
        pr.from_paths(table, layout="rows")


def test_a_saved_root_without_a_value_is_told_its_remedy(tmp_path):
    pr.write_table(pr.from_paths([[1, 2], [1, 4], [3, 6], [3, 8]]).frame, tmp_path / "tree.csv")
    tree = pr.read_tree(tmp_path / "tree.csv")
    with pytest.raises(pr.TreeError, match="Fill those rows, with 0"):
        tree.risk("value", pr.Expectation(), flows=True).collect()
    filled = tree.with_columns(pl.col("value").fill_null(0))
    assert filled.risk("value", pr.Expectation(), flows=True).collect()["risk"][0] == -7
