"""A column that is only carried comes back the same in the tool that wrote it, on every route."""

import datetime
import io
import json
import os
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from pyarrow import feather

import polrisk as pr
from polrisk.cli import main
from polrisk.tables import carried
from polrisk.tables.carried import origin_of
from tests.support.routes import AVAR_HALF, ROUTES, result
from tests.support.writers import RISKS, TOOLS, Arrow, ArrowBeyondPolars, DuckDB, Pandas, shape

MAIN_ROUTES = ["run", "in pieces", "write_table"]


@pytest.fixture
def source(tmp_path):
    return tmp_path / "tree.parquet"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "risk.parquet"


@pytest.mark.parametrize(
    ("route", "rooted"), [*((name, True) for name in ROUTES), *((n, False) for n in MAIN_ROUTES)]
)
@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: type(tool).__name__)
def test_columns_come_back(tool, route, rooted, source, output):
    tool.write(source, rooted)
    ROUTES[route](source, output)
    tool.check(source, output, rooted)


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: type(tool).__name__)
def test_an_output_is_an_input_again(tool, source, output):
    tool.write(source)
    pr.write_table(pr.read_table(source), output)
    pr.run(output, output, "x", AVAR_HALF)
    tool.check(source, output)


@pytest.mark.parametrize("route", MAIN_ROUTES)
@pytest.mark.parametrize(
    ("times", "unit"),
    [
        ([datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1, 12), None], "us"),
        ([1, -1, 2**62 + 1], "ns"),
    ],
)
def test_int96_timestamps(times, unit, route, source, output):
    at = pa.array(times, pa.timestamp(unit))
    nested = pa.StructArray.from_arrays([pa.ListArray.from_arrays([0, 0, 1, 3], at)], ["all"])
    table = pa.table(shape(True) | {"at": at, "nested": nested})
    pq.write_table(table, source, use_deprecated_int96_timestamps=True, store_schema=False)
    assert pr.read_table(source)["at"].to_arrow() == table["at"].chunk(0)
    ROUTES[route](source, output)
    file = pq.ParquetFile(output, coerce_int96_timestamp_unit=unit)
    assert file.read()["nested"].to_pylist() == nested.to_pylist()
    assert (file.read()["at"], file.schema.column(4).physical_type) == (table["at"], "INT96")


@pytest.mark.parametrize("route", MAIN_ROUTES)
def test_an_index_that_only_the_metadata_holds(route, source, output):
    frame = (
        pd.DataFrame(shape(True)).drop(columns="node").set_axis(pd.RangeIndex(1, 4, name="node"))
    )
    frame.to_parquet(source)
    ROUTES[route](source, output)
    pd.testing.assert_frame_equal(pd.read_parquet(output), frame.assign(risk=np.float64(RISKS)))


def test_such_an_index_in_pieces_of_a_file_that_takes_pyarrow(source, output):
    india = pd.to_datetime(["2030-01-01T00:00+05:30"] * 3)
    frame = pd.DataFrame(shape(True)).assign(at=india).set_axis(pd.RangeIndex(9, 3, -2, name="row"))
    frame.to_parquet(source)
    pr.run(source, output, "x", AVAR_HALF, memory=1)
    pd.testing.assert_frame_equal(pd.read_parquet(output).drop(columns="risk"), frame)


@pytest.mark.parametrize("route", MAIN_ROUTES)
@pytest.mark.parametrize("name", [None, "risk"])
def test_such_an_index_is_no_column_unless_it_is_asked_for(name, route, source, output):
    frame = pd.DataFrame(shape(True)).set_axis(pd.RangeIndex(10, 13, name=name))
    frame.to_parquet(source)
    assert pr.read_tree(source).frame.columns == list(frame)
    ROUTES[route](source, output)
    pd.testing.assert_frame_equal(pd.read_parquet(output), frame.assign(risk=np.float64(RISKS)))


