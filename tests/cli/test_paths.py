"""`polrisk paths`, and `polrisk report` on paths."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr
from benchmarks.processes import long_frame
from tests.support.charts import Page

AVAR = '--measure "AVaR(tail=0.5)"'
ASK = f"paths runs.parquet --state x --value x {AVAR}"


@pytest.fixture
def runs(polrisk):
    noise = np.random.default_rng(0).standard_normal((3, 3000))
    x = np.vstack([np.zeros(3000), noise.cumsum(axis=0)])
    frame = long_frame(x=x, y=-x).with_columns(book=pl.col("path") < 50)
    frame.write_parquet("runs.parquet")
    pl.DataFrame(x.T, ["t0", "t1", "t2", "t3"], orient="row").write_csv("wide.csv")
    return frame


def figures(output):
    row = re.search(r"reliable\n(.*)", output)[1].split()
    return [float(cell) for cell in row[:3]], row[-1]


@pytest.mark.parametrize("line", [ASK, f"paths wide.csv --value x {AVAR}"])
def test_it_prints_the_estimate(polrisk, runs, line):
    output = polrisk(line).stdout
    (risk, low, high), reliable = figures(output)
    assert low < 3 * 0.7979 < high
    assert low < risk < high < low + 0.5
    assert reliable == "yes"
    assert output.startswith("3,000 paths, 4 stages, state 'x'")


def test_it_gives_the_reason_for_doubt_and_strict_fails(polrisk, runs):
    assert "Not reliable for True: The tail has too few" in polrisk(f"{ASK} --by book").stdout
    assert "not reliable" in polrisk(f"{ASK} --by book --strict", code=1).stderr
    assert "Warning: In book=True" in polrisk(f"{ASK} --by book -o out.parquet").stderr


def test_it_writes_every_row_or_those_of_another_table(polrisk, runs):
    paths, avar = pr.Paths(runs, state="x"), pr.AVaR(tail=0.5)
    polrisk(f"{ASK} --flows --discount 0.9 -o out.parquet")
    expected = paths.risk("x", avar, flows=True, discount=0.9).collect()
    assert_frame_equal(pl.read_parquet("out.parquet"), expected)
    polrisk(f"{ASK} --margin -o out.parquet")
    assert_frame_equal(pl.read_parquet("out.parquet"), paths.margin("x", avar).collect())
    Path("stress.csv").write_text("stage,x\n2,1.5\n")
    written = pl.read_csv(polrisk(f"{ASK} --on stress.csv -o -").stdout.encode())
    assert written["risk"][0] == pytest.approx(0.7979 - 1.5, abs=0.08)


@pytest.mark.parametrize(
    ("line", "message", "code"),
    [
        (f"paths runs.parquet --value x {AVAR}", "Say with --state", 1),
        (f"paths runs.parquet --state x --value xx {AVAR}", "no column 'xx'", 1),
        (f"{ASK} --level 95", "level must be", 1),
        (f"{ASK} --margin", "--margin needs -o", 2),
        (f"{ASK} --level 0.9 -o out.csv", "--level does not work with -o", 2),
        (f"{ASK} --by book --strict -o out.csv", "The tail has too few paths", 1),
        (f"report runs.parquet --state x --value x {AVAR} --node n -o r.html", "for a tree", 2),
    ],
)
def test_refusals(refused, runs, line, message, code):
    assert message in refused(line, code=code)


def test_the_report(polrisk, runs):
    polrisk(f"report runs.parquet --state x --by book --start true --value x {AVAR} -o r.html")
    text = " ".join(Page(Path("r.html").read_text("utf-8")).texts)
    assert "The book book=True" in text
    assert "Do not rely on this number" in text
    assert "SHA-256" in text
