"""Running our own code on Spark's executors, and hearing what it found."""

from __future__ import annotations

import inspect
import pickle
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type

from polrisk.scale.problems import Findings

if TYPE_CHECKING:
    from pyspark.sql.types import DataType, StructType

Work = Callable[[pl.DataFrame, Findings], pl.DataFrame | None]
"""Takes some rows and gives others. It records faults, as Spark would retry an exception and
bury its message."""

NOTE = "note"
"""Holds a task's findings, in a row of their own."""

LARGE_TEXT = "spark.sql.execution.arrow.useLargeVarTypes"


def on_batches(frame: DataFrame, work: Work, schema: pl.Schema, findings: Findings) -> DataFrame:
    """`work` on arbitrary batches of rows."""
    step = _Step.of(frame, work, schema)

    def task(batches: Iterator[Any]) -> Iterator[Any]:
        for batch in batches:
            yield from step.on(step.read(batch)).to_batches()

    return _heard(frame.mapInArrow(task, _spark_schema(schema)), findings)


def on_groups(frame: DataFrame, work: Work, schema: pl.Schema, findings: Findings) -> DataFrame:
    """`work` on the rows of each value of the column `group`, sorted by `row`."""
    step = _Step.of(frame, work, schema)

    def task(rows: Any) -> Any:
        return step.on(step.read(rows).drop("group").sort("row").rechunk())

    # Without annotations, which Spark would try to read.
    grouped = frame.groupBy("group").applyInArrow(lambda rows: task(rows), _spark_schema(schema))
    return _heard(grouped, findings)


def groups_of(count: int, rows_per_task: int, *columns: str) -> Any:
    """A `group` that spreads `count` rows by `columns`, about half a task's worth to each."""
    if count <= rows_per_task or not columns:
        return sql.lit(0).cast("long")
    return sql.pmod(sql.xxhash64(*columns), sql.lit(-(-2 * count // rows_per_task)))


def settled(frame: DataFrame, eager: bool = False) -> DataFrame:
    """`frame`, computed once. Only in a checkpoint folder does it outlive an executor.

    Unless it is `eager`, the next action does the work, and must read all of it, once.
    """
    if _has_checkpoint_folder(frame.sparkSession):
        return frame.checkpoint(eager)
    return frame.localCheckpoint(eager)


def on_driver(frame: DataFrame) -> pl.DataFrame:
    """For results that are known to be small."""
    return pl.DataFrame(frame.toArrow())


def is_on(session: SparkSession, setting: str) -> bool:
    return str(session.conf.get(setting, "false")).strip().lower() == "true"


def as_arrow(rows: pl.DataFrame, large_text: bool = False) -> Any:
    """With the text types that Spark expects."""
    table = rows.to_arrow(compat_level=pl.CompatLevel.oldest())
    if large_text:
        return table
    narrow = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}
    return table.cast(pa.schema((f.name, narrow.get(f.type, f.type)) for f in table.schema))


def arrow_type(dtype: DataType) -> Any:
    """With timestamps in UTC, as `toArrow` and Spark's Parquet files have them."""
    # Older versions take UTC for granted.
    asks = "timezone" in inspect.signature(to_arrow_type).parameters
    return to_arrow_type(dtype, timezone="UTC") if asks else to_arrow_type(dtype)


class _Step(NamedTuple):
    """`work` as an executor does it: from Arrow to Arrow."""

    work: Work
    given: Any
    """The Arrow schema of its input."""
    schema: pl.Schema
    large_text: bool

    @classmethod
    def of(cls, frame: DataFrame, work: Work, schema: pl.Schema) -> _Step:
        given = pa.schema((field.name, arrow_type(field.dataType)) for field in frame.schema)
        return cls(work, given, schema, is_on(frame.sparkSession, LARGE_TEXT))

    def read(self, rows: Any) -> pl.DataFrame:
        """Tasks get timestamps in the session's zone, which polars may not even know."""
        return pl.DataFrame(rows.cast(self.given))

    def on(self, rows: pl.DataFrame) -> Any:
        findings, parts = Findings(), [pl.DataFrame(schema={**self.schema, NOTE: pl.Binary})]
        if (result := self.work(rows, findings)) is not None:
            parts.append(result.select(pl.col(n).cast(dtype) for n, dtype in self.schema.items()))
        if findings.lines or findings.readings:
            parts.append(pl.DataFrame({NOTE: [pickle.dumps(findings)]}))
        return as_arrow(pl.concat(parts, how="diagonal"), self.large_text)


def _has_checkpoint_folder(session: SparkSession) -> bool:
    if session.conf.get("spark.checkpoint.dir", None):
        return True
    # Spark Connect has no context.
    context = getattr(session, "sparkContext", None)
    return context is not None and context.getCheckpointDir() is not None


def _spark_schema(schema: pl.Schema) -> StructType:
    empty = as_arrow(pl.DataFrame(schema={**schema, NOTE: pl.Binary}))
    return from_arrow_schema(empty.schema, prefer_timestamp_ntz=True)


def _heard(result: DataFrame, findings: Findings) -> DataFrame:
    result, is_note = settled(result), sql.col(NOTE).isNotNull()
    for (note,) in result.filter(is_note).select(NOTE).collect():
        findings.update(pickle.loads(note))
    return result.filter(~is_note).drop(NOTE)
