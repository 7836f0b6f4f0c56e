"""Finding the node of each row of values, and reporting those that do not meet."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, TreeError, broken_rule, warn
from polrisk.index.ids import comparable, without_decimals
from polrisk.index.indexed import Indexed
from polrisk.tables.ids import as_whole_numbers
from polrisk.tables.names import unpatterned
from polrisk.util.arrays import Bools


def matching_rows(nodes: pl.DataFrame, keys: pl.DataFrame) -> pl.Series:
    """The tree's row for each row of `keys`, or null."""
    pairs = [_in_one_type(ours, unpatterned(key)) for ours, key in zip(nodes, keys, strict=True)]
    ours, theirs = (
        pl.DataFrame({f"key{place}": pair[side] for place, pair in enumerate(pairs)})
        for side in (0, 1)
    )
    numbered = ours.with_row_index("row")
    return theirs.join(
        numbered, on=ours.columns, how="left", nulls_equal=True, maintain_order="left"
    )["row"]


def _in_one_type(ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    if ours.dtype == theirs.dtype != pl.String:
        return ours, theirs
    if ours.dtype.is_temporal() or theirs.dtype.is_temporal() or ours.dtype == pl.Boolean:
        return ours.cast(pl.String), theirs.cast(pl.String)
    if ours.dtype.is_integer() and theirs.dtype == pl.String:
        theirs = as_whole_numbers(theirs)
    ours, theirs = comparable(ours, theirs)
    whole = without_decimals(theirs, ours)
    return ours, theirs if whole is None else whole


def report_unmatched(
    tree: Indexed, has_row: Bools, strays: pl.DataFrame, missing: str, extra: str
) -> None:
    graph, lacking = tree.graph, ~has_row
    lacking[tree.implied_roots] = False
    needed = lacking & graph.is_leaf & graph.reachable
    others = lacking & ~needed if (has_row & ~graph.is_leaf).any() else np.zeros_like(lacking)
    findings = []
    for rows, rule, response in [
        (np.flatnonzero(needed), "Leaves have no values", missing),
        (np.flatnonzero(others), "Nodes have no values", missing.replace("error", "warn")),
    ]:
        if len(rows):
            remedy = "Add their rows, or pass missing='ignore' to leave them null."
            message = broken_rule(rule, len(rows), tree.labels(rows), remedy, "node")
            findings.append((message, response))
    if strays.height:
        distinct = strays.unique(maintain_order=True)
        shown = [" ".join(map(repr, row)) for row in distinct.head(EXAMPLES).iter_rows()]
        remedy = "Correct the ids, or pass extra='ignore' to leave these values out."
        message = broken_rule("Values have no node", distinct.height, shown, remedy, "id")
        findings.append((message, extra))
    if errors := [message for message, response in findings if response == "error"]:
        raise TreeError(*errors)
    for message, response in findings:
        if response == "warn":
            warn(message)
