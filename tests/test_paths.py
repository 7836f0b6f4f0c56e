"""`Paths`: what it takes, what it gives back, and what it refuses."""

import datetime
import os
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import polrisk as pr
from benchmarks.processes import long_frame

AVAR, STEP = pr.AVaR(tail=0.5), 0.7979
PUT = (1 - pl.col("x")).clip(0)


def walk(steps=4, paths=3000, seed=0):
    noise = np.random.default_rng(seed).standard_normal((steps, paths))
    return np.vstack([np.zeros(paths), noise.cumsum(axis=0)])


@pytest.fixture(scope="module")
def frame():
    return long_frame(x=walk(), y=walk(seed=1))


def risks(paths, value=PUT, measure=AVAR, **options):
    return paths.risk(value, measure, **options).collect()["risk"].to_numpy()


def test_a_long_table_keeps_its_rows_and_gives_the_same_in_any_order(frame):
    frame = frame.with_columns(note=pl.format("={}", "path"))
    shuffled = frame.sample(fraction=1, shuffle=True, seed=1)
    one, other = (pr.Paths(table, state=["x", "y"]) for table in (frame, shuffled.lazy()))
    found = other.risk(PUT, AVAR).collect()
    assert_frame_equal(found.drop("risk"), shuffled)
    assert_frame_equal(found.sort("stage", "path"), one.risk(PUT, AVAR).collect(), check_exact=True)
    assert_frame_equal(one.estimate(PUT, AVAR), other.estimate(PUT, AVAR), check_exact=True)


def test_paths_without_ids_give_the_same_in_any_order():
    x = walk().T
    one, other = (pr.Paths(rows).estimate("value", AVAR) for rows in (x, x[::-1]))
    assert_frame_equal(one, other, check_exact=True)


def test_every_layout_gives_the_same(tmp_path):
    x = walk()
    expected = risks(pr.Paths(long_frame(x=x)))[0]
    rows = pl.DataFrame(x.T, [f"t{t}" for t in range(5)], orient="row")
    columns = pl.DataFrame(x[:, :], [f"path_{n}" for n in range(3000)], orient="row")
    rows.write_csv(tmp_path / "rows.csv")
    for table in (x.T, rows, rows.to_pandas(), columns, tmp_path / "rows.csv"):
        paths = pr.Paths(table, value="x")
        assert paths.frame.columns == ["path", "stage", "x"]
        assert risks(paths)[0] == pytest.approx(expected, rel=1e-9)


def test_dates_as_stages_and_text_as_ids(frame):
    dated = frame.select(
        scenario=pl.format("run {}", "path"), date=pl.date(2030 + pl.col("stage"), 1, 1), x="x"
    )
    paths = pr.Paths(dated.reverse())
    assert risks(paths)[::-1] == pytest.approx(risks(pr.Paths(frame, state="x")), abs=1e-9)
    on = {"date": [datetime.datetime(2033, 1, 1)], "x": [0]}
    assert risks(paths, "x", on=on) == pytest.approx([STEP], abs=0.06)


def test_units_and_collinear_states_change_nothing(frame):
    plain = risks(pr.Paths(frame, state=["x", "y"]))
    rescaled = pr.Paths(frame, state=[pl.col("x") * 1e12, pl.col("y") * 1e-12])
    assert risks(rescaled) == pytest.approx(plain, abs=1e-6)
    assert risks(rescaled, PUT * 1e9 + 5) == pytest.approx(plain * 1e9 - 5, abs=1e3)
    doubled = ["x", "y", pl.col("x") - pl.col("y"), 2 * pl.col("x") + 7, pl.lit(3)]
    assert np.abs(risks(pr.Paths(frame, state=doubled)) - plain).mean() < 0.02