@pytest.mark.parametrize("kind", ["parquet", "arrow"])
@pytest.mark.parametrize("change", [lambda t: t.sort("x"), lambda t: t.tail(2)])
def test_such_an_index_never_labels_other_rows(change, kind, source, tmp_path):
    pd.DataFrame(shape(True)).set_axis(pd.RangeIndex(10, 13)).to_parquet(source)
    query, output = pr.read_tree(source).risk("x", AVAR_HALF), tmp_path / f"risk.{kind}"
    read = pd.read_parquet if kind == "parquet" else pd.read_feather
    pr.write_table(query.with_columns(pl.col("x") * 2), output)
    assert list(read(output).index) == [10, 11, 12]
    with pytest.warns(pr.PolriskWarning, match=r"lacks pandas' index range\(10, 13\)"):
        pr.write_table(change(query), output)
    assert read(output).index[0] == 0


def test_results_are_polars_frames_to_polars(source):
    Pandas().write(source)
    query = pr.read_tree(source).risk("x", AVAR_HALF).select("node", "risk")
    table, plain = query.collect(), pl.DataFrame({"node": [1, 2, 3], "risk": np.float64(RISKS)})
    assert origin_of(table) is not None
    for same in (
        table.group_by("node").map_groups(lambda group: group).sort("node"),
        table.deserialize(io.BytesIO(table.serialize())),
        query.deserialize(io.BytesIO(plain.lazy().serialize())).collect(),
        pl.align_frames(table, plain, on="node")[0],
        pl.collect_all(pl.align_frames(query, plain.lazy(), on="node"))[0],
        pl.concat([table[:1], plain[1:]]),
        query.sql("select * from self").collect(engine="streaming"),
    ):
        assert same.rows() == plain.rows()


def test_without_polars_hooks_no_result_is_wrong(source, monkeypatch):
    monkeypatch.delattr(carried.LazyFrame, "_from_pyldf")
    monkeypatch.delattr(carried.LazyFrame, "_collect_eager")
    monkeypatch.delattr(carried.DataFrame, "_from_pydf")
    wide = pd.DataFrame(shape(True)).assign(**{f"w{n}": 1 for n in range(9)})
    wide.to_parquet(source)
    assert pr.read_tree(source).risk("x", AVAR_HALF).collect()["risk"].to_list() == RISKS
    tree = pr.read_tree(source)
    wide.assign(x=wide["x"] * 1000).to_parquet(source)
    with pytest.raises(pr.TreeError, match="changed since it was read"):
        tree.risk("x", AVAR_HALF).collect()


def test_such_an_index_is_no_stage_of_wide_paths(source):
    pd.DataFrame({"t0": [1.0, 1.0], "t1": [2.0, 3.0]}).rename_axis("draw").to_parquet(source)
    assert pr.read_table(source).columns == ["t0", "t1"]


def test_the_null_of_an_added_root_rounds_no_id(source, output):
    pd.DataFrame(shape(False)).assign(trade=[2**60 + 1, 2**60 + 3]).to_parquet(source)
    pr.run(source, output, "x", AVAR_HALF)
    assert pd.read_parquet(output)["trade"].tolist() == [2**60 + 1, 2**60 + 3, pd.NA]


@pytest.mark.parametrize("route", MAIN_ROUTES)
def test_a_partitioned_folder(route, tmp_path, output):
    frame = Pandas.frame().assign(book=["a", "b", "b"])
    frame.to_parquet(folder := tmp_path / "books", partition_cols=["book"])
    ROUTES[route](folder, output)
    expected = frame.assign(risk=np.float64(RISKS))
    pd.testing.assert_frame_equal(pd.read_parquet(output), expected)


def test_derived_tables_keep_what_is_left(source, output):
    Pandas().write(source)
    tree = pr.read_tree(source).rename({"rating": "grade"}).with_columns(y=2 * pl.col("x"))
    query = tree.risk("y", AVAR_HALF).filter(pl.col("node") > 1).sort("x")
    query.select("grade", "label", "risk", pl.col("trade").cast(pl.String)).sink_parquet(output)
    expected = Pandas.frame().rename(columns={"rating": "grade"}).iloc[[2, 1]][["grade"]]
    expected = expected.assign(risk=[12.0, -8.0], trade=[str(2**60 + 3), None])
    pd.testing.assert_frame_equal(pd.read_parquet(output), expected)


