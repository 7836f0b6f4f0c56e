"""The backward sweep on disk.

Families are lined up stage by stage, each taking a place per child, and the line is cut into
batches of equal length. A batch is then part of a wide stage or many narrow ones, whatever the
tree's shape, and needs only the risks of later batches.
"""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError, broken_rule
from polrisk.numerics.pointer_jumping import ANCESTOR, DEAD, DEPTH
from polrisk.scale.disk.budget import Budget
from polrisk.scale.disk.chunks import Chunks
from polrisk.scale.disk.depths import horizons
from polrisk.scale.disk.matching import Links
from polrisk.scale.disk.scratch import DiskArray, Exchange, grouped, look_up
from polrisk.scale.piece import Piece
from polrisk.scale.problems import Findings
from polrisk.scale.request import Request
from polrisk.util import progress
from polrisk.util.arrays import Ints

STAGE_PLACES = 4
"""The least that a stage takes, as its own objects cost as much memory as so many rows."""


class Line(NamedTuple):
    place: DiskArray
    """Where each row's family starts. A leaf has −1, unless it is a root."""
    above: DiskArray
    """The same for its parent; −1 for a root."""
    steps: int


def line_up(chunks: Chunks, links: Links, trails: DiskArray, budget: Budget) -> Line:
    def families(span: slice) -> tuple[Ints, Ints, Ints]:
        found, width = trails[span], links.width[span]
        rows = np.flatnonzero((found[:, ANCESTOR] < 0) & ((width > 0) | (found[:, DEPTH] == 0)))
        return rows, found[:, DEPTH].take(rows), width.take(rows)

    lengths, steps = np.zeros(0, dtype=np.int64), 0
    for span in chunks.each("Counting stages"):
        _, depth, width = families(span)
        steps = max(steps, int(depth[width > 0].max(initial=-1)) + 1)
        if steps > budget.most or width.max(initial=0) > budget.most:
            raise _too_large(chunks, links, steps, budget)
        counted = np.bincount(depth, np.maximum(width, 1), len(lengths)).astype(np.int64)
        counted[: len(lengths)] += lengths
        lengths = counted
    lengths = np.maximum(lengths, STAGE_PLACES)
    free = np.cumsum(lengths) - lengths
    dtype = links.parent.dtype if lengths.sum() + chunks.size < 2**31 else np.int64
    place, above = DiskArray(trails.scratch, dtype), DiskArray(trails.scratch, dtype)
    for span in chunks.each("Ordering families"):
        rows, depth, width = families(span)
        order = grouped(depth)[0]
        rows, depth, width = rows.take(order), depth.take(order), np.maximum(width.take(order), 1)
        taken = np.bincount(depth, width, len(free)).astype(np.int64)
        places = np.full(span.stop - span.start, -1, dtype=place.dtype)
        places[rows] = np.cumsum(width) - width + (free - np.cumsum(taken) + taken).take(depth)
        place[span] = places
        free += taken

    def parents(span: slice) -> Ints:
        parent = links.parent[span]
        return parent[parent >= 0]

    def store(span: slice, places: Ints) -> None:
        found = links.parent[span].astype(dtype)
        found[found >= 0] = places
        above[span] = found

    look_up(place, budget.window(place.entry_bytes), chunks.spans, parents, store)
    return Line(place, above, steps)


def fill_batches(
    chunks: Chunks, request: Request, line: Line, trails: DiskArray, budget: Budget
) -> Exchange:
    """Send each row to the batch of its parent's family, and to that of its own."""
    batches, size = Exchange(trails.scratch), chunks.size
    horizon = horizons(chunks, trails, budget) if request.needs_horizon else None
    for span in chunks.each("Partitioning"):
        found, place, above = trails[span], line.place[span], line.above[span]
        columns = {
            "row": np.arange(span.start, span.stop, dtype=place.dtype),
            "place": place,
            "above": above,
            "depth": found[:, DEPTH].astype(np.int32),
            "dead": found[:, DEAD].astype(np.min_scalar_type(1 << len(request.models))),
        }
        if horizon is not None:
            columns["horizon"] = horizon[span]
        rows = pl.DataFrame(columns).hstack(request.inputs(chunks.read(span, request.names)))
        boxes = np.stack([above // size, place // size], axis=1).ravel()
        boxes[1::2][boxes[1::2] == boxes[::2]] = -1
        sent = np.flatnonzero(boxes >= 0)
        batches.send(rows, boxes.take(sent), sent >> 1)
    return batches


def sweep(
    chunks: Chunks, request: Request, batches: Exchange, steps: int, findings: Findings
) -> Exchange:
    """Each `row` with its risks, in the box of its span."""
    results, size = Exchange(batches.scratch), chunks.size
    with closing(Exchange(batches.scratch)) as heads:
        for done, box in enumerate(reversed(batches.boxes)):
            progress.report("Computing", done / len(batches.boxes))
            rows, known = batches.receive(box), heads.receive(box)
            assert rows is not None
            place, above = (rows.drop_in_place(name).to_numpy() for name in ("place", "above"))
            piece = _piece(request, rows, place - box * size, above - box * size, steps, chunks)
            at_stubs = [np.empty(0)] * len(request.jobs)
            if known is not None:
                at_stubs = [risk.to_numpy() for risk in known.sort("row").drop("row")]
            risks = {f"risk{job}": risk for job, risk in enumerate(piece.risks(at_stubs, findings))}
            found = pl.DataFrame({"row": rows["row"], **risks})
            passed_up = np.flatnonzero((piece.parent < 0) & (above >= 0))
            heads.send(found, above.take(passed_up) // size, passed_up)
            own = np.flatnonzero(place < (box + 1) * size)
            results.send(found, rows["row"].to_numpy().take(own) // size, own)
    return results


def _piece(
    request: Request, rows: pl.DataFrame, place: Ints, above: Ints, steps: int, chunks: Chunks
) -> Piece:
    """`place` and `above` count from the start of the batch."""
    # One spare slot at the end answers for parents in earlier batches.
    owner = np.full(chunks.size + 1, -1)
    stepping = np.flatnonzero((place >= 0) & (place < chunks.size))
    owner[place.take(stepping)] = stepping
    parent = owner.take(np.maximum(above, -1))
    return Piece(request, rows, parent, np.flatnonzero(place >= chunks.size), steps, chunks.given)


def _too_large(chunks: Chunks, links: Links, steps: int, budget: Budget) -> TreeError:
    if steps > budget.most:
        return TreeError(
            f"The tree has over {budget.most:,} stages, more than fit in the budget. Raise memory."
        )
    wide = [np.flatnonzero(links.width[span] > budget.most) + span.start for span in chunks.spans]
    rows = np.concatenate(wide)
    rule = f"A step needs all its children in memory, and over {budget.most:,} do not fit"
    return TreeError(broken_rule(rule, len(rows), chunks.labels(rows), "Raise memory.", "node"))
