"""Risk on a Spark cluster. It needs the extra `spark`, and polrisk on every executor."""

from __future__ import annotations

import typing as _typing

if _typing.TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from pyspark.sql import DataFrame

    from polrisk.measures.base.measure import Measure
    from polrisk.measures.base.parameters import Parameter
    from polrisk.util.arrays import Column

__all__ = ["risk"]


def risk(
    frame: DataFrame,
    value: Column | Sequence[Column],
    measure: Measure | Mapping[str, Measure],
    *,
    node: str = "node",
    parent: str = "parent",
    prob: str | None = "prob",
    by: str | Sequence[str] | None = None,
    normalize: bool = False,
    loss: bool = False,
    flows: bool = False,
    discount: Parameter = 1,
    rows_per_task: int = 1_000_000,
) -> DataFrame:
    """`Tree.risk` for a Spark DataFrame: its rows and columns, in order, with the risk added.

    The work is done by this call, so that a broken table raises here as it would locally. Small
    trees are computed in batches, and one of over `rows_per_task` nodes is cut into subtrees and
    a top. Measures must be nested. Expressions are those of polars, and must be row-wise.
    """
    from polrisk.errors import import_extra

    import_extra("pyspark", "spark")
    from polrisk.index.shape import Shape
    from polrisk.scale.request import Request
    from polrisk.scale.spark.result import with_risks
    from polrisk.scale.spark.rows import schema_of

    schema, shape = schema_of(frame), Shape.of(node, parent, prob, by, normalize)
    request = Request.of(schema, shape, value, measure, loss, flows, discount)
    return with_risks(frame, request, rows_per_task)
