"""Risk as an expression, and one step as an aggregation."""

import copy

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support import reference
from tests.support.trees import random_frame, worked_frame

A = pr.AVaR(tail=0.5)
WORKED = [0.6, -1, 1, -5, -1, -4, 6]
both_engines = pytest.mark.parametrize("engine", ["auto", "polars"])


def test_in_select_and_with_columns():
    frame = worked_frame()
    assert frame.select(pr.risk("x", A))["risk"].to_list() == pytest.approx(WORKED)
    lazy = frame.lazy().with_columns(capital=pr.risk("x", A), mean=pr.expectation("x"))
    root = lazy.filter(pl.col("node") == "r").select("capital", "mean").collect()
    assert root.row(0) == pytest.approx((0.6, 2.4))
    assert lazy.head(1).collect()["capital"][0] == pytest.approx(0.6)
    assert frame.clear().with_columns(pr.risk("x", A)).is_empty()
    assert frame[1:].select(pr.risk("x", A))["risk"].to_list() == pytest.approx(WORKED[1:])


def test_a_table_larger_than_a_streaming_batch_is_one_tree():
    size = 300_000
    frame = pl.LazyFrame({"node": range(size), "x": range(size)}).with_columns(parent=0)
    root = frame.select(pr.expectation("x", prob=None)).head(1).collect(engine="streaming")
    assert root.item() == pytest.approx(size / 2)


@pytest.mark.parametrize("lazy", [False, True])
def test_over_groups(lazy):
    books = [random_frame(seed, depth=2 + seed % 2).with_columns(book=seed) for seed in range(4)]
    forest = pl.concat(books).sample(fraction=1, shuffle=True, seed=0)
    forest = forest.rename({"node": "id", "parent": "up", "prob": "p"})
    centred = pl.col("x") - pl.col("x").mean()
    measure = pr.ByColumn("regime", {"calm": pr.AVaR(tail="level"), "wild": pr.WorstCase()})
    risk = pr.risk(centred, measure, node="id", parent="up", prob="p", flows=True, discount="level")
    result = (forest.lazy() if lazy else forest).with_columns(risk.over("book")).lazy().collect()

    def step(x, p, at):
        return reference.avar(x, p, at["level"] if at["regime"] == "calm" else 0)

    for seed, book in enumerate(books):
        expected = reference.recursion(
            book.with_columns(centred), step, flows=True, discount=lambda at: at["level"]
        )
        found = dict(result.filter(book=seed).select("id", "risk").rows())
        assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("lazy", [False, True])
def test_errors_keep_their_types(lazy):
    def run(frame, expression):
        return (frame.lazy() if lazy else frame).with_columns(expression).lazy().collect()

    frame = worked_frame().with_columns(book=1)
    with pytest.raises(pr.TreeError, match="duplicated"):
        run(pl.concat([frame, frame]), pr.risk("x", A).over("book"))
    with pytest.raises(pr.TreeError, match=r"'x' is null.*'uu'"):
        run(frame.with_columns(pl.col("x").replace(5, None)), pr.risk("x", A))
    with pytest.raises(pr.MeasureError, match="tail must be"):
        run(frame, pr.risk("x", pr.AVaR(tail="x")))
    with pytest.raises(pr.TreeError, match="negative"):
        run(frame, A.agg("prob", "x"))


@both_engines
def test_agg_in_groups_windows_and_rolling(engine):
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "day": range(60),
            "desk": rng.integers(0, 7, 60),
            "pnl": rng.normal(0, 1, 60).round(1),
            "weight": rng.integers(1, 5, 60) * (np.arange(60) % 7 > 0),
        }
    )
    step = pr.AVaR(tail=0.3).agg("pnl", "weight", engine=engine)

    def expected(rows):
        return reference.avar(-rows["pnl"], rows["weight"] / rows["weight"].sum(), 0.3)

    by_desk = {desk: expected(rows) for (desk,), rows in frame.group_by("desk")}
    assert dict(frame.lazy().group_by("desk").agg(step).collect().rows()) == pytest.approx(by_desk)
    windowed = frame.select(step.over("desk"))["pnl"].to_list()
    assert windowed == pytest.approx([by_desk[desk] for desk in frame["desk"]])
    recent = frame[1:].rolling("day", period="9i").agg(step)["pnl"].to_list()
    assert recent == pytest.approx([expected(frame[max(n - 8, 1) : n + 1]) for n in range(1, 60)])
    before = frame[1:].select(step.rolling("day", period="9i", closed="left"))["pnl"]
    assert before[0] is None
    assert before[1] == pytest.approx(-frame["pnl"][1])
    equal = frame.select(pr.Expectation().agg("pnl", loss=True, engine=engine)).item()
    assert equal == pytest.approx(frame["pnl"].mean())


