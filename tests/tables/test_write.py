"""Round trips, and output that appears whole or not at all."""

import csv
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from polrisk.tables.atomic import replacing

FORMATS = ["parquet", "arrow", "arrows", "csv", "tsv", "psv", "xlsx", "json", "jsonl"]
FORMATS += ["csv.gz", "jsonl.gz", "parquet.gz"]
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"]
TEXT_IDS = ["1.1", "1.10", "007", "7", "1e3", "1000", "1.0", "1", "NA", "null", "true", "-", "-1"]
TEXT_IDS += [*FORMULAS, "'=1+1", "''=1+1", "'a", "a", " a", "a ", "'a ", 'say "x"', "a,b;c|d"]
TEXT_IDS += ["x\ny", "x\r\ny", "é", "e\u0301", "贿", "_x0001_", "\x01", "# note", "Total"]
INTEGER_IDS = [-(2**63), -5, 0, 7, 10**15 + 1, 2**53 + 1, 2**63 - 1]


def chain_of_fans(ids, seed):
    """Shuffled, with probabilities that need all 17 digits."""
    rng = np.random.default_rng(seed)
    above = [None] + [(row - 1) // 3 for row in range(1, len(ids))]
    frame = pl.DataFrame(
        {
            "node": ids,
            "parent": [None if row is None else ids[row] for row in above],
            "prob": rng.random(len(ids)),
            "=x": rng.normal(size=len(ids)) * 10.0 ** rng.integers(-300, 300, len(ids)),
        }
    ).with_columns(pl.col("prob") / pl.col("prob").sum().over("parent"))
    return frame[rng.permutation(len(ids))]


@pytest.mark.parametrize("ids", [TEXT_IDS, INTEGER_IDS], ids=["text", "integers"])
@pytest.mark.parametrize("extension", FORMATS)
def test_round_trips_are_exact(tmp_path, extension, ids):
    for seed, order in enumerate([ids, ids[::-1]]):
        frame, path = chain_of_fans(order, seed), tmp_path / f"tree.{extension}"
        pr.write_table(frame, path)
        assert pr.read_tree(path).frame.rows() == frame.rows()
        assert pr.read_table(path).columns == frame.columns


@pytest.mark.parametrize("extension", ["csv", "xlsx", "json"])
def test_infinity_and_null_stay_apart(tmp_path, extension):
    values = [1.5, math.inf, -math.inf, None]
    pr.write_table({"node": [1, 2, 3, 4], "penalty": values}, tmp_path / f"out.{extension}")
    assert pr.read_table(tmp_path / f"out.{extension}")["penalty"].to_list() == values


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(FORMULAS)])
def test_no_cell_of_a_csv_starts_a_formula(tmp_path, dtype):
    pr.write_table(
        pl.DataFrame({"=h": pl.Series(FORMULAS, dtype=dtype), "x": -1.5}), tmp_path / "o.csv"
    )
    with open(tmp_path / "o.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["'=h", "x"], *(["'" + f, "-1.5"] for f in FORMULAS)]


def test_the_source_may_be_the_target(tmp_path):
    path = tmp_path / "tree.parquet"
    pr.write_table({"x": [1, 2]}, path)
    pr.write_table(pl.scan_parquet(path).with_columns(y=pl.col("x") * 2), path)
    assert pr.read_table(path).rows() == [(1, 2), (2, 4)]


@pytest.mark.parametrize("extension", ["parquet", "csv.gz", "xlsx", "json"])
def test_a_failed_query_leaves_the_earlier_file(tmp_path, extension):
    path = tmp_path / f"risk.{extension}"
    path.write_text("earlier")
    tree = pr.Tree({"node": [1, 2], "parent": [None, 1], "x": [0.0, None]}, prob=None)
    with pytest.raises(pr.TreeError):
        pr.write_table(tree.risk("x", pr.Expectation()), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_an_interrupt_leaves_the_earlier_file(tmp_path):
    def interrupted():
        with replacing(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "risk.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_sudden_death_leaves_nothing_that_reads_as_output(tmp_path):
    (tmp_path / "risk.csv").write_text("x\n1\n")
    script = (
        "import os, sys; from polrisk.tables.atomic import replacing\n"
        "with replacing(sys.argv[1]) as path: path.write_text('x\\n2\\n'); os._exit(9)"
    )
    command = [sys.executable, "-c", script, tmp_path / "risk.csv"]
    assert subprocess.run(command, cwd=Path(pr.__file__).parents[1], check=False).returncode == 9
    assert pr.read_table(tmp_path).rows() == pr.read_table(tmp_path / "**/*.csv").rows() == [(1,)]


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_full_disk_is_reported_and_leaves_nothing(tmp_path):
    script = """
import resource, sys, polrisk as pr
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for extension in ["parquet", "arrow", "csv", "json", "xlsx"]:
    try:
        pr.write_table({"x": range(3000)}, f"{sys.argv[1]}/out.{extension}")
    except pr.TreeError as error:
        print(error)
"""
    command = [sys.executable, "-B", "-c", script, tmp_path]
    root = Path(pr.__file__).parents[1]
    done = subprocess.run(command, cwd=root, check=True, capture_output=True, text=True)
    assert done.stdout.count("Cannot write") == done.stdout.count("File too large") == 5
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_link_and_the_permissions_survive(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    pr.write_table({"x": [1]}, link)
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "x\n1\n",
        0o600,
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [("no/out.csv", "no folder"), ("folder.csv", "is a folder"), ("out.doc", "which format")],
)
def test_a_bad_target_is_refused_before_the_work(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    calls = []
    query = pl.LazyFrame({"x": [1]}).map_batches(lambda frame: calls.append(1) or frame)
    with pytest.raises(pr.TreeError, match=message):
        pr.write_table(query, tmp_path / name)
    assert not calls


@pytest.mark.parametrize("name", ["out.csv/", "out.csv/.", "out.html/"])
def test_a_name_that_ends_in_a_slash_makes_no_file(tmp_path, name):
    tree = pr.Tree({"node": [1, 2], "parent": [None, 1], "x": [0, 1]}, prob=None)
    writers = [
        lambda path: pr.write_table(tree.frame, path),
        lambda path: pr.run("tree.csv", path, "x", pr.Expectation()),
        lambda path: tree.report(path, "x", pr.Expectation()),
    ]
    for write in writers:
        with pytest.raises(pr.TreeError, match="a folder's name"):
            write(f"{tmp_path}/{name}")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="needs links and devices")
class TestLinks:
    @pytest.mark.parametrize("stream", ["/dev/stdout", "/dev/fd/{}", "log.csv"])
    def test_a_log_that_is_appended_to_is_not_replaced(self, tmp_path, stream):
        (log := tmp_path / "log.csv").write_text("earlier\n")
        kept = os.dup(1)
        try:
            with log.open("a") as file:
                os.dup2(file.fileno() if "{}" not in stream else kept, 1)
                (tmp_path / "between").symlink_to(stream.format(file.fileno()))
                (tmp_path / "out.csv").symlink_to("between")
                with pytest.raises(pr.TreeError, match="an open stream"):
                    pr.write_table({"x": [1]}, tmp_path / "out.csv")
        finally:
            os.dup2(kept, 1)
            os.close(kept)
        assert log.read_text() == "earlier\n"

    @pytest.mark.parametrize(
        ("target", "message"),
        [("pipe", "not an ordinary"), ("out.csv", "circle"), ("no/a.csv", "no folder '.*/no'")],
    )
    def test_a_link_to_no_file_stays(self, tmp_path, target, message):
        os.mkfifo(tmp_path / "pipe")
        (link := tmp_path / "out.csv").symlink_to(target)
        with pytest.raises(pr.TreeError, match=message):
            pr.write_table({"x": [1]}, link)
        assert link.is_symlink()


@pytest.mark.parametrize("memory", [None, 1])
def test_one_part_of_the_source_is_not_replaced_by_the_whole(tmp_path, memory):
    frame = pl.DataFrame({"node": [1, 2], "parent": [None, 1], "x": [0, 1]})
    for row in 0, 1:
        frame[row].write_parquet(tmp_path / f"{row}.parquet")
    with pytest.raises(pr.TreeError, match="one of the 2 files that are read"):
        pr.run(tmp_path, tmp_path / "1.parquet", "x", pr.Expectation(), prob=None, memory=memory)
    assert pr.read_table(tmp_path).equals(frame)


@pytest.mark.parametrize("extension", ["csv", "json", "xlsx"])
def test_what_text_cannot_hold_is_named(tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    for never in pl.Series([2**31 - 1]).cast(pl.Date), pl.Series([2**63 - 1]).cast(pl.Datetime):
        with pytest.raises(pr.TreeError, match="Column 'due' holds an infinite date"):
            pr.write_table(pl.DataFrame({"due": never}), path)
    with pytest.raises(pr.TreeError, match="Column 'ids' holds List"):
        pr.write_table(pl.DataFrame({"ids": [[b"a"]]}), path)
    text = pl.Series(["=1"]).ext.to(pl.Extension("arrow.json", pl.String))
    month = pl.Series([600]).ext.to(pl.Extension("pandas.period", pl.Int64))
    with pytest.warns(pr.PolriskWarning, match="Column 'month' holds pandas.period"):
        pr.write_table(pl.DataFrame({"doc": text, "month": month}), path)
    assert pr.read_table(path).rows() == [("=1", 600)]
