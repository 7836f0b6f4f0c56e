"""Results as lazy queries: the user's table, in its own order, with new columns beside it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import polars as pl
from numpy.typing import NDArray

from polrisk.errors import TreeError
from polrisk.index.table import Table
from polrisk.tables.carried import carrying
from polrisk.util.arrays import Ints, to_series


class Output(NamedTuple):
    """New columns that are computed together. NaN in them becomes null."""

    schema: Mapping[str, Any]
    compute: Callable[[], Mapping[str, NDArray[Any] | pl.Series]]


def lazy_result(table: Table, *outputs: Output) -> pl.LazyFrame:
    """A query that computes the outputs when it runs, and reads only the columns asked for."""
    check_new_names(table, (name for output in outputs for name in output.schema))
    schema = dict(table.schema) | {n: t for output in outputs for n, t in output.schema.items()}

    def compute(names: list[str]) -> pl.DataFrame:
        columns = {c.name: c for c in table.select([n for n in names if n in table.schema])}
        for output in outputs:
            if not output.schema.keys().isdisjoint(names):
                for name, values in output.compute().items():
                    series = values if isinstance(values, pl.Series) else to_series(name, values)
                    columns[name] = series.alias(name).cast(output.schema[name])
        return pl.DataFrame({name: columns[name] for name in names})

    return carrying(deferred(schema, compute), table.origin)


def deferred(
    schema: Mapping[str, Any], compute: Callable[[list[str]], pl.DataFrame]
) -> pl.LazyFrame:
    """A query over `compute(wanted columns)`.

    Only projections pass through the callback, and the empty frame below it shows which columns
    they keep. It also blocks the query, so a sink opens its file only once all has been computed.
    """

    def run(empty: pl.DataFrame) -> pl.DataFrame:
        if not empty.columns:
            return pl.DataFrame(height=compute(list(schema)[:1]).height)
        frame = compute(empty.columns)
        return _evenly_chunked([frame.get_column(name) for name in empty.columns])

    return pl.LazyFrame(schema=dict(schema)).map_batches(
        run,
        projection_pushdown=True,
        predicate_pushdown=False,
        slice_pushdown=False,
        validate_output_schema=False,
    )


def _evenly_chunked(columns: list[pl.Series]) -> pl.DataFrame:
    """Whole columns sliced where the others are, or polars would copy them all to line them up."""
    lengths = max((column.chunk_lengths() for column in columns), key=len)
    starts = list(itertools.accumulate(lengths, initial=0))

    def sliced(column: pl.Series) -> pl.Series:
        return pl.concat(map(column.slice, starts, lengths), rechunk=False)

    return pl.DataFrame(
        {c.name: sliced(c) if c.n_chunks() == 1 < len(lengths) else c for c in columns}
    )


def with_plans(table: Table, plans: Mapping[str, pl.LazyFrame]) -> pl.LazyFrame:
    """The table joined with native plans that each have the columns `row` and `risk`."""
    check_new_names(table, plans)
    row = "row"
    while row in table.schema or row in plans:
        row = f"_{row}"
    query = table.frame.lazy().with_row_index(row).cast({row: pl.Int64})
    for name, plan in plans.items():
        named = plan.select(pl.col("row").alias(row), pl.col("risk").alias(name))
        query = query.join(named, on=row, how="left", maintain_order="left")
    return query.drop(row)


def check_new_names(table: Table, names: Iterable[str]) -> None:
    """Refuse to overwrite one of the user's columns."""
    for name in names:
        if name in table.schema:
            raise TreeError(
                f"The result would overwrite your column {name!r}. Rename yours first, with "
                f"tree.rename({{{name!r}: 'my_{name}'}}), or name a risk column by passing "
                "a dict of measures, as in {'capital': measure}. A lattice has `rename` too."
            )


def by_root(
    nodes: Table, schema: Mapping[str, Any], compute: Callable[[], tuple[Ints, pl.DataFrame]]
) -> pl.LazyFrame:
    """A query over a summary whose rows each belong to a root, led by `by` and the `root`'s id."""
    *by, node = nodes.keys
    if taken := [name for name in by if name == "root" or name in schema]:
        raise TreeError(
            f"The result would overwrite your column {taken[0]!r}. Rename yours first, with "
            f"tree.rename({{{taken[0]!r}: 'my_{taken[0]}'}})."
        )

    def labelled(_: list[str]) -> pl.DataFrame:
        roots, summary = compute()
        return nodes.select(nodes.keys)[roots].rename({node: "root"}).hstack(summary)

    keys = {name: nodes.schema[name] for name in by} | {"root": nodes.schema[node]}
    return deferred({**keys, **schema}, labelled)
