"""Each row's parent row on Spark, with duplicates and roots settled as in memory."""

from __future__ import annotations

from functools import partial

import numpy as np
import polars as pl
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as sql

from polrisk.errors import EXAMPLES
from polrisk.index.tree import report_duplicates
from polrisk.scale.disk.budget import ALWAYS_FITS
from polrisk.scale.ids_and_roots import are_plain_roots, implied_edges, too_many_orphans
from polrisk.scale.problems import DUPLICATES, STRUCTURE, Findings, numbered
from polrisk.scale.spark.rows import Rows
from polrisk.scale.spark.tasks import groups_of, on_batches, on_driver, on_groups, settled


def linked(rows: Rows, by: list[str], rows_per_task: int, findings: Findings) -> DataFrame:
    """Each `row` with its `parent` row, null at a root, and `by`, `dead` and its inputs."""
    read = rows.read(findings)
    keys = [sql.col(name).alias(f"key_{name}") for name in ("id", *by)]
    by_id = read.filter(sql.col("id").isNotNull()).groupBy(keys)
    ids = settled(by_id.agg(sql.min("row").alias("parent"), sql.count("*").alias("copies")))
    same_tree = [sql.col(name).eqNullSafe(sql.col(f"key_{name}")) for name in by]
    if (repeated := ids.filter(sql.col("copies") > 1)).count():
        copies = read.join(repeated, [sql.col("id") == sql.col("key_id"), *same_tree], "semi")
        on_batches(copies.select("row"), _report_duplicates, pl.Schema(), findings)
    found = read.join(ids, [sql.col("marker") == sql.col("key_id"), *same_tree], "left")
    found = settled(found.select(*read.columns, "parent").drop("id"))
    own = sql.col("parent").eqNullSafe(sql.col("row"))
    weight = sql.col("weight") if "weight" in found.columns else sql.lit(None).cast("double")
    orphans = found.filter(own | sql.col("parent").isNull())
    orphans = orphans.select("row", own.alias("own"), "marker", weight.alias("weight"), *by)
    nodes = found.withColumn("parent", sql.when(~own, sql.col("parent"))).drop("marker")
    implied = _implied(orphans, rows, by, max(rows_per_task, ALWAYS_FITS), findings)
    if implied.is_empty():
        return nodes
    roots, edges = rows.add_roots(implied, nodes)
    hung = nodes.join(edges.withColumnRenamed("parent", "root"), "row", "left")
    hung = hung.withColumn("parent", sql.coalesce("root", "parent")).drop("root")
    return settled(hung.unionByName(roots, allowMissingColumns=True))


def _report_duplicates(batch: pl.DataFrame, findings: Findings) -> None:
    problems = findings.problems(STRUCTURE, DUPLICATES, numbered(batch["row"].sort().to_numpy()))
    report_duplicates(np.arange(batch.height), problems)


def _implied(
    orphans: DataFrame, rows: Rows, by: list[str], limit: int, findings: Findings
) -> pl.DataFrame:
    """The edges that hang from implied roots, as `implied_edges` gives them."""
    schema = pl.Schema({"row": pl.Int64(), "first": pl.Int64()})
    work = partial(implied_edges, rows.shape.normalize)
    sizes = orphans.groupBy(*by).count().agg(sql.sum("count"), sql.max("count"))
    count, most = (size or 0 for size in sizes.collect()[0])
    if most <= 1:
        return pl.DataFrame(schema=schema)
    if most <= limit:
        grouped = orphans.withColumn("group", groups_of(count, limit, *by))
        edges = on_groups(grouped, work, schema, findings)
        if edges.count() <= limit:
            return on_driver(edges).sort("row")
    else:
        # Any number of separate trees can be judged by a few of each kind of root.
        kinds = orphans.withColumn("marker", sql.when(~sql.col("own"), sql.col("marker")))
        place = sql.row_number().over(Window.partitionBy(kinds.columns[1:]).orderBy("row"))
        few = on_driver(kinds.withColumn("place", place).filter("place < 3").limit(limit + 1))
        if few.height <= limit and are_plain_roots(rows.shape.normalize, few):
            return pl.DataFrame(schema=schema)
    findings.conclude(rows.label)
    first = orphans.orderBy("row").limit(EXAMPLES).collect()
    raise too_many_orphans(count, [rows.label(row.row) for row in first], limit, "rows_per_task")
