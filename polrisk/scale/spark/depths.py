"""Each node's root, depth and dead ends on Spark."""

from __future__ import annotations

from itertools import count

import numpy as np
import polars as pl
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql

from polrisk.index.cycles import report_cycles
from polrisk.index.matching import match
from polrisk.numerics.pointer_jumping import ANCESTOR, DEAD, DEPTH, first_trails, on_cycles
from polrisk.scale.problems import CYCLES, STRUCTURE, Findings, numbered
from polrisk.scale.spark.tasks import on_batches, on_groups, settled
from polrisk.util.arrays import Ints

TRAIL = pl.Schema(dict.fromkeys(["row", "head", "depth", "dead"], pl.Int64()))


def local_parents(rows: pl.DataFrame) -> Ints:
    """Each row's `parent` as a place among `rows`, or −1."""
    return match(rows["row"], rows["parent"]).rows


def trails_in_task(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """For whole trees, `rows` with their `head` (the root), `depth` and `dead`, less any on or
    below a cycle."""
    numbers, parent = rows["row"].to_numpy(), local_parents(rows)
    trails = first_trails(parent, rows["dead"].to_numpy(), 0, np.int64)
    reached = trails[:, ANCESTOR] < 0
    if len(lost := np.flatnonzero(~reached)):
        cycles = on_cycles(lost, parent[lost])
        report_cycles(cycles, findings.problems(STRUCTURE, CYCLES, numbered(numbers)))
    head = numbers.take(-1 - trails[:, ANCESTOR], mode="clip")
    located = rows.with_columns(head=head, depth=trails[:, DEPTH], dead=trails[:, DEAD])
    return located.filter(reached)


def trails_by_joins(nodes: DataFrame, rows_per_task: int, findings: Findings) -> DataFrame:
    """`trails_in_task` for trees of any size."""
    trails, lost = to_heads(nodes, sql.col("parent").isNull())
    if lost:
        rows = nodes.join(trails.filter(~sql.col("done")), "row", "semi")
        _report_cycles(rows.select("row", "parent", "dead"), lost, rows_per_task, findings)
    return settled(nodes.drop("dead").join(trails.filter("done").drop("done"), "row"))


def to_heads(nodes: DataFrame, is_head: Column) -> tuple[DataFrame, int]:
    """Each `row` with the nearest `head` above it, the `depth` below that and what is `dead` on
    the way, by pointer jumping; and the number that are not `done`, as they reach no head."""
    trails = nodes.select(
        "row",
        sql.when(is_head, sql.col("row")).otherwise(sql.col("parent")).alias("head"),
        (~is_head).cast("long").alias("depth"),
        sql.when(is_head, 0).otherwise(sql.col("dead")).alias("dead"),
        is_head.alias("done"),
    )
    before = -1
    for number in count(1):
        onward = trails.toDF(*(f"next_{name}" for name in trails.columns))
        # Finished rows seek nothing: they would all seek the root, in one task.
        sought = sql.when(~sql.col("done"), sql.col("head")).otherwise(sql.col("row"))
        done = sql.col("done")
        further = sql.when(done, 0).otherwise(sql.col("next_depth"))
        jumped = trails.join(onward, sought == sql.col("next_row")).select(
            "row",
            sql.col("next_head").alias("head"),
            (sql.col("depth") + further).alias("depth"),
            sql.col("dead").bitwiseOR(sql.col("next_dead")).alias("dead"),
            sql.col("next_done").alias("done"),
        )
        trails = _round(jumped, number)
        # Of the trails that can still reach a head, each round completes at least one.
        if (underway := trails.filter(~done).count()) in (0, before):
            break
        before = underway
    return trails, underway


def _round(frame: DataFrame, number: int, eager: bool = False) -> DataFrame:
    """Spark squares its estimate of a table's size with each self-join, until merely computing that
    number takes minutes. Caching the table now and then replaces it by the true size."""
    if number % 8:
        return settled(frame, eager)
    frame.persist().count()
    try:
        return settled(frame.select("*"), eager=True)
    finally:
        frame.unpersist()


def _report_cycles(lost: DataFrame, size: int, rows_per_task: int, findings: Findings) -> None:
    if size <= rows_per_task:
        on_groups(lost.withColumn("group", sql.lit(0)), trails_in_task, TRAIL, findings)
        return
    jumps = lost.select("row", "parent")
    for number in range(1, size.bit_length() + 1):
        onward = jumps.toDF("parent", "landing")
        jumps = jumps.join(onward, "parent").select("row", "landing").toDF("row", "parent")
        jumps = _round(jumps, number, eager=True)

    def report(batch: pl.DataFrame, findings: Findings) -> None:
        problems = findings.problems(STRUCTURE, CYCLES, numbered(batch["parent"].sort().to_numpy()))
        report_cycles(np.arange(batch.height), problems)

    on_batches(jumps.select("parent").distinct(), report, pl.Schema(), findings)
