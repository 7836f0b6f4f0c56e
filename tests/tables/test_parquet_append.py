"""A file made by copying chunks reads as the same table, in readers that share no code."""

import datetime
import os

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr
from polrisk.readers.results import write_results
from polrisk.tables import thrift
from polrisk.tables.carried import origin_of
from polrisk.tables.parquet_append import Original

ROWS = 70_000


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    number = pl.col("id")
    return pl.DataFrame({"id": np.arange(ROWS), "x": rng.normal(size=ROWS)}).with_columns(
        text="n" + number.cast(pl.String),
        few=(number % 3).cast(pl.String),
        gaps=pl.when(number % 7 > 0).then(number.cast(pl.Int32)),
        flag=number % 2 == 0,
        day=pl.lit(datetime.date(2020, 1, 1)) + pl.duration(days=number % 900),
    )


def appended(source, target):
    """The table that is expected, or None if the file was declined."""
    original = Original.at(source)
    old = pr.read_table(source)
    new = old.select(risk=-pl.col("x"), other=pl.when(pl.col("x") > 0).then(1.0))
    if original and original.write_with(old.hstack(new).schema, new, target, origin_of(old)):
        return old.hstack(new)
    return None


def with_arrow(**options):
    return lambda table, path: pq.write_table(
        table.to_arrow(), path, row_group_size=30_000, **options
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: table.write_parquet(path),
        lambda table, path: table.write_parquet(path, row_group_size=25_000, data_page_size=1000),
        lambda table, path: table.write_parquet(path, compression="snappy", statistics=False),
        lambda table, path: table.with_columns(
            kind=pl.col("few").cast(pl.Enum(["2", "1", "0"])),
            label=pl.col("few").cast(pl.Categorical),
            pair=pl.struct("id", "few"),
            many=pl.concat_list("id", "gaps"),
        ).write_parquet(path),
        lambda table, path: with_arrow()(table.drop("x").with_columns(x=pl.col("id") - 9), path),
        lambda table, path: with_arrow(data_page_version="2.0", write_page_index=True)(
            table.drop("x").with_columns(x=pl.col("id") - 9), path
        ),
    ],
)
def test_copied_chunks_read_back(table, write, tmp_path):
    source, target = tmp_path / "in.parquet", tmp_path / "out.parquet"
    write(table, source)
    expected = appended(source, target)
    assert expected is not None
    assert_frame_equal(pl.read_parquet(target), expected)
    assert_frame_equal(pl.from_arrow(pq.read_table(target)), expected)
    late = (pl.col("id") > ROWS - 5) & pl.col("other").is_not_null()
    assert_frame_equal(pl.scan_parquet(target).filter(late).collect(), expected.filter(late))


def by_duckdb(table, path):
    duckdb = pytest.importorskip("duckdb")
    duckdb.from_arrow(table.to_arrow()).write_parquet(str(path), row_group_size=30_000)


def like_spark(table, path):
    """A folder of parts with INT96 timestamps. Spark itself is asked in tests/scale."""
    path.mkdir()
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    for number, part in enumerate([table[:40_000], table[:0], table[40_000:]]):
        pq.write_table(part.to_arrow(), path / f"part-{number}.snappy.parquet", **options)
    (path / "_SUCCESS").touch()


@pytest.mark.parametrize(
    "write", [by_duckdb, like_spark, lambda table, path: table.to_pandas().to_parquet(path)]
)
def test_what_other_tools_write_by_default_is_copied(table, write, tmp_path):
    source, target = tmp_path / "in.parquet", tmp_path / "out.parquet"
    tree = table.with_columns(node="id", parent=0, at=pl.col("day").cast(pl.Datetime("us")))
    write(tree, source)
    pr.run(source, target, "x", pr.WorstCase(), prob=None)
    # Polars would have packed them with zstd.
    first = pq.read_metadata(target).row_group(0)
    assert {first.column(place).compression for place in range(tree.width)} == {"SNAPPY"}
    result = pq.read_table(target)
    assert result.drop_columns("risk") == pq.read_table(source)
    assert result["risk"].to_pylist() == [-table["x"][1:].min(), *-table["x"][1:]]


def test_what_cannot_be_copied_is_declined(table, tmp_path):
    source, target = tmp_path / "in.parquet", tmp_path / "out.parquet"
    table.write_parquet(source, row_group_size=100)
    assert appended(source, target) is None
    (folder := tmp_path / "parts").mkdir()
    for unit in "ms", "us":
        waits = table.with_columns(wait=pl.lit(90).cast(pl.Duration(unit)))
        waits.write_parquet(folder / f"{unit}.parquet")
    assert appended(folder, target) is None
    for unit in "ms", "us":
        with_arrow()(pl.read_parquet(folder / f"{unit}.parquet"), folder / f"{unit}.parquet")
    assert appended(folder, target) is None
    for damaged in (b"", b"PAR1", b"node,parent\n" * 9, b"\xff" * 40 + b"\x20\0\0\0PAR1"):
        source.write_bytes(damaged)
        assert Original.at(source) is None
    assert Original.at(tmp_path) is None


def test_a_file_that_changed_since_it_was_read_is_declined(table, tmp_path):
    source = tmp_path / "in.parquet"
    table.write_parquet(source)
    original = Original.at(source)
    table.reverse().write_parquet(source)
    new = table.select(risk="x")
    assert not original.write_with(table.hstack(new).schema, new, tmp_path / "out.parquet")


def test_a_footer_is_written_back_byte_for_byte(table, tmp_path):
    with_arrow()(table, tmp_path / "in.parquet")
    data = (tmp_path / "in.parquet").read_bytes()
    footer = data[-8 - int.from_bytes(data[-8:-4], "little") : -8]
    assert thrift.encode(thrift.decode(footer)) == footer


@pytest.mark.parametrize("is_nested", [False, True])
def test_seconds_stay_seconds(tmp_path, is_nested):
    waits = pa.array(np.full(ROWS, 90), pa.duration("s"))
    waits = pa.StructArray.from_arrays([waits], ["wait"]) if is_nested else waits
    path = tmp_path / "tree.parquet"
    nodes = {"node": np.arange(ROWS), "parent": np.zeros(ROWS, dtype=int), "wait": waits}
    pq.write_table(pa.table(nodes), path)
    write_results(path, lambda: pr.read_tree(path, prob=None), pr.Tree.structure, path)
    table = pl.read_parquet(path)
    assert (table.unnest("wait") if is_nested else table)["wait"][0].total_seconds() == 90


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert Original.at(tmp_path / "pipe") is None
