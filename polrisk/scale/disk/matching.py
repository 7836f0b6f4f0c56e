"""Finding each row's parent row on disk. Ids, and the rows that name them, meet in one box."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES
from polrisk.index.ids import WHOLE_WITH_DECIMALS, comparable, without_decimals
from polrisk.index.matching import match
from polrisk.index.tree import report_blanks, report_duplicates
from polrisk.scale.disk.chunks import Chunks
from polrisk.scale.disk.scratch import DiskArray, Exchange, Scratch
from polrisk.scale.ids_and_roots import NUMBER_AS_TEXT, IdReading, is_text
from polrisk.scale.problems import DUPLICATES, MISSING_ID, STRUCTURE, Findings, numbered
from polrisk.scale.request import portable
from polrisk.util import progress
from polrisk.util.arrays import Ints

BOX_SEED = 1
"""Not the seed that `match` hashes with, or a box's hashes would share their low bits."""


class Links(NamedTuple):
    parent: DiskArray
    """Each row's parent row, which may be itself, or −1."""
    width: DiskArray
    """Its number of children."""
    ids: IdReading


def find_parents(chunks: Chunks, scratch: Scratch, findings: Findings) -> Links:
    reading, dense = _survey(chunks)
    dtype = _row_type(chunks)
    links = Links(DiskArray(scratch, dtype), DiskArray(scratch, dtype), reading)
    with closing(Exchange(scratch)) as parents, closing(Exchange(scratch)) as widths:
        with closing(Exchange(scratch)) as nodes, closing(Exchange(scratch)) as children:
            box_of = _boxes(chunks, dense)
            for span in chunks.each("Reading"):
                sides = _sides(chunks, span, reading, findings)
                for side, exchange in zip(sides, (nodes, children), strict=True):
                    exchange.send(side, box_of(side.drop("row")))
            for done, box in enumerate(nodes.boxes):
                progress.report("Matching ids", done / len(nodes.boxes))
                ids = _load_ids(nodes, box, chunks.size, findings)
                batches = children.batches(box, 2 * chunks.size)
                _match_box(ids, batches, parents, widths, chunks.size, findings)
        for number, span in enumerate(chunks.spans):
            for exchange, array, default in (parents, links.parent, -1), (widths, links.width, 0):
                values = np.full(span.stop - span.start, default, dtype=dtype)
                if (found := exchange.receive(number)) is not None:
                    values[found["row"].to_numpy() - span.start] = found["value"].to_numpy()
                array[span] = values
    return links


def _row_type(chunks: Chunks) -> type[np.signedinteger]:
    """Wide enough for the rows and their implied roots, with a chunk to spare."""
    return np.int32 if 3 * chunks.given < 2**31 else np.int64


def tree_keys(rows: pl.DataFrame, chunks: Chunks) -> dict[str, pl.Series]:
    return {f"by{place}": portable(rows[name]) for place, name in enumerate(chunks.shape.by)}


def _survey(chunks: Chunks) -> tuple[IdReading, range | None]:
    """How to read the ids, and their range if they are integers that nearly fill it."""
    shape, schema = chunks.shape, chunks.files.schema
    text_parents = is_text(schema[shape.parent])
    as_text, ends = text_parents or is_text(schema[shape.node]), []
    decimal_parent = None
    for span in chunks.each("Looking at the ids"):
        node, parent = comparable(*chunks.read(span, [shape.node, shape.parent]))
        as_text |= node.dtype == pl.String
        if node.dtype == pl.Int64 and node.null_count() < len(node):
            ends += [int(node.min()), int(node.max())]  # type: ignore[arg-type]
        if text_parents and decimal_parent is None and parent.dtype == pl.String:
            decimals = parent.filter(parent.str.contains(WHOLE_WITH_DECIMALS))
            decimal_parent = decimals.head(1) if len(decimals) else None
    if decimal_parent is not None:
        numbers = _numbers_as_text(chunks)
        drop = all(without_decimals(decimal_parent, ids) is not None for ids in numbers)
        return IdReading(True, drop), None
    if is_text(schema[shape.node]) and not text_parents:
        # `comparable` refuses a parent 7 beside an id 007, wherever in the table they are.
        for ids in _numbers_as_text(chunks):
            for span in chunks.spans:
                comparable(ids, chunks.read(span, [shape.parent]).to_series())
    dense = ends and not as_text and not shape.by and max(ends) - min(ends) < 2 * chunks.given
    return IdReading(as_text), range(min(ends), max(ends) + 1) if dense else None