@pytest.mark.parametrize(
    ("pnl", "weight", "tail", "message"),
    [
        ([1, None], [1, 1], [0.5, 0.5], "null, NaN or infinite"),
        ([1, 2], [1, -1], [0.5, 0.5], "negative"),
        ([1, 2], [1, None], [0.5, 0.5], "missing"),
        ([1, 2], [0, 0], [0.5, 0.5], "all zero"),
        ([1, 2], [1, 1], [0.5, 0.4], "varies within a group"),
        ([1, 2], [1, 1], [2.0, 2.0], "at most 1"),
    ],
)
def test_a_bad_group_is_an_error_or_natively_null(pnl, weight, tail, message):
    frame = pl.DataFrame({"pnl": pnl, "weight": weight, "tail": tail})
    with pytest.raises(pr.PolriskError, match=message):
        frame.select(pr.AVaR(tail="tail").agg("pnl", "weight"))
    assert frame.select(pr.AVaR(tail="tail").agg("pnl", "weight", engine="polars")).item() is None


def test_remedies_fit_an_expression():
    with pytest.raises(pr.TreeError, match=r"tells them apart with \.over"):
        pl.concat([worked_frame()] * 2).select(pr.risk("x", A))
    with pytest.raises(pr.MeasureError, match="An expression gives one column"):
        pr.risk(["x", "y"], A)


SEVERAL = pl.col("x", "prob")


@pytest.mark.parametrize(
    "expression",
    [
        lambda: A.agg(pl.all()),
        lambda: A.agg(SEVERAL, engine="polars"),
        lambda: A.agg("x", SEVERAL),
        lambda: A.rolling(SEVERAL, 2),
        lambda: pr.AVaR(tail=SEVERAL).agg("x", engine="polars"),
        lambda: pr.risk(SEVERAL, A),
        lambda: pr.risk("x", A, discount=SEVERAL / 2),
        lambda: pr.expectation(pl.selectors.numeric()),
    ],
)
def test_an_expression_for_several_columns_is_refused(expression):
    with pytest.raises(pr.TreeError, match=r"must give one column, not \d \('"):
        worked_frame().select(expression())


@both_engines
def test_a_selector_that_gives_one_column_is_a_value(engine):
    frame = worked_frame()
    for value in (pl.nth(3), pl.col("^x$"), pl.sum_horizontal(pl.selectors.integer())):
        assert frame.select(pr.risk(value, A))["risk"].to_list() == pytest.approx(WORKED)
        assert frame.select(pr.WorstCase().agg(value, engine=engine)).item() == 6


@pytest.mark.parametrize("books", [["gas", "power"], ["power"]])
def test_an_error_under_over_names_the_book(books):
    frame = pl.concat(worked_frame().with_columns(book=pl.lit(name), year=1) for name in books)
    bad = (pl.col("book") == "power") & (pl.col("node") == "dd")
    gap = frame.with_columns(pl.when(~bad).then("x"))
    risk = pr.risk("x", A)
    for table, expression in [
        (gap, risk.over("book")),
        (gap.filter(pl.col("node") != "r"), risk.over("book")),
        (gap, (2 * risk).round(2).alias("capital").over([pl.col("book"), "year"])),
        (gap, pr.expectation("x").over("year", pl.col("book").str.len_chars())),
        (gap, A.agg("x").over("book")),
        (pl.concat([frame, frame.filter(bad)]), risk.over("book")),
        (
            frame.with_columns(pl.when(bad).then(0.9).otherwise("prob").alias("prob")),
            risk.over("book"),
        ),
    ]:
        with pytest.raises(pr.TreeError, match="in book='power'") as caught:
            table.lazy().with_columns(expression).collect()
        assert "gas" not in str(caught.value)


def test_the_expressions_combine_like_any_other():
    frame, worst = worked_frame().with_columns(book=1), pr.WorstCase().agg("x")
    shifted = sum([1] * 400, worst)
    assert frame.select(shifted.over("book"))["x"][0] == 406
    assert frame.select(pl.col("prob") - worst).row(0, named=True) == {"prob": -5}
    assert frame.select(copy.deepcopy(worst)).item() == 6
