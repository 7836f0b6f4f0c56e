"""The user's Spark table, numbered, and read into the columns that the pieces need."""

from __future__ import annotations

import numpy as np
import polars as pl
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.types import DataType, FractionalType

from polrisk.errors import PolriskError, TreeError
from polrisk.index.ids import WHOLE_WITH_DECIMALS, comparable, without_decimals
from polrisk.index.tree import report_blanks
from polrisk.scale.ids_and_roots import FRESH_NAME, NUMBER_AS_TEXT, AddedRoots, IdReading, is_text
from polrisk.scale.problems import MISSING_ID, READING, STRUCTURE, Findings, label_of, numbered
from polrisk.scale.request import Request, portable
from polrisk.scale.spark.tasks import arrow_type, as_arrow, on_batches, on_driver, settled
from polrisk.util.arrays import as_expr

FIRST_ADDED = 2**62
"""Implied roots are numbered from here, past any number that Spark gives a row."""


def schema_of(frame: DataFrame) -> pl.Schema:
    """The columns' types in polars. One that has none there can still be carried along."""
    if not isinstance(frame, DataFrame):
        raise TreeError(
            f"A Spark DataFrame is needed, not {type(frame).__module__}.{type(frame).__name__}. "
            "For a table in memory, use pr.Tree."
        )
    if repeated := [name for name in frame.columns if frame.columns.count(name) > 1]:
        raise TreeError(f"The table has several columns called {repeated[0]!r}. Rename them.")
    return pl.Schema({field.name: _polars_type(field.dataType) for field in frame.schema})