def test_the_command_with_a_second_table_and_other_spellings(source, output, tmp_path):
    Pandas.frame().drop(columns="x").rename(columns={"parent": "Parent"}).to_parquet(source)
    (values := tmp_path / "values.csv").write_text("node,x\n1,0\n2,4\n3,-6\n")
    arguments = ["convert", source, "--values", values, "--rename", "rating=grade", "-o", output]
    assert CliRunner().invoke(main, list(map(str, arguments))).exit_code == 0
    expected = Pandas.frame().rename(columns={"rating": "grade"})
    pd.testing.assert_frame_equal(pd.read_parquet(output), expected, check_like=True)


@pytest.mark.parametrize("name", ["risk.feather", "risk.arrows", "risk.parquet"])
@pytest.mark.parametrize("table", [Arrow.table(), ArrowBeyondPolars.table()], ids=["", "beyond"])
def test_arrow_files(table, name, tmp_path):
    feather.write_feather(table, source := tmp_path / "tree.feather")
    pr.run(source, output := tmp_path / name, "x", AVAR_HALF)
    if name.endswith("parquet"):
        pq.write_table(table, source)
        Arrow.check(source, output)
    else:
        written = pa.ipc.open_stream(output) if name.endswith("s") else pa.ipc.open_file(output)
        assert written.read_all().drop_columns("risk").equals(table, check_metadata=True)


@pytest.mark.parametrize("memory", [None, 1])
def test_from_pandas_parquet_to_feather(source, tmp_path, memory):
    Pandas().write(source)
    pr.run(source, output := tmp_path / "risk.feather", "x", AVAR_HALF, memory=memory)
    pd.testing.assert_frame_equal(pd.read_feather(output).drop(columns="risk"), Pandas.frame())
    assert pr.read_table(output)["rating"].to_list() == ["B", "AAA", "B"]


@pytest.mark.parametrize("route", MAIN_ROUTES)
def test_metadata_beside_the_types_of_polars(route, source, output):
    frame = pl.DataFrame(shape(True)).with_columns(
        kind=pl.lit("b", pl.Enum(["b", "a"])), huge=pl.lit(2**100, pl.Int128)
    )
    frame.write_parquet(source, metadata={"run": "7"})
    ROUTES[route](source, output)
    assert pl.read_parquet_metadata(output)["run"] == "7"
    assert pl.read_parquet(output).drop("risk").rows() == frame.rows()
    assert pl.read_parquet(output).drop("risk").schema == frame.schema


def test_a_list_of_columns_does_not_hide_the_new_ones(source, output):
    field = {"name": "x", "type": "long", "nullable": True, "metadata": {"comment": "dollars"}}
    spark = "org.apache.spark.sql.parquet.row.metadata"
    given = {spark: json.dumps({"type": "struct", "fields": [field]}), "parquet.avro.schema": "{}"}
    pq.write_table(pa.table(shape(True), metadata=given | {"pandas": "{"}), source)
    pr.run(source, output, "x", AVAR_HALF)
    metadata = pl.read_parquet_metadata(output)
    assert metadata.keys() == {spark, "ARROW:schema"}
    *_, value, risk = json.loads(metadata[spark])["fields"]
    assert (value, risk["name"], risk["type"]) == (field, "risk", "double")
    with pytest.warns(pr.PolriskWarning, match="Spark cannot read a file with both 'x' and 'X'"):
        pr.run(source, output, "x", {"X": AVAR_HALF})


