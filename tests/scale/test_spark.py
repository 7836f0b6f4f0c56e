"""Spark gives what a local run gives, errors and warnings included."""

import contextlib
import os
import sys
from pathlib import Path

import polars as pl
import pytest

import polrisk as pr
from tests.scale.cases import AVAR, BROKEN, SOUND, TREE, Case, assert_as_in_memory
from tests.support.routes import AVAR_HALF, ROUTES
from tests.support.writers import RISKS, shape

pytestmark = pytest.mark.spark

WHOLE, CUT = 1_000_000, 40
"""Rows per task. The trees have up to a few hundred nodes."""

QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"

SETTINGS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.locality.wait": "0",
    "spark.sql.session.timeZone": "GMT+9",
    # On a few hundred rows, compiling and planning are all that takes time.
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.executor.extraJavaOptions": QUICK_JVM,
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.autoBroadcastJoinThreshold": "-1",
}


@pytest.fixture(scope="module")
def spark():
    """Two executors in processes of their own."""
    import pyspark
    from pyspark.sql import SparkSession

    if other := SparkSession.getActiveSession():
        other.stop()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_HOME", str(Path(pyspark.__file__).parent))
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
        builder = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=SETTINGS)
        with builder.getOrCreate() as session:
            yield session


def as_spark(spark, frame):
    return spark.createDataFrame(frame.to_arrow(compat_level=pl.CompatLevel.oldest()))


def compare(spark, case, rows_per_task, broken=False):
    case = case._replace(frame=case.frame.cast({pl.Categorical: pl.String}))

    def on_spark():
        frame, options = (
            as_spark(spark, case.frame),
            {"rows_per_task": rows_per_task, **case.options},
        )
        return pl.DataFrame(pr.spark.risk(frame, case.value, case.measure, **options).toArrow())

    assert_as_in_memory(case, on_spark, broken)


@pytest.mark.parametrize(
    ("name", "rows_per_task"),
    [
        ("forest by two columns", 100),
        ("dates, decimals and lists", WHOLE),
        ("horizons of a forest", 8),
        ("implied roots of a forest", 100),
        ("implied root beside the id 0", WHOLE),
        ("implied root that is no number", WHOLE),
        ("selectors that go by the columns' order", WHOLE),
        ("implied root that turns floats to text", WHOLE),
        ("single precision", WHOLE),
        ("parents with decimals", WHOLE),
        ("other names", WHOLE),
        ("equal probabilities", WHOLE),
        ("rounded", WHOLE),
        ("several values and measures", WHOLE),
        ("by stage", 12),
        ("spare entries by stage", WHOLE),
        ("unconditional model", CUT),
        ("deep", 100),
    ],
)
def test_result_is_the_local_one(spark, name, rows_per_task):
    compare(spark, SOUND[name], rows_per_task)


@pytest.mark.parametrize(
    ("name", "rows_per_task"),
    [
        ("all at once", CUT),
        ("missing flows", CUT),
        ("two readings", 100),
        ("cycle", WHOLE),
        ("cycle", 30),
        ("no id", WHOLE),
        ("float ids", WHOLE),
        ("padded ids", WHOLE),
        ("text values", WHOLE),
        ("no prob column", WHOLE),
        ("no rows", WHOLE),
    ],
)
def test_error_is_the_local_one(spark, name, rows_per_task):
    compare(spark, BROKEN[name], rows_per_task, broken=True)


def test_any_number_of_plain_roots(spark, monkeypatch):
    monkeypatch.setattr("polrisk.scale.spark.matching.ALWAYS_FITS", 0)
    frame = pl.DataFrame({"node": range(30), "prob": 1.0, "x": range(30)})
    frame = frame.with_columns(parent=pl.when(pl.col("node") >= 15).then(pl.col("node") - 15))
    compare(spark, Case(frame), 10)
    with pytest.raises(pr.TreeError, match=r"no parent row.*30 rows.*rows_per_task"):
        pr.spark.risk(
            as_spark(spark, frame.with_columns(parent=pl.col("node") + 99)),
            "x",
            AVAR,
            rows_per_task=10,
        )


@contextlib.contextmanager
def configured(spark, settings):
    before = {key: spark.conf.get(key) for key in settings}
    for key, setting in settings.items():
        spark.conf.set(key, setting)
    try:
        yield
    finally:
        for key, setting in before.items():
            spark.conf.set(key, setting)