class Rows:
    """`frame` has `row`, which rises in the table's order but has gaps, and the user's columns as
    `column0`, `column1`, ..., as Spark reads dots and case in names in its own way."""

    def __init__(self, given: DataFrame, request: Request) -> None:
        self.schema, self.request, self.shape = request.schema, request, request.shape
        self.names = {name: f"column{place}" for place, name in enumerate(self.schema)}
        renamed = given.toDF(*self.names.values())
        self.frame = settled(renamed.withColumn("row", sql.monotonically_increasing_id()))
        self.height = self.frame.count()

    def column(self, name: str) -> Column:
        return sql.col(self.names[name])

    def fetch(self, rows: DataFrame, names: list[str]) -> pl.DataFrame:
        """A few `rows` of `frame` on the driver, under the user's names."""
        found = on_driver(rows.select(*map(self.column, names)))
        return found.rename(dict(zip(found.columns, names, strict=True)))

    def label(self, row: int) -> str:
        keys = self.fetch(self.frame.filter(sql.col("row") == row), self.shape.keys)
        number = self.frame.filter(sql.col("row") < row).count() if keys[0, -1] is None else row
        return label_of(keys, number)

    def read(self, findings: Findings) -> DataFrame:
        """Each `row` with its `id`, `marker` (its parent's id), `by0`, ..., `dead` and inputs."""
        request, names = self.request, self.request.names
        reading = self._id_reading()

        def work(batch: pl.DataFrame, findings: Findings) -> pl.DataFrame | None:
            numbers = batch.drop_in_place("row")
            batch.columns = names
            try:
                rows = _prepared(batch, request, reading).with_columns(numbers)
            except PolriskError as error:
                findings.add_error(READING._replace(step=numbers[0]), error)
                return None
            problems = findings.problems(STRUCTURE, MISSING_ID, numbered(numbers.to_numpy()))
            report_blanks(rows["id"], problems)
            return rows

        sample = _prepared(
            self.fetch(self.frame.orderBy("row").limit(1000), names), request, reading
        )
        schema = pl.Schema({**sample.schema, "row": pl.Int64()})
        rows = on_batches(
            self.frame.select(*map(self.column, names), "row"), work, schema, findings
        )
        if any(turn.job == READING.job for turn in findings.lines):
            findings.conclude(self.label)
        return rows

    def add_roots(self, implied: pl.DataFrame, like: DataFrame) -> tuple[DataFrame, DataFrame]:
        """Append the roots that the sorted `implied` edges hang from. Returns them as `read` would,
        with the columns of `like`, and each edge's `row` and `parent`."""
        shape, wanted = self.shape, self._to_spark(implied.select("row"))
        edges = self.fetch(self.frame.join(wanted, "row").orderBy("row"), shape.columns)
        added = AddedRoots.of(implied, edges, [self._taken_ids()], shape)
        numbers = pl.Series("row", FIRST_ADDED + np.arange(added.rows.height))
        others = {n: self.schema[n] for n in self.request.names if n not in shape.columns}
        whole = pl.concat([added.rows, pl.DataFrame(schema=others)], how="diagonal")
        whole = whole.select(map(as_expr, self.request.names))
        roots = _prepared(whole, self.request, IdReading(True)).with_columns(numbers)
        kept = [name for name in like.columns if name != "parent"]

        def named(rows: pl.DataFrame, row: pl.Series) -> DataFrame:
            columns = {self.names[name]: rows[name] for name in rows.columns}
            return self._to_spark(pl.DataFrame({**columns, "row": row}))

        appended = named(added.rows, numbers)
        node, parent = self.names[shape.node], self.names[shape.parent]
        filled = named(added.parents.to_frame(), implied["row"]).withColumnRenamed(parent, "filled")
        ids = {name: _retyped(self.frame, name, appended) for name in (node, parent)}
        self.frame = (
            self.frame.withColumns(ids)
            .join(filled, "row", "left")
            .withColumn(parent, sql.coalesce("filled", parent))
            .drop("filled")
            .unionByName(appended, allowMissingColumns=True)
        )
        links = pl.DataFrame({"row": added.edges, "parent": FIRST_ADDED + added.root})
        return self._to_spark(roots.select(kept)), self._to_spark(links)

    def _to_spark(self, rows: pl.DataFrame) -> DataFrame:
        return self.frame.sparkSession.createDataFrame(as_arrow(rows))

    def _id_reading(self) -> IdReading:
        """The few rows that decide it are put to the functions that decide it in memory."""
        shape = self.shape
        text_ids, text_parents = (is_text(self.schema[n]) for n in (shape.node, shape.parent))
        node, parent = self.column(shape.node), self.column(shape.parent)
        numbers = self.frame.filter(node.rlike(NUMBER_AS_TEXT) if text_ids else sql.lit(False))
        if text_parents:
            decimals = self.frame.filter(parent.rlike(WHOLE_WITH_DECIMALS)).limit(1)
            if (found := self.fetch(decimals, [shape.parent])).height:
                ids = self.fetch(numbers.limit(1), [shape.node]).to_series().cast(pl.String)
                return IdReading(True, without_decimals(found.to_series(), ids) is not None)
        elif text_ids:
            parents = self.frame.select(parent.cast("double").alias("twin"), parent.alias("given"))
            twins = numbers.withColumn("twin", node.try_cast("double"))
            first = twins.join(parents.distinct(), "twin").orderBy("row").limit(1)
            first = first.withColumn(self.names[shape.parent], sql.col("given"))
            if (found := self.fetch(first, [shape.node, shape.parent])).height:
                comparable(*found)
        return IdReading(text_ids or text_parents)

    def _taken_ids(self) -> pl.Series:
        name, node = self.shape.node, self.column(self.shape.node)
        if is_text(self.schema[name]):
            rows = self.frame.filter(node.rlike(FRESH_NAME)).select(node)
        else:
            largest = self.frame.select(sql.max(node).alias(self.names[name]))
            rows = self.frame.filter(node == 0).select(node).union(largest)
        return self.fetch(rows.distinct(), [name]).to_series()


def _prepared(rows: pl.DataFrame, request: Request, reading: IdReading) -> pl.DataFrame:
    node, parent = reading.of(rows, request.shape)
    by = {f"by{place}": portable(rows[name]) for place, name in enumerate(request.shape.by)}
    inputs = {column.name: _for_spark(column) for column in request.inputs(rows)}
    return pl.DataFrame(
        {"id": node, "marker": parent, **by, "dead": request.dead_ends(rows), **inputs}
    )


def _retyped(frame: DataFrame, name: str, like: DataFrame) -> Column:
    """`retyped` for Spark."""
    ids, given, wanted = sql.col(name), frame.schema[name].dataType, like.schema[name].dataType
    if given != wanted and isinstance(given, FractionalType):
        ids = ids.try_cast("long")
    return ids.cast(wanted)


def _for_spark(column: pl.Series) -> pl.Series:
    """Spark has no unsigned or 128-bit integers, and no column without a type."""
    if column.dtype in (pl.UInt8, pl.UInt16, pl.UInt32):
        return column.cast(pl.Int64)
    return column.cast(pl.Float64) if column.dtype in (pl.UInt64, pl.Int128, pl.Null) else column


def _polars_type(dtype: DataType) -> pl.DataType:
    try:
        return pl.Series(pa.array([], arrow_type(dtype))).dtype
    except (TypeError, NotImplementedError, pl.exceptions.PolarsError):
        return pl.Binary()
