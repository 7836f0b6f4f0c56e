"""From a Spark table to the same table with its risks."""

from __future__ import annotations

from numbers import Integral

import polars as pl
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from polrisk.errors import PolriskError, TreeError
from polrisk.index.tree import index_frame
from polrisk.scale.problems import Findings
from polrisk.scale.request import Request
from polrisk.scale.spark.matching import linked
from polrisk.scale.spark.rows import Rows
from polrisk.scale.spark.sweep import risks
from polrisk.scale.spark.tasks import is_on
from polrisk.tables.tool_metadata import names_alike


def with_risks(frame: DataFrame, request: Request, rows_per_task: int) -> DataFrame:
    if not isinstance(rows_per_task, Integral) or rows_per_task < 2:
        raise PolriskError(f"rows_per_task must be a whole number above 1, not {rows_per_task!r}.")
    if not is_on(frame.sparkSession, "spark.sql.caseSensitive"):
        _check_names(request)
    rows, findings = Rows(frame, request), Findings()
    if not rows.height:
        # This raises the usual error.
        index_frame(pl.DataFrame(schema=request.schema), request.shape)
    by = [f"by{place}" for place in range(len(request.shape.by))]
    nodes = linked(rows, by, int(rows_per_task), findings)
    found = risks(nodes, by, request, int(rows_per_task), findings)
    findings.conclude(rows.label)
    added = [sql.nanvl(name, sql.lit(None).cast("double")) for name in found.columns[1:]]
    result = rows.frame.join(found, "row").orderBy("row").select(*rows.names.values(), *added)
    return result.toDF(*request.schema, *request.jobs)


def _check_names(request: Request) -> None:
    taken = {name.lower(): name for name in request.schema}
    if twins := names_alike([*taken.values(), *request.jobs]):
        raise TreeError(
            f"Spark ignores case, and could not tell the result's column {twins[1]!r} from "
            f"{twins[0]!r}. Rename yours first, or name a risk column by passing a dict of "
            "measures, as in {'capital': measure}."
        )