def test_no_book_affects_another(frame):
    other = long_frame(x=1e6 * walk(2, 2000, 5), y=walk(2, 2000, 6))
    both = pl.concat([other.with_columns(book=pl.lit("b")), frame.with_columns(book=pl.lit("a"))])
    paths, alone = pr.Paths(both, state="x", by="book"), pr.Paths(frame, state="x")
    assert risks(paths)[other.height :].tolist() == risks(alone).tolist()
    assert paths.estimate(PUT, AVAR).row(0) == ("a", *alone.estimate(PUT, AVAR).row(0))
    on = {"book": ["b", "a"], "stage": [1, 1], "x": [0, 0]}
    assert risks(paths, "x", on=on) == pytest.approx([1e6 * STEP, 3 * STEP], rel=0.08)


def test_paths_may_end_early():
    x = walk(3, 8000)
    x[2:, x[1] > 0] = np.nan
    paths = pr.Paths(x.T)
    found = paths.risk("value", AVAR, loss=True).filter(stage=1).collect()
    loading = (found["risk"] - found["value"]).to_numpy()
    assert (loading[x[1] > 0] == 0).all()
    assert loading[x[1] <= 0].mean() == pytest.approx(2 * STEP, rel=0.04)
    ended = int((x[1] > 0).sum())
    assert paths.describe()["ending"].to_list() == [0, ended, 0, 8000 - ended]
    assert paths.describe()["prob"][2] == pytest.approx(1 - ended / 8000)


def test_a_first_stage_that_differs_is_one_step_from_today():
    x = walk()
    whole, cut = pr.Paths(x.T), pr.Paths(x[1:].T)
    options = {"flows": True, "discount": [0.5, 0.6, 0.7, 0.8]}
    one, other = (paths.estimate("value", AVAR, **options).row(0)[:2] for paths in (cut, whole))
    assert one == pytest.approx(other)
    assert len(cut.risk("value", AVAR).collect()) == 4 * 3000
    rooted = pr.Paths(x[1:].T, root=2).with_columns(cost=10 * pl.col("value"))
    today = rooted.estimate("cost", AVAR, flows=True)["risk"][0]
    assert today == pytest.approx(10 * cut.estimate("value", AVAR, flows=True)["risk"][0] - 20)


def test_an_added_root_needs_what_its_step_reads():
    paths = pr.Paths(long_frame(x=walk()[1:]).with_columns(factor=0.9), state="x")
    assert risks(paths, discount="factor") == pytest.approx(risks(paths, discount=0.9))
    with pytest.raises(pr.MeasureError, match=r"a root is added.*root="):
        paths.estimate("x", AVAR, discount="factor")
    rooted = pr.Paths(paths.frame, state="x", root={"factor": 0.9})
    assert_frame_equal(
        rooted.estimate("x", AVAR, discount="factor"), paths.estimate("x", AVAR, discount=0.9)
    )


def test_a_path_of_weight_zero_gets_a_risk_but_has_no_say(frame):
    weighted = frame.with_columns(weight=(pl.col("path") >= 500) * 3.0)
    found = pr.Paths(weighted, state="x", weight="weight").risk(PUT, AVAR).collect()
    rest = pr.Paths(frame.filter(pl.col("path") >= 500), state="x")
    assert found["risk"].to_numpy() == pytest.approx(risks(rest, on=frame), abs=1e-9)


def test_on_the_paths_own_states_it_gives_their_risk(frame):
    frame = frame.with_columns(up=pl.col("y") > 0, count=(pl.col("y") > 0.5).cast(pl.Int8))
    for state in (["x"], ["x", "y"], ["x", "up"], ["x", "count"]):
        paths = pr.Paths(frame, state=state)
        for measure in (AVAR, pr.WorstStopping(pr.Entropic(aversion=0.3))):
            options = {"discount": 0.9, "measure": measure}
            assert risks(paths, on=paths, **options) == pytest.approx(
                risks(paths, **options), abs=1e-9
            )