class TestWhatCannotBeKeptIsWarnedOf:
    def test_values_that_no_longer_fit(self, source, output):
        Arrow().write(source)
        with pytest.warns(pr.PolriskWarning, match="values of 'uuid', but"):
            pr.write_table(result(source).with_columns(uuid=pl.lit(b"short")), output)
        table = pq.read_table(output)
        assert (table["uuid"][0].as_py(), table["json"].type) == (b"short", pa.json_())

    def test_a_target_that_is_no_file(self, source):
        Pandas().write(source)
        with pytest.warns(pr.PolriskWarning, match="'trade', 'rating', 'label'.*one local file"):
            result(source).sink_parquet(io.BytesIO())

    def test_parts_that_disagree(self, tmp_path, output):
        table = Arrow.table().select([0, 1, 2, 3, 4])
        (folder := tmp_path / "parts").mkdir()
        pq.write_table(table[:1], folder / "1.parquet")
        blobs = table.set_column(4, "uuid", pa.array([b"a", b"b", b"c"]))
        pq.write_table(blobs[1:], folder / "2.parquet")
        with pytest.warns(pr.PolriskWarning, match="'uuid'.*files differ"):
            pr.run(folder, output, "x", AVAR_HALF)
        assert pq.read_table(output)["uuid"].to_pylist() == [bytes(16), b"b", b"c"]

    def test_a_type_that_arrow_files_lack(self, source, tmp_path):
        TOOLS[-1].write(source)
        with pytest.warns(pr.PolriskWarning, match="'site', 'term', 'anything'.*Arrow has no"):
            pr.run(source, tmp_path / "risk.arrow", "x", AVAR_HALF)


@pytest.mark.parametrize("memory", [None, 1])
def test_uuids_and_json_are_text_in_csv(source, tmp_path, memory):
    table = Arrow.table().select([0, 1, 2, 3, 4, 5])
    pq.write_table(table, source, store_schema=False)
    pr.run(source, output := tmp_path / "risk.csv", "x", AVAR_HALF, memory=memory)
    expected = [(str(row["uuid"]), row["json"]) for row in table.to_pylist()]
    assert pl.read_csv(output).select("uuid", "json").rows() == expected


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: type(tool).__name__)
def test_a_result_without_rows(tool, source, output):
    tool.write(source)
    pr.write_table(result(source).filter(pl.col("risk") > 99).drop("risk"), output)
    assert pq.read_schema(output).types == pq.read_schema(source).types


def test_an_unsupported_column_is_named(tmp_path):
    term = pa.array([(1, 2, 3)] * 3, pa.month_day_nano_interval())
    feather.write_feather(pa.table(shape(True) | {"term": term}), path := tmp_path / "tree.arrow")
    with pytest.raises(pr.TreeError, match="Column 'term' holds month_day_nano_interval") as error:
        pr.read_tree(path)
    assert "damaged" not in str(error.value)


def test_frames_join_and_pickle_as_those_of_polars(source, output):
    Pandas().write(source)
    DuckDB().write(output)
    first, second = (pr.read_table(path).select("node", "x") for path in (source, output))
    assert first.join(second, "node").join(pl.DataFrame({"node": [2]}), "node").row(0) == (2, 4, 4)
    assert origin_of(first.vstack(first).rechunk().slice(0, 1)) is origin_of(first) is not None
    for frame in first, first.lazy():
        assert b"polrisk" not in (stored := pickle.dumps(frame))
        assert pickle.loads(stored).lazy().collect().equals(first)


@pytest.mark.parametrize("how", ["in place", "by renaming", "deleted"])
@pytest.mark.parametrize("name", ["tree.parquet", "tree.arrow", "*.parquet"])
def test_a_wide_file_that_changes_before_its_values_are_read(tmp_path, name, how):
    wide = pl.DataFrame(shape(True) | {f"y{n}": [0, 0, 0] for n in range(9)})
    path = tmp_path / name.replace("*", "part")
    pr.write_table(wide.clear() if "*" in name else wide, tmp_path / "empty.parquet")
    pr.write_table(wide, path)
    query = result(tmp_path / name)
    other = wide.with_columns(prob=pl.Series([1.0, 0.9, 0.1]), x=pl.Series([0, 40, -60]))
    pr.write_table(other, new := tmp_path / f"new{path.suffix}")
    if how == "in place":
        path.write_bytes(new.read_bytes())
        os.utime(path, ns=(0, path.stat().st_mtime_ns + 10**9))
    elif how == "by renaming":
        new.replace(path)
    else:
        path.unlink()
    with pytest.raises(pr.TreeError, match=rf"{path.name}' changed since it was read"):
        query.collect()
