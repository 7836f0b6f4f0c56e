"""Each node's depth, dead ends and horizon on disk, and the cycles that have none."""

from __future__ import annotations

from contextlib import closing
from functools import partial
from itertools import count

import numpy as np
import polars as pl

from polrisk.index.cycles import report_cycles
from polrisk.numerics.pointer_jumping import ANCESTOR, DEPTH, extend, first_trails
from polrisk.scale.disk.budget import Budget
from polrisk.scale.disk.chunks import Chunks
from polrisk.scale.disk.scratch import DiskArray, Exchange, look_up
from polrisk.scale.problems import CYCLES, STRUCTURE, Findings, numbered
from polrisk.scale.request import Request
from polrisk.util import progress
from polrisk.util.arrays import Ints


def follow_to_roots(
    chunks: Chunks, request: Request, parent: DiskArray, budget: Budget, findings: Findings
) -> DiskArray:
    """Every row's trail. Those that reach no root are on or below a cycle, which is reported."""
    trails = DiskArray(parent.scratch, parent.dtype if len(request.models) < 31 else np.int64, 3)
    prob = request.shape.prob
    names = request.names if request.models else [request.shape.node if prob is None else prob]
    underway: dict[int, int] = {}

    def store(span: slice, found: Ints) -> None:
        trails[span] = found
        underway[span.start] = int(np.count_nonzero(found[:, ANCESTOR] >= 0))

    def wanted(span: slice) -> Ints:
        ancestors = trails[span][:, ANCESTOR]
        return ancestors[ancestors >= 0]

    def jump(number: int, span: slice, onward: Ints) -> None:
        found = trails[span]
        extend(found, np.flatnonzero(found[:, ANCESTOR] >= 0), onward)
        store(span, found)
        progress.report(f"Finding depths, round {number}", span.stop / chunks.height)

    for span in chunks.each("Reading probabilities"):
        dead = request.dead_ends(chunks.read(span, names))
        store(span, first_trails(parent[span], dead, span.start, trails.dtype))
    for number in count(1):
        if not (before := sum(underway.values())):
            break
        spans = [span for span in chunks.spans if underway[span.start]]
        look_up(trails, budget.window(trails.entry_bytes), spans, wanted, partial(jump, number))
        # Of the trails that can still reach a root, each round completes at least one.
        if sum(underway.values()) == before:
            _report_cycles(chunks, spans, parent, trails, before, budget, findings)
            break
    return trails


def horizons(chunks: Chunks, trails: DiskArray, budget: Budget) -> DiskArray:
    """For each row, the greatest depth in its tree."""
    horizon = DiskArray(trails.scratch, trails.dtype)

    def roots(span: slice) -> Ints:
        return np.maximum(-1 - trails[span][:, ANCESTOR], 0)

    with (
        closing(Exchange(trails.scratch)) as deepest,
        closing(DiskArray(trails.scratch, trails.dtype)) as at_root,
    ):
        for span in chunks.each("Finding horizons"):
            rows = pl.DataFrame({"root": roots(span), "depth": trails[span][:, DEPTH]})
            rows = rows.group_by("root").max()
            deepest.send(rows, rows["root"].to_numpy() // chunks.size)
        for box, span in enumerate(chunks.spans):
            depth = np.zeros(span.stop - span.start, dtype=trails.dtype)
            for rows in deepest.batches(box, chunks.size):
                np.maximum.at(depth, rows["root"].to_numpy() - span.start, rows["depth"].to_numpy())
            at_root[span] = depth
        look_up(
            at_root, budget.window(at_root.entry_bytes), chunks.spans, roots, horizon.__setitem__
        )
    return horizon


def _report_cycles(
    chunks: Chunks,
    spans: list[slice],
    parent: DiskArray,
    trails: DiskArray,
    lost: int,
    budget: Budget,
    findings: Findings,
) -> None:
    """Jumps of one length, longer than any way into a cycle, land on all of it and nothing else."""

    def ancestors(jumps: DiskArray, span: slice) -> Ints:
        return jumps[span][trails[span][:, ANCESTOR] >= 0]

    def doubled(jumps: DiskArray) -> DiskArray:
        longer = DiskArray(jumps.scratch, jumps.dtype)

        def store(span: slice, onward: Ints) -> None:
            found = jumps[span]
            found[trails[span][:, ANCESTOR] >= 0] = onward
            longer[span] = found

        look_up(jumps, budget.window(jumps.entry_bytes), spans, partial(ancestors, jumps), store)
        if jumps is not parent:
            jumps.close()
        return longer

    jumps = parent
    for done in range(lost.bit_length()):
        progress.report("Finding cycles", done / lost.bit_length())
        jumps = doubled(jumps)
    with closing(jumps), closing(Exchange(parent.scratch)) as landings:
        for span in spans:
            rows = np.unique(ancestors(jumps, span))
            landings.send(pl.DataFrame({"row": rows}), rows // chunks.size)
        for box in landings.boxes:
            landed = np.zeros(chunks.size, dtype=np.bool_)
            for batch in landings.batches(box, chunks.size):
                landed[batch["row"].to_numpy() - box * chunks.size] = True
            labels = numbered(np.arange(chunks.size) + box * chunks.size)
            report_cycles(np.flatnonzero(landed), findings.problems(STRUCTURE, CYCLES, labels))
