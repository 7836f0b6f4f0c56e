"""From a tree's file to a file of results, in memory."""

from __future__ import annotations

from collections.abc import Callable

import polars as pl

from polrisk.tables.atomic import replacing, reporting_refusal
from polrisk.tables.locate import PathLike, extension, local_path
from polrisk.tables.parquet_append import Original
from polrisk.tables.write import write_table
from polrisk.tree import Tree
from polrisk.util import progress
from polrisk.util.arrays import as_expr


class _Declined(Exception):
    """Leaves `replacing` without touching the output."""


def write_results(
    source: PathLike,
    read: Callable[[], Tree],
    compute: Callable[[Tree], pl.LazyFrame],
    output: PathLike,
) -> None:
    """Write `compute(read())`, which has the rows of `source` and only adds columns to them.

    From Parquet to Parquet, the source's own columns are copied rather than encoded again.
    """
    target = local_path(output)
    is_parquet = extension(target) == ".parquet" and target.suffix.lower() != ".gz"
    original = Original.at(local_path(source)) if is_parquet else None
    tree = read()
    query, table = compute(tree), tree._indexed.nodes
    schema = query.collect_schema()
    new = query.select(as_expr(name) for name in schema if name not in table.schema).collect()
    progress.report("Writing")
    if original is not None:
        try:
            with replacing(output) as temporary, reporting_refusal(target):
                if not original.write_with(schema, new, temporary):
                    raise _Declined
            return
        except _Declined:
            pass
    write_table(tree.frame.hstack(new), output)