def test_large_text_types(spark):
    with configured(spark, {"spark.sql.execution.arrow.useLargeVarTypes": "true"}):
        compare(spark, SOUND["implied root that is no number"], WHOLE)
        compare(spark, BROKEN["cycle"], WHOLE, broken=True)


def test_names_that_spark_takes_for_one(spark):
    frame = as_spark(spark, TREE.with_columns(Risk=1))
    with pytest.raises(pr.TreeError, match="could not tell the result's column 'risk' from 'Risk'"):
        pr.spark.risk(frame, "x", AVAR)
    with pytest.raises(pr.TreeError, match="'A' from 'a'"):
        pr.spark.risk(frame, "x", {"a": AVAR, "A": AVAR})
    with configured(spark, {"spark.sql.caseSensitive": "true"}):
        assert pr.spark.risk(frame, "x", AVAR).select("Risk", "risk").count() == TREE.height


@pytest.mark.parametrize("rooted", [True, False], ids=["", "implied root"])
@pytest.mark.parametrize("maps", [False, True], ids=["", "beyond polars"])
def test_columns_come_back_in_spark(spark, tmp_path, rooted, maps):
    end = "timestamp'9999-12-31 01:02:03.456789'"
    others = [f"{end} as due", "timestamp'0001-01-01 12:00:00.5' as start", f"array({end}) as dues"]
    others += ["timestamp_ntz'9999-12-31' as local", "make_ym_interval(1) as term", "1.25 as cents"]
    others += ["make_dt_interval(1) as lag", "date'1500-01-01' as day", "1Y as tiny"]
    others += [f"named_struct('at', {end}, 'local', timestamp_ntz'2030-01-01') as pair"]
    others += [f"map('at', {end}) as ends", "parse_json('[1]') as anything"] * maps
    frame = as_spark(spark, pl.DataFrame(shape(rooted))).selectExpr("*", *others)
    source = tmp_path / "tree"
    frame.withMetadata("cents", {"comment": "in dollars"}).write.parquet(str(source))
    given = spark.read.parquet(str(source))

    def check(result):
        assert [(f.name, f.dataType, f.metadata) for f in result.schema][:-1] == [
            (f.name, f.dataType, f.metadata) for f in given.schema
        ]
        assert texts(result.drop("risk"))[-len(shape(rooted)["node"]) :] == expected
        assert sorted(row.risk for row in result.select("risk").collect()) == sorted(RISKS)

    def texts(table):
        columns = (f"cast({name} as string)" for name in table.columns)
        return sorted(table.selectExpr(*columns).collect(), key=lambda row: row[0])

    expected = texts(given)
    check(pr.spark.risk(given, "x", AVAR_HALF))
    for number, route in enumerate(ROUTES.values()):
        route(source, output := tmp_path / f"risk{number}.parquet")
        check(spark.read.parquet(str(output)))


def test_other_columns_stay_in_spark(spark):
    others = ["map(node, x) as m", "make_ym_interval(1) as i", "make_dt_interval(1) as d"]
    others += ["array(now()) as t", "localtimestamp() as l", "parse_json('1') as v", "null as n"]
    frame = as_spark(spark, TREE).selectExpr("*", *others)
    result = pr.spark.risk(frame, "x", AVAR)
    assert result.dtypes == [*frame.dtypes, ("risk", "double")]
    assert result.filter("m[node] = x").count() == TREE.height


def test_what_cannot_be_done_is_refused(spark):
    frame = as_spark(spark, TREE)
    with pytest.raises(pr.TreeError, match="depends on other rows"):
        pr.spark.risk(frame, pl.col("x") - pl.col("x").mean(), AVAR)
    with pytest.raises(pr.TreeError, match="A column name or an expression"):
        pr.spark.risk(frame, frame.x, AVAR)
    with pytest.raises(pr.TreeError, match="Spark DataFrame is needed"):
        pr.spark.risk(TREE, "x", AVAR)
    with pytest.raises(pr.PolriskError, match="rows_per_task"):
        pr.spark.risk(frame, "x", AVAR, rows_per_task=0)


def test_checkpoint_folder_with_the_usual_planner(spark, tmp_path):
    """It comes last, as the session keeps the folder."""
    spark.sparkContext.setCheckpointDir(str(tmp_path))
    usual = {"spark.sql.adaptive.enabled": "true", "spark.sql.autoBroadcastJoinThreshold": "10m"}
    with configured(spark, usual):
        compare(spark, SOUND["implied root"], CUT)
    assert any(tmp_path.rglob("part-*"))
