"""What `write_table` and `run` stored opens whole, however much a row looks like no data.

The files in stored/ were written by the first release.
"""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr

pytestmark = pytest.mark.filterwarnings("ignore:.*read as data")

STORED = Path(__file__).parent / "stored"
FORMATS = ["csv", "tsv", "psv", "csv.gz", "xlsx", "json", "jsonl", "parquet"]
STATISTICS = {
    "Total": np.sum,
    "Sum": np.sum,
    "All": np.sum,
    "Subtotal": np.sum,
    "Mean": np.mean,
    "P95": lambda x, axis: np.quantile(x, 0.95, axis),
    None: np.sum,
}
NAMES = ["x", "Total", "a b", "Unit", "€", "x.1", "Mean", "chance"]


@pytest.mark.parametrize("file", sorted(STORED.iterdir()), ids=lambda f: f.name)
def test_files_of_the_first_release(file):
    rows = [
        ("Total", None, None, -2, "1/2", 2),
        ("r", None, 1, 0, "1/2", 1),
        ("u", "r", 0.75, 4, "1/4", -4),
        ("Mean", None, 1, -1, "3/4", 1),
        ("d", "r", 0.25, -6, "1/4", 6),
    ]
    assert pr.read_table(file).rows() == pr.read_tree(file).frame.rows() == rows


@pytest.mark.parametrize("seed", range(56))
def test_a_row_like_a_summary_stays(tmp_path, seed):
    rng = np.random.default_rng(seed)
    label, size = list(STATISTICS)[seed % 7], rng.choice([4, 8, 128])
    x = rng.normal(10, 30, (size, 3))
    place = rng.choice([0, rng.integers(size), size * (label in ("All", "P95"))])
    values = np.insert(x, place, STATISTICS[label](x, axis=0), axis=0)
    labels = [f"s{n}" for n in range(size)]
    labels.insert(place, label)
    table = pl.DataFrame(values, list(rng.permutation(NAMES)[:3]), orient="row")
    table = table.insert_column(0, pl.Series("node", labels))
    pr.write_table(table, path := tmp_path / f"table.{FORMATS[seed % 8]}")
    assert_frame_equal(pr.read_table(path), table)
    if label is not None:
        is_lone = pl.col("node").is_in([label, "s0"])
        forest = table.with_columns(
            parent=pl.when(~is_lone).then(pl.lit("s0")),
            prob=pl.when(is_lone).then(1.0).otherwise(1 / (size - 1)),
        )
        pr.write_table(forest, path)
        assert_frame_equal(pr.read_tree(path).frame, forest)
        bare = pr.Tree(forest.select("node", "parent", "prob"))
        joined = bare.with_values(path, columns=table.columns[1:]).frame
        assert_frame_equal(joined, forest, check_column_order=False)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize(
    "row", ["key,a,b", "KEY,A,B", "Unit,EUR,kWh", "Year,2025,2026", "t,0,1", "[1],[2],[3]"]
)
def test_a_row_like_a_header_stays(tmp_path, row, place, kind):
    rows = [[f"s{n}", str(n * n), str(7 - n)] for n in range(5)]
    rows.insert(place, row.split(","))
    pr.write_table(pl.DataFrame(rows, ["key", "a", "b"], orient="row"), tmp_path / f"t.{kind}")
    assert [list(map(str, own)) for own in pr.read_table(tmp_path / f"t.{kind}").rows()] == rows


@pytest.mark.parametrize(
    "text", ["s,x|Total,3|a,1|b,2", "s,x,y|Unit,EUR,kWh|a,1,2", "s,x|a,1|s,x|b,2"]
)
def test_such_a_row_is_named(lines, text):
    with pytest.warns(pr.PolriskWarning, match="line [23] was read as data"):
        assert pr.read_table(lines(text)).height == text.count("|")


@pytest.mark.parametrize("text", ["s,x|a,1|b,2|Total,3", "s,x|,EUR|a,1|b,2"])
def test_units_and_closing_totals_still_go(lines, text):
    with pytest.warns(pr.PolriskWarning, match="left out|part of the header"):
        assert pr.read_table(lines(text)).rows() == [("a", 1), ("b", 2)]