def test_on_fits_a_cash_flow_that_it_lacks(frame):
    paths = pr.Paths(frame.with_columns(claims=2 * pl.col("x")), state="x")
    on = pl.DataFrame({"stage": [3, 4], "x": [1.0, 1.0]})
    options = {"loss": True, "flows": True}
    assert risks(paths, "claims", on=on, **options) == pytest.approx([4 + 2 * STEP, 2], abs=0.1)
    given = on.with_columns(claims=5)
    assert risks(paths, "claims", on=given, **options) == pytest.approx([7 + 2 * STEP, 5], abs=0.1)


def test_on_warns_beyond_the_paths_and_refuses_what_they_lack(frame):
    paths = pr.Paths(frame.with_columns(kind=pl.lit("a")), state=["x", "kind"])
    with pytest.warns(pr.PolriskWarning, match="1 row of on= rests on extrapolation"):
        far = risks(paths, "x", loss=True, on={"stage": [3], "x": [30], "kind": ["a"]})
    assert far == pytest.approx([30 + STEP], rel=0.03)
    for on, message in [
        ({"stage": [9], "x": [0], "kind": ["a"]}, "stage or the book is unknown"),
        ({"stage": [1], "x": [0], "kind": ["b"]}, "category that no path has"),
        ({"stage": [1], "x": [None], "kind": ["a"]}, "state is missing"),
        ({"stage": [1], "x": ["0"], "kind": ["a"]}, "'x' must hold numbers"),
        ({"stage": [1], "kind": ["a"]}, "needs the stage and the state"),
    ]:
        with pytest.raises(pr.TreeError, match=message):
            risks(paths, on=on)


def test_a_regressor_fits_the_mean(frame):
    paths, x = pr.Paths(frame, state="x"), walk()
    assert risks(paths, "x", regressor=LinearRegression())[0] == pytest.approx(4 * STEP, rel=0.03)
    with pytest.warns(pr.PolriskWarning, match="regressor misses the shape"):
        found = paths.expectation(PUT, regressor=LinearRegression()).filter(stage=3).collect()
    line = np.polyfit(x[3], np.maximum(1 - x[4], 0), 1)
    assert found["expectation"].to_numpy() == pytest.approx(np.polyval(line, x[3]), abs=1e-9)


@pytest.mark.filterwarnings("ignore:The regressor misses")
def test_a_regressor_that_learns_the_noise_does_not_hide_the_risk():
    paths = pr.Paths(walk(2).T)
    forest = ExtraTreesRegressor(10, min_samples_leaf=8, random_state=0)
    found = paths.risk("value", AVAR, regressor=forest, loss=True).filter(stage=1).collect()
    assert STEP * 0.97 < (found["risk"] - found["value"]).mean() < STEP * 1.1
    assert not hasattr(forest, "estimators_")


def test_bad_regressors(frame):
    paths = pr.Paths(frame.with_columns(w=pl.col("path") + 1), state="x", weight="w")
    for regressor, message in [
        (LinearRegression, "is a class"),
        ("ols", "fit and predict"),
        (KNeighborsRegressor(), "no sample_weight"),
    ]:
        with pytest.raises(pr.PolriskError, match=message):
            risks(paths, regressor=regressor)


def test_several_values_and_measures_and_laziness(frame):
    paths = pr.Paths(frame.with_columns(blank=None), state=["x", "y"])
    query = paths.risk(["x", "blank"], {"a": AVAR, "m": pr.Expectation()})
    assert query.collect_schema().names()[-4:] == ["x_a", "x_m", "blank_a", "blank_m"]
    assert query.select("x_m").collect()["x_m"][0] == pytest.approx(-walk()[-1].mean())
    with pytest.raises(pr.TreeError, match=r"'blank' is null.*path=0 stage=4"):
        query.collect()


