"""Settling, on disk, the rows whose parent is no other row."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, TreeError
from polrisk.scale.disk.chunks import Chunks
from polrisk.scale.disk.matching import Links, tree_keys
from polrisk.scale.disk.scratch import Exchange, Scratch
from polrisk.scale.ids_and_roots import (
    FRESH_NAME,
    AddedRoots,
    are_plain_roots,
    implied_edges,
    too_many_orphans,
)
from polrisk.scale.problems import Findings
from polrisk.util.columns import as_stated


def settle_orphans(
    chunks: Chunks, links: Links, limit: int, scratch: Scratch, findings: Findings
) -> None:
    """Leave −1 as the parent of roots only, and append the implied roots to `chunks` and `links`.

    At most `limit` rows are in memory at a time.
    """
    parts = [pl.DataFrame(schema={"row": pl.Int64, "first": pl.Int64})]
    with closing(Exchange(scratch)) as orphans:
        for trees in _whole_trees(orphans, _collect(chunks, links, orphans), chunks, limit):
            parts.append(implied_edges(chunks.shape.normalize, trees, findings))
            if (count := sum(part.height for part in parts)) > limit:
                raise _refusal(count, pl.concat(parts), chunks, limit)
    if (implied := pl.concat(parts).sort("row")).height:
        _add_roots(chunks, links, implied)


def _collect(chunks: Chunks, links: Links, orphans: Exchange) -> list[int]:
    """Send the orphans of each tree to one box. Returns the number in each."""
    shape, sizes = chunks.shape, np.zeros(len(chunks.spans), dtype=np.intp)
    for span in chunks.each("Finding the roots"):
        parent = links.parent[span]
        is_own = parent == np.arange(span.start, span.stop)
        if not len(found := np.flatnonzero(is_own | (parent < 0))):
            continue
        parent[found] = -1
        links.parent[span] = parent
        rows = chunks.read(span, shape.columns)[found]
        weight = np.nan if shape.prob is None else as_stated(rows[shape.prob], shape.prob)
        marker, by = links.ids.of(rows, shape)[1], tree_keys(rows, chunks)
        columns = {"row": found + span.start, "own": is_own[found], "marker": marker}
        trees = pl.DataFrame(by).hash_rows().to_numpy() if by else np.zeros(len(found), np.uint64)
        boxes = (trees % np.uint64(len(sizes))).astype(np.intp)
        orphans.send(pl.DataFrame({**columns, "weight": weight, **by}), boxes)
        sizes += np.bincount(boxes, minlength=len(sizes))
    return sizes.tolist()


def _whole_trees(
    orphans: Exchange, sizes: list[int], chunks: Chunks, limit: int
) -> Iterator[pl.DataFrame]:
    """As many boxes at a time as fit, so that one message usually sees all unknown parents."""
    held: list[pl.DataFrame] = []
    for box in orphans.boxes:
        if sizes[box] > limit:
            _require_plain_roots(orphans, box, sizes[box], chunks, limit)
            continue
        if sum(part.height for part in held) + sizes[box] > limit:
            yield pl.concat(held)
            held = []
        held += orphans.batches(box, limit)
    if held:
        yield pl.concat(held)


def _require_plain_roots(
    orphans: Exchange, box: int, count: int, chunks: Chunks, limit: int
) -> None:
    """Any number of separate trees can be judged by a few of each kind of root."""
    kinds: list[pl.DataFrame] = []
    for batch in orphans.batches(box, chunks.size):
        rows = pl.concat([*kinds, batch]).with_columns(pl.when(~pl.col("own")).then("marker"))
        kinds = [rows.filter(pl.int_range(pl.len()).over(rows.columns[1:]) < EXAMPLES)]
        if kinds[0].height > limit:
            raise _refusal(count, kinds[0], chunks, limit)
    if not are_plain_roots(chunks.shape.normalize, kinds[0]):
        raise _refusal(count, kinds[0], chunks, limit)


def _refusal(count: int, some: pl.DataFrame, chunks: Chunks, limit: int) -> TreeError:
    return too_many_orphans(count, chunks.labels(some["row"].sort().to_numpy()), limit, "memory")


def _add_roots(chunks: Chunks, links: Links, implied: pl.DataFrame) -> None:
    edges = chunks.pick(implied["row"].to_numpy(), chunks.shape.columns)
    taken = [_taken(chunks.read(span, [chunks.shape.node]).to_series()) for span in chunks.spans]
    added = AddedRoots.of(implied, edges, taken, chunks.shape)
    for span in chunks.spans:
        first, last = np.searchsorted(added.edges, [span.start, span.stop])
        if last > first:
            parent = links.parent[span]
            parent[added.edges[first:last] - span.start] = chunks.given + added.root[first:last]
            links.parent[span] = parent
    chunks.added = added
    appended = slice(chunks.given, chunks.height)
    links.parent[appended] = np.full(added.rows.height, -1)
    links.width[appended] = np.bincount(added.root)


def _taken(ids: pl.Series) -> pl.Series:
    if ids.dtype.is_numeric():
        return ids.filter((ids == 0) | (ids == ids.max())).unique()
    found = ids.filter(ids.cast(pl.String).str.contains(FRESH_NAME)).unique()
    return pl.Series(found.to_list(), dtype=ids.dtype)
