"""Which rows without a parent row are roots, which are mistakes, and which imply a root."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.index.ids import plain_ids
from polrisk.index.probabilities import ROUNDED, SILENT
from polrisk.index.problems import Problems
from polrisk.util.arrays import Floats, Ints

USUAL_MARKERS = ("0", "-1", "-", "none", "null", "nan", "na", "n/a", "root")


class Implied(NamedTuple):
    """Edges whose parent has no row."""

    rows: Ints
    root: Ints
    """For each of `rows`, which of the missing roots it hangs from, counted from 0."""


def settle_roots(
    orphans: Ints,
    is_own_parent: np.ndarray,
    parent: pl.Series,
    by: Sequence[pl.Series],
    weights: Floats | None,
    normalize: bool,
    problems: Problems,
) -> Implied:
    """Judge the `orphans`, the rows whose parent is no other row, tree by tree."""
    weight = np.full(len(orphans), np.nan) if weights is None else weights[orphans]
    if len(orphans) == 1:
        return Implied(orphans[:0], orphans[:0])
    text = pl.col("marker").cast(pl.String).str.strip_chars()
    table = pl.DataFrame(
        {"row": orphans, "own": is_own_parent, "marker": parent.gather(orphans), "weight": weight}
    ).with_columns(
        tree=_tree_numbers([column.gather(orphans) for column in by], len(orphans)),
        marker=pl.when(~pl.col("own") & (text != "")).then(pl.col("marker").cast(pl.String)),
        weight=pl.col("weight").fill_nan(None),
    )
    table = table.filter(pl.len().over("tree") > 1)
    if table.is_empty():
        return Implied(orphans[:0], orphans[:0])
    table = _report_strays(table, problems).filter(~pl.col("own"), pl.len().over("tree") > 1)
    return _edge_lists(table, normalize, problems)


def _tree_numbers(by: Sequence[pl.Series], height: int) -> pl.Series:
    if not by:
        return pl.zeros(height, pl.UInt32, eager=True)
    keys = pl.DataFrame({f"by{place}": column for place, column in enumerate(by)})
    return keys.with_row_index().select(pl.first("index").over(keys.columns)).to_series()


def _report_strays(table: pl.DataFrame, problems: Problems) -> pl.DataFrame:
    """Report rows that do not use their tree's one way of marking roots, and drop those trees."""
    marker = pl.col("marker")
    usual = marker.str.to_lowercase().is_in(USUAL_MARKERS)
    ranked = table.with_columns(
        doubt=pl.when(marker.is_null()).then(pl.col("own").cast(pl.Int32)).otherwise(3 - usual)
    ).sort("doubt", "row")
    stray = ranked.filter(
        marker.ne_missing(marker.first().over("tree"))
        | (pl.col("own") != pl.col("own").first().over("tree"))
    ).sort("row")
    unknown = stray.filter(~pl.col("own"))
    names = ", ".join(map(repr, unknown["marker"].unique(maintain_order=True).head(5)))
    problems.add(
        f"Unknown parent {names}",
        unknown["row"].to_numpy(),
        "Correct the parent, or add its row. A table marks all its roots in one way.",
    )
    problems.add(
        "A cycle: a node is its own parent, though other roots have a blank one",
        stray.filter("own")["row"].to_numpy(),
        "Correct the parent. A table marks all its roots in one way.",
    )
    return table.join(stray, on="tree", how="anti", maintain_order="left")


def _edge_lists(table: pl.DataFrame, normalize: bool, problems: Problems) -> Implied:
    weight = pl.col("weight")

    def near(values: pl.Expr, target: float, tolerance: float) -> pl.Expr:
        return (values / target - 1).abs() <= tolerance

    certain = [near(weight, whole, SILENT).all() for whole in (1, 100)]
    separate = pl.any_horizontal(*certain, (weight == 0).all()).over("tree")
    sums_up = pl.any_horizontal(near(weight.sum(), whole, ROUNDED) for whole in (1, 100))
    # A hundred edges of 1% are a hundred trees, as nothing tells them apart.
    joined = table.filter(~separate).with_columns(fits=sums_up.over("tree") | normalize)
    problems.add(
        "Rows without a parent row have probabilities that are neither all 1 nor sum to 1",
        joined.filter(~pl.col("fits"))["row"].to_numpy(),
        "Give each root the probability 1, or correct the parent if they are not all roots.",
    )
    edges = joined.filter("fits")
    root = np.unique(edges["tree"].to_numpy(), return_inverse=True)[1]
    return Implied(edges["row"].to_numpy(), root)


def with_roots(
    frame: pl.DataFrame,
    implied: Implied,
    node: str,
    parent: str,
    prob: str,
    by: Sequence[str],
) -> pl.DataFrame:
    """`frame` with a row for each implied root. Its id is the marker, or a new one for a blank."""
    _, first = np.unique(implied.root, return_index=True)
    heads = frame[implied.rows[first]]
    names = _as_ids(heads[parent], frame[node].dtype)
    if names.null_count():
        name = _fresh_id(frame[node])
        blank = implied.rows[names.is_null().to_numpy()[implied.root]]
        names = _filled(names, names.is_null().arg_true().to_numpy(), name)
        parents = frame[parent]
        parents = parents.cast(names.dtype) if parents.dtype == pl.Null else parents
        frame = frame.with_columns(_filled(parents, blank, name))
    total = frame[prob].gather(implied.rows[implied.root == 0]).cast(pl.Float64).sum()
    whole = pl.lit(100 if abs(float(total) / 100 - 1) <= ROUNDED else 1)
    added = heads.select(*by).hstack([names.alias(node)]) if by else names.to_frame(node)
    added = added.with_columns(whole.cast(frame[prob].dtype, strict=False).alias(prob))
    ids = frame[node] if frame[node].dtype == names.dtype else _as_text(frame[node])
    return pl.concat([frame.with_columns(ids), added], how="diagonal")


def _as_ids(markers: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Markers in the type of the ids where it can hold them, else as text. Blanks are null."""
    text = _as_text(markers)
    text = text.set(text.str.strip_chars().eq_missing(""), None)
    typed = text.cast(dtype, strict=False)
    return typed if typed.null_count() == text.null_count() else text


def _filled(ids: pl.Series, rows: Ints, name: str) -> pl.Series:
    """`ids` with `name` at `rows`, as text if their type cannot hold it."""
    new = _as_ids(pl.Series([name]), ids.dtype)
    ids = ids if new.dtype == ids.dtype else _as_text(ids)
    marked = np.zeros(len(ids), dtype=np.bool_)
    marked[rows] = True
    return ids.zip_with(pl.Series(~marked), new.new_from_index(0, len(ids)))


def _as_text(ids: pl.Series) -> pl.Series:
    return plain_ids(ids).cast(pl.String)


def _fresh_id(ids: pl.Series) -> str:
    if ids.dtype.is_numeric():
        return str(int(ids.max()) + 1 if (ids == 0).any() else 0)  # type: ignore[arg-type]
    name, taken = "root", ids.cast(pl.String)
    while name in taken:
        name = f"_{name}"
    return name
