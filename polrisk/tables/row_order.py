"""Telling whether a table's rows are still in their file's order.

pandas stores an evenly spaced index as a start and a step, which fit no other order.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from polrisk.util.arrays import as_expr


class Checksum(NamedTuple):
    """Of a column's values and their places."""

    rows: int
    total: int
    is_key: bool
    """Whether the values are about all different, so that they alone show the order."""


def checksums(table: pl.LazyFrame) -> dict[str, Checksum]:
    schema = table.collect_schema()
    names = [name for name, dtype in schema.items() if not dtype.is_nested() and dtype != pl.Null]
    hashes = (_hashed(name, schema[name]).alias(str(n)) for n, name in enumerate(names))
    odd = pl.col("row").cast(pl.UInt64) * 2 + 1
    sums = (
        pl.struct(
            rows=pl.len(), total=(own * odd).sum(), is_key=own.approx_n_unique() > 0.95 * pl.len()
        ).alias(str(n))
        for n, own in enumerate(pl.nth(n + 1) for n in range(len(names)))
    )
    found = table.select(hashes).with_row_index("row").select(sums).collect(engine="streaming")
    return {name: Checksum(**column[0]) for name, column in zip(names, found, strict=True)}


def are_in_order(before: Mapping[str, Checksum], table: pl.LazyFrame) -> bool:
    """Rows may have been added at the end, and some columns changed."""
    if not before:
        return False
    after = checksums(table.select(map(as_expr, before)).head(next(iter(before.values())).rows))
    same = [own for name, own in before.items() if name in after and own[:2] == after[name][:2]]
    return any(own.is_key for own in same) or len(same) == len(before)


def _hashed(name: str, dtype: pl.DataType) -> pl.Expr:
    # The codes of categories differ from one reading to the next.
    column = as_expr(name)
    return (column.cast(pl.String) if dtype in (pl.Categorical, pl.Enum) else column).hash()
