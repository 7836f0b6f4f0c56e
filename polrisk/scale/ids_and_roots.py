"""Ids and roots, where no piece sees the whole table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError, broken_rule
from polrisk.index.ids import WHOLE_WITH_DECIMALS, comparable, plain_ids
from polrisk.index.roots import Implied, settle_roots, with_roots
from polrisk.index.shape import Shape
from polrisk.scale.problems import ROOTS, STRUCTURE, Findings, numbered
from polrisk.util.arrays import Ints, as_expr

NUMBER_AS_TEXT = r"^-?0[0-9]+$|^-?[0-9]+\.[0-9]+$"
"""Ids that a number cannot name exactly, and so have a say in how parents are read."""

FRESH_NAME = r"^_*root$"
"""Text ids that an implied root might otherwise be given."""


class IdReading(NamedTuple):
    """How the whole table's ids are read, which one batch of them cannot tell."""

    as_text: bool
    drop_decimals: bool = False

    def of(self, rows: pl.DataFrame, shape: Shape) -> tuple[pl.Series, pl.Series]:
        """The ids and the parents, both Int64 or both text."""
        dtype = pl.String if self.as_text else pl.Int64
        node, parent = (ids.cast(dtype) for ids in comparable(rows[shape.node], rows[shape.parent]))
        if self.drop_decimals:
            parent = parent.str.replace(WHOLE_WITH_DECIMALS, "${1}")
        return node, parent


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def retyped(ids: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Ids in the type that implied roots gave their column, where 1.0 as text is "1"."""
    return ids if ids.dtype == dtype else plain_ids(ids).cast(dtype)


def implied_edges(normalize: bool, orphans: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Judge whole trees' rows without a parent row, given as `row`, `own` (it is its own parent),
    `marker`, `weight` and `by0`, `by1`, ...

    Returns each `row` that hangs from an implied root, with the `first` row that hangs from it.
    """
    orphans = orphans.sort("row")
    rows = orphans["row"].cast(pl.Int64).to_numpy()
    implied = settle_roots(
        np.arange(orphans.height),
        orphans["own"].to_numpy(),
        orphans["marker"],
        orphans.select(pl.col("^by[0-9]+$")).get_columns(),
        orphans["weight"].cast(pl.Float64).to_numpy(),
        normalize,
        findings.problems(STRUCTURE, ROOTS, numbered(rows)),
    )
    edges = pl.DataFrame({"row": rows[implied.rows], "root": implied.root})
    return edges.select("row", first=pl.col("row").min().over("root"))


class AddedRoots(NamedTuple):
    """The rows that are appended for implied roots, and what changes with them."""

    rows: pl.DataFrame
    """With the shape's columns, in the types that the whole table takes."""
    edges: Ints
    """The rows that hang from them, in increasing order."""
    root: Ints
    """For each of `edges`, which of `rows` it hangs from."""
    parents: pl.Series
    """For each of `edges`, its parent, with a blank filled in."""

    @classmethod
    def of(
        cls, implied: pl.DataFrame, edges: pl.DataFrame, taken: Sequence[pl.Series], shape: Shape
    ) -> AddedRoots:
        """`edges` are the table's rows for the sorted `implied`. `taken` holds the ids that bear on
        the choice of a new one: 0 and the largest, or those like `FRESH_NAME`."""
        assert shape.prob is not None
        root = np.unique(implied["first"].to_numpy(), return_inverse=True)[1]
        given = [
            edges.select(map(as_expr, shape.columns)),
            *(t.to_frame(shape.node) for t in taken),
        ]
        frame, hanging = pl.concat(given, how="diagonal"), Implied(np.arange(len(root)), root)
        whole = with_roots(frame, hanging, shape.node, shape.parent, shape.prob, shape.by)
        parents = whole[shape.parent][: len(root)]
        return cls(whole[frame.height :], implied["row"].to_numpy(), root, parents)


def are_plain_roots(normalize: bool, orphans: pl.DataFrame) -> bool:
    """Whether each is a root as it stands, with nothing implied and nothing wrong."""
    faults = Findings()
    return implied_edges(normalize, orphans, faults).is_empty() and not faults.lines


def too_many_orphans(count: int, examples: Sequence[str], limit: int, more: str) -> TreeError:
    return TreeError(
        broken_rule(
            f"Over {limit:,} rows have no parent row and are not plainly roots",
            count,
            examples,
            f"Check the parent column. If it is right, give each root a row, or raise {more}.",
        )
    )
