"""The report and the pictures of paths."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from benchmarks.processes import long_frame
from tests.support.charts import Page, drawn, subtitle

AVAR = pr.AVaR(tail=0.5)


@pytest.fixture(scope="module")
def frame():
    noise = np.random.default_rng(0).standard_normal((2, 4, 5000))
    x, y = np.concatenate([np.zeros((2, 1, 5000)), noise.cumsum(axis=1)], axis=1)
    return long_frame(x=x, y=y).with_columns(pl.col("stage") + 2030)


def page_of(paths, folder, *arguments, **options):
    paths.report(folder / "page.html", *arguments, **options)
    return Page((folder / "page.html").read_text("utf-8"))


def tile(page, name):
    return page.texts[page.texts.index(name) + 1].replace("−", "-")


def test_the_headline_has_the_interval_and_the_parts_of_a_value(frame, tmp_path):
    value = pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.06)
    page = page_of(pr.Paths(frame, state="x"), tmp_path, "x", value, loss=True, title="<b>T</b>")
    low, high = map(float, tile(page, "95% interval").split(" to "))
    assert low < 4 * 0.1443 < high
    assert float(tile(page, "Margin")) == pytest.approx(4 * 0.1443, rel=0.05)
    assert float(tile(page, "Required capital")) == pytest.approx(2.4315, rel=0.08)
    assert "No check found a reason to doubt this estimate." in page.texts
    assert "<b>T</b>" in page.texts
    assert not {"b", "script"} & set(page.tags)


def test_doubt_books_and_contributions(frame, tmp_path):
    books = frame.with_columns(
        book=pl.when(pl.col("path") < 60).then(pl.lit("<i>")).otherwise(pl.lit("b"))
    )
    paths = pr.Paths(books, state=["x", "y"], by="book")
    page = page_of(paths, tmp_path, ["x", "y"], AVAR, start="b")
    assert float(page.rows["x"][0]) == pytest.approx(4 * 0.7979 / np.sqrt(2), rel=0.06)
    page = page_of(paths, tmp_path, "x", AVAR)
    assert "book='<i>'" in page.texts
    assert any(text.startswith("The tail has too few paths") for text in page.texts)
    assert "i" not in page.tags


def test_the_fan_of_risk(frame):
    chart = pr.Paths(frame, state="x").plot("x", AVAR, loss=True)
    means = drawn(chart, "level", "p95")
    assert means["stage"].to_list() == [2030, 2031, 2032, 2033, 2034]
    assert means["level"].to_numpy() == pytest.approx(0.7979 * np.arange(4, -1, -1), abs=0.1)
    assert means["p95"][4] == pytest.approx(2 * 1.645, rel=0.05)


def test_a_fan_in_doubt_says_so(frame):
    with pytest.warns(pr.PolriskWarning, match="extrapolation"):
        chart = pr.Paths(frame, state="x").plot.fan("x", pr.AVaR(tail=0.05))
    assert "In doubt: The result rests on extrapolation" in subtitle(chart)


def test_the_fit_at_a_stage(frame):
    plots = pr.Paths(frame, state="x").plot
    chart = plots.fit("x", AVAR, stage=2033, loss=True)
    mean, risk = (layer.data for layer in chart.layer[1:3])
    assert mean["y"].to_numpy() == pytest.approx(mean["x"].to_numpy(), abs=0.2)
    assert (risk["y"] - mean["y"]).to_numpy() == pytest.approx(0.7979, rel=0.04)
    assert chart.to_dict()["title"]["text"] == "The fit at stage 2033"
    with pytest.raises(pr.PolriskError, match="from 2030 to 2033"):
        plots.fit("x", AVAR, stage=2034)
    with pytest.raises(pr.TreeError, match="picks a book"):
        plots.fit("x", AVAR, start="a")
