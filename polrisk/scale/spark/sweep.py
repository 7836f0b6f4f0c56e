"""The backward sweep on Spark: small subtrees in batches, and then the tops they were cut from."""

from __future__ import annotations

from functools import reduce

import numpy as np
import polars as pl
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as sql

from polrisk.scale.piece import Piece
from polrisk.scale.problems import Findings
from polrisk.scale.request import Request
from polrisk.scale.spark.depths import local_parents, to_heads, trails_by_joins, trails_in_task
from polrisk.scale.spark.rows import FIRST_ADDED
from polrisk.scale.spark.tasks import groups_of, on_driver, on_groups, settled


def risks(
    nodes: DataFrame, by: list[str], request: Request, rows_per_task: int, findings: Findings
) -> DataFrame:
    """Each `row` with `risk0`, `risk1`, ..."""
    sizes = nodes.groupBy(*by).count().agg(sql.sum("count"), sql.max("count"))
    size, largest = sizes.collect()[0]
    if whole_trees := largest <= rows_per_task:
        nodes = nodes.withColumn("group", groups_of(size, rows_per_task, *by)).drop(*by)
        schema = {**on_driver(nodes.limit(0)).schema, "head": pl.Int64(), "depth": pl.Int64()}
        nodes = nodes.withColumn("task", sql.col("group"))
        nodes = on_groups(nodes, _located, pl.Schema(schema), findings)
    else:
        nodes = trails_by_joins(nodes.drop(*by), rows_per_task, findings)
    steps = nodes.agg(sql.max("depth")).collect()[0][0] or 0
    if request.needs_horizon:
        nodes = nodes.join(nodes.groupBy("head").agg(sql.max("depth").alias("horizon")), "head")
    levels = (
        [nodes.withColumn("stub", sql.lit(False))] if whole_trees else _cut(nodes, rows_per_task)
    )
    names = [f"risk{job}" for job in range(len(request.jobs))]
    schema = {"row": pl.Int64(), "is_head": pl.Boolean(), **dict.fromkeys(names, pl.Float64())}
    if not (is_broken := findings.table_is_broken):
        request.warn_of_spare_entries(steps)

    def work(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
        stubs, parent = np.flatnonzero(rows["stub"].to_numpy()), local_parents(rows)
        known = [rows[name].to_numpy()[stubs] if len(stubs) else np.empty(0) for name in names]
        piece = Piece(request, rows, parent, stubs, steps, FIRST_ADDED)
        found = dict(zip(names, piece.risks(known, findings, only_check=is_broken), strict=True))
        return rows.select("row", is_head=parent < 0, **found).filter(~rows["stub"])

    results: list[DataFrame] = []
    for level in reversed(levels):
        if results:
            level = level.join(results[-1].filter("is_head").drop("is_head"), "row", "left")
        results.append(on_groups(level, work, pl.Schema(schema), findings))
    return reduce(DataFrame.unionByName, results).drop("is_head")


def _located(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    return trails_in_task(rows, findings).rename({"task": "group"})


def _cut(nodes: DataFrame, rows_per_task: int) -> list[DataFrame]:
    """Levels of pieces, from the top down, with each row's `group` and whether it is a `stub`.

    Subtrees that fit a task are batched. The others are cut at the deepest stage that leaves each
    a top that fits, and what lies below makes the next level.
    """
    levels: list[DataFrame] = []
    top = 0
    while True:
        sizes = settled(nodes.groupBy("head").agg(sql.count("*").alias("size")))
        nodes, is_small = nodes.join(sizes, "head"), sql.col("size") <= rows_per_task
        small = sql.sum(sql.when(is_small, sql.col("size")))
        count, largest = sizes.agg(small, sql.max("size")).collect()[0]
        batch = groups_of(count or 0, rows_per_task, "head")
        # The groups of tops are negative, and so apart from those of the batches.
        group = sql.when(is_small, batch).otherwise(-1 - sql.col("head"))
        if (largest or 0) <= rows_per_task:
            last = nodes.withColumns({"group": group, "stub": sql.lit(False)})
            return [*levels, last.drop("size")]
        depth, large = sql.col("depth"), nodes.filter(~is_small)
        above = sql.sum("count").over(Window.partitionBy("head").orderBy("depth"))
        stages = large.groupBy("head", "depth").count().withColumn("above", above)
        overfull = stages.filter(sql.col("above") > rows_per_task).agg(sql.min("depth"))
        top = max(overfull.collect()[0][0] - 1, top + 1)
        level = nodes.withColumns({"group": group, "stub": ~is_small & (depth == top)})
        levels.append(level.filter(is_small | (depth <= top)).drop("size"))
        below = settled(large.filter(depth >= top).drop("size", "head"), eager=True)
        nodes = settled(below.join(to_heads(below, depth == top)[0].select("row", "head"), "row"))