def test_with_columns_keeps_the_state_and_pickles(frame):
    paths = pr.Paths(frame.drop("y"))
    more = pickle.loads(pickle.dumps(paths.with_columns(put=PUT)))
    assert risks(more, "put").tolist() == risks(paths).tolist()
    assert risks(paths.with_columns(x=2 * pl.col("x")), "x") == pytest.approx(2 * risks(paths, "x"))
    assert "state 'x'" in repr(more)
    assert "put" in more._repr_html_()


def test_drawdown():
    paths = pr.Paths([[1, 3, 2, -4], [1, -1, 5, np.nan]])
    found = paths.drawdown("value").collect()
    assert found["drawdown"].to_list() == [0, 0, 1, 7, 0, 2, 0]
    assert found["max_drawdown"].to_list() == [0, 0, 1, 7, 0, 2, 2]
    assert paths.drawdown("value", flows=True).collect()["drawdown"].to_list() == [
        0,
        0,
        0,
        4,
        0,
        1,
        0,
    ]
    assert pr.Paths([[1, 3]], root=2).drawdown("value").collect()["drawdown"].to_list() == [1, 0]


def test_a_lattice_keeps_the_mean_and_nearly_the_risk():
    x = walk(6, 20_000)
    lattice = pr.Paths(long_frame(x=x)).to_lattice(40)
    assert lattice.nodes.group_by("stage").len()["len"].max() == 40
    assert lattice.expectation("x").collect()["expectation"][0] == pytest.approx(x[-1].mean())
    assert lattice.risk("x", AVAR).collect()["risk"][0] == pytest.approx(6 * STEP, rel=0.04)
    with pytest.warns(pr.PolriskWarning, match="too coarse"):
        pr.Paths(long_frame(x=x)).to_lattice(3)


def test_a_lattice_with_books_categories_early_ends_and_an_added_root():
    frame = long_frame(x=walk()[1:]).filter((pl.col("stage") < 2) | (pl.col("path") % 3 > 0))
    frame = frame.with_columns(
        side=pl.col("x") > 0, book=pl.col("path") % 2, weight=pl.col("path") + 1
    )
    paths = pr.Paths(frame, state=["x", "side"], by="book", weight="weight")
    lattice = paths.to_lattice(30)
    roots = lattice.expectation("x", flows=True).filter(node=0).collect()["expectation"]
    means = paths.estimate("x", pr.Expectation(), loss=True, flows=True)["expected_loss"]
    assert roots.to_list() == pytest.approx(means.to_list())
    assert lattice.nodes.drop_nulls().select(((pl.col("x") > 0) == pl.col("side")).all()).item()
    with pytest.raises(pr.TreeError, match="needs 4 nodes"):
        paths.to_lattice(3)


GOOD = {"path": [1, 1, 1, 2, 2, 2], "stage": [0, 1, 2] * 2, "x": [0, 1, 2, 0, 3, 4]}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": [0] * 6}, {}, "Say with state="),
        ({}, {"state": "z"}, "no column 'z'"),
        ({}, {"state": 3}, "names or expressions"),
        ({"y": [[1]] * 6}, {"state": "y"}, "holds List"),
        ({"stage": [0, 1, 1, 0, 1, 2]}, {}, "repeats a stage: 1 row .path=1 stage=1"),
        ({"stage": [0, 1, 3, 0, 1, 2]}, {}, "lacks the stage before this one.*path=1 stage=3"),
        ({"stage": [1, 2, 3, 0, 1, 2]}, {}, "lacks the stage before this one.*path=1 stage=1"),
        ({"stage": [0, 1, None, 0, 1, 2]}, {}, "'stage' is missing"),
        ({"x": [0, None, 2, 0, 3, 4]}, {}, "state is missing.*path=1 stage=1.*drop_missing"),
        ({"w": [1, 1, 2, 1, 1, 1]}, {"weight": "w"}, "changes along a path"),
        ({"w": [-1] * 3 + [1] * 3}, {"weight": "w"}, "negative"),
        ({"w": [0] * 6}, {"weight": "w"}, "zero on every path"),
        ({"prob": [0.3] * 3 + [0.7] * 3}, {"state": "x"}, "looks like the paths' weights"),
        ({}, {"by": "path", "path": "path", "stage": "stage"}, "by= cannot name"),
        ({}, {"seed": -1}, "seed must be"),
    ],
)
def test_bad_tables(change, options, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.Paths(GOOD | change, **options)


def test_drop_missing_leaves_whole_paths_out():
    paths = pr.Paths([[0, 1, 2], [0, np.nan, 4], [np.nan] * 3, [0, 3, np.nan]], drop_missing=True)
    assert paths.frame["path"].to_list() == [0, 0, 0, 3, 3]


class Undeclared(pr.Generator):
    def kernel(self, loss, prob):
        return loss[:, 0]


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (Undeclared(), "law_invariant = True"),
        (pr.MultiplePriors(["x"]), "only the law"),
        (pr.WorstModel(["x"]), "is neither"),
        (pr.AVaR(tail="level"), "no column 'level'"),
        (pr.AVaR(tail=[0.5] * 7), "7 entries"),
        (pr.AVaR, "is a class"),
    ],
)
def test_bad_measures(measure, message):
    with pytest.raises(pr.MeasureError, match=message):
        pr.Paths(GOOD).risk("x", measure).collect()