def _numbers_as_text(chunks: Chunks) -> Iterator[pl.Series]:
    if is_text(chunks.files.schema[chunks.shape.node]):
        for span in chunks.spans:
            ids = chunks.read(span, [chunks.shape.node]).to_series().cast(pl.String)
            if len(ids := ids.filter(ids.str.contains(NUMBER_AS_TEXT))):
                yield ids


def _boxes(chunks: Chunks, dense: range | None) -> Callable[[pl.DataFrame], Ints]:
    """Dense ids go by range, which keeps a sorted table sorted and each box dense."""
    count = np.uint64(len(chunks.spans))

    def box_of(keys: pl.DataFrame) -> Ints:
        if dense is not None:
            return (keys["id"].to_numpy().clip(dense[0], dense[-1]) - dense[0]) // chunks.size
        return (keys.hash_rows(BOX_SEED).to_numpy() % count).astype(np.intp)

    return box_of


def _sides(
    chunks: Chunks, span: slice, reading: IdReading, findings: Findings
) -> Iterator[pl.DataFrame]:
    """A span's rows under their own ids, and under their parents'."""
    shape = chunks.shape
    rows = chunks.read(span, [*shape.keys, shape.parent])
    node, parent = reading.of(rows, shape)
    numbers = np.arange(span.start, span.stop, dtype=_row_type(chunks))
    report_blanks(node, findings.problems(STRUCTURE, MISSING_ID, numbered(numbers)))
    for ids in node, parent:
        yield pl.DataFrame({"row": numbers, "id": ids, **tree_keys(rows, chunks)}).drop_nulls("id")


def _load_ids(nodes: Exchange, box: int, size: int, findings: Findings) -> pl.DataFrame:
    """Only duplicates can overfill a box. Their later copies are then counted, but not kept."""
    batches = nodes.batches(box, 2 * size)
    ids = next(batches)
    for batch in batches:
        ids = pl.concat([ids, batch])
        keep = ids.select(pl.int_range(pl.len()).over(ids.columns[1:]) < EXAMPLES).to_series()
        surplus = ids["row"].filter(~keep).to_numpy()
        problems = findings.problems(STRUCTURE, DUPLICATES, numbered(surplus))
        report_duplicates(np.arange(len(surplus)), problems)
        ids = ids.filter(keep).rechunk()
    return ids


def _match_box(
    ids: pl.DataFrame,
    children: Iterator[pl.DataFrame],
    parents: Exchange,
    widths: Exchange,
    size: int,
    findings: Findings,
) -> None:
    rows, width = ids["row"].to_numpy(), np.zeros(ids.height, dtype=np.intp)
    _, keys, *by = ids.get_columns()
    duplicates = None
    for batch in children:
        child, wanted, *wanted_by = batch.get_columns()
        found, duplicates = match(keys, wanted, by, wanted_by or None)
        if not (known := found >= 0).all():
            found, child = found[known], child.filter(known)
        parent, child_rows = rows.take(found), child.to_numpy()
        parents.send(pl.DataFrame({"row": child, "value": parent}), child_rows // size)
        width += np.bincount(found[parent != child_rows], minlength=len(width))
    if duplicates is None:
        duplicates = match(keys, keys, by).duplicates
    report_duplicates(duplicates, findings.problems(STRUCTURE, DUPLICATES, numbered(rows)))
    inner = np.flatnonzero(width)
    counts = pl.DataFrame({"row": rows[inner], "value": width[inner].astype(rows.dtype)})
    widths.send(counts, rows[inner] // size)