def test_too_many_categories(frame):
    with pytest.raises(pr.TreeError, match="3,000 categories"):
        risks(pr.Paths(frame, state=pl.col("x").cast(pl.String)))


@pytest.mark.skipif("POLRISK_TEST_DATA" not in os.environ, reason="needs other people's files")
def test_real_files():
    folder = Path(os.environ["POLRISK_TEST_DATA"]) / "paths"
    file = folder / "scentrees/RandomDataWalk.csv"
    found = pr.Paths(file, layout="rows").estimate("value", AVAR).row(0, named=True)
    steps = np.diff(pl.read_csv(file).to_numpy(), axis=1, prepend=0)
    assert found["low"] < sum(AVAR.of(step) for step in steps.T) < found["high"]
    assert found["reliable"]
    inflows = pr.Paths(folder / "brazil_inflows/hist_1.csv", drop_missing=True)
    assert "too few paths" in inflows.estimate("value", pr.AVaR(tail=0.1), flows=True)["reason"][0]


@pytest.mark.parametrize("state", [["up"], []])
def test_a_lattice_of_a_state_without_numbers(frame, state):
    lattice = pr.Paths(frame.with_columns(up=pl.col("x") > 0), state=state).to_lattice(5)
    assert len(lattice) == 1 + 4 * (1 + len(state))
    assert lattice.expectation("x").collect()["expectation"][0] == pytest.approx(walk()[-1].mean())


def test_amounts_whose_squares_overflow(frame):
    for state, value in [(pl.col("x") * 1e160, "x"), ("x", pl.col("x") * 1e160)]:
        with pytest.raises(pr.TreeError, match="larger unit"):
            risks(pr.Paths(frame, state=state), value)


def test_options_that_look_mistaken(frame):
    paths = pr.Paths(frame.with_columns(rate=0.03), state="x")
    with pytest.warns(pr.PolriskWarning, match="5 entries for 4 steps"):
        risks(paths, "x", pr.AVaR(tail=[0.5] * 5))
    with pytest.warns(pr.PolriskWarning, match="not a rate"):
        risks(paths, "x", discount="rate")


def test_a_file_s_columns_keep_their_types(frame, tmp_path):
    import pandas as pd

    table = frame.to_pandas().assign(kind=pd.Categorical(["b"] * frame.height, ["z", "b"], True))
    table.to_parquet(tmp_path / "in.parquet")
    found = pr.Paths(tmp_path / "in.parquet", state="x").risk("x", AVAR).collect()
    pr.write_table(found, tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "out.parquet").drop(columns="risk"), table
    )
