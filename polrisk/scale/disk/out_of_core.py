"""A table larger than memory, from its files to its result."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.index.shape import Shape
from polrisk.scale.disk.budget import Budget, working_bytes
from polrisk.scale.disk.chunks import Chunks
from polrisk.scale.disk.depths import follow_to_roots
from polrisk.scale.disk.matching import find_parents
from polrisk.scale.disk.orphans import settle_orphans
from polrisk.scale.disk.parquet_files import ParquetFiles, is_parquet
from polrisk.scale.disk.scratch import Exchange, Scratch
from polrisk.scale.disk.sweep import fill_batches, line_up, sweep
from polrisk.scale.problems import Findings
from polrisk.scale.request import Request
from polrisk.tables.interrupts import write_batches
from polrisk.tables.locate import PathLike, extension, locate
from polrisk.tables.options import FileOptions, Options
from polrisk.tables.write import output_format
from polrisk.util.arrays import to_series

SAMPLE = 1000
"""Rows at the start, middle and end of a table, from which its size in memory is estimated."""

EXPANSION = 10
"""Bytes of memory that a run takes for each byte of a file that must be read whole."""


class LargeTable(NamedTuple):
    files: ParquetFiles
    budget: Budget


def too_large(
    source: PathLike,
    shape: Shape,
    values: tuple[str, ...],
    memory: int,
    arrays: int,
    options: FileOptions,
) -> LargeTable | None:
    """The table in `source`, unless it can be done in memory."""
    try:
        paths = locate(source).files
        in_parquet = all(map(is_parquet, paths))
        stored = sum(path.stat().st_size * (4 if _is_packed(path) else 1) for path in paths)
    except (TreeError, OSError):
        # `read_tree` either knows this kind of source, or says what is wrong with it.
        return None
    if not in_parquet:
        if EXPANSION * stored > working_bytes(memory):
            raise TreeError(
                f"{str(source)!r} is too large for the memory budget, and only Parquet is read in "
                "pieces. Convert it, for example with pl.scan_csv(...).sink_parquet(...), or "
                "raise memory."
            )
        return None
    ids, numbers = (*shape.keys, shape.parent), () if shape.prob is None else (shape.prob,)
    files = ParquetFiles(
        source, Options(ids, numbers, values, (shape.node, shape.parent), **options)
    )
    starts = (max(files.height - SAMPLE, 0) * part // 2 for part in range(3))
    sample = pl.concat(files.read(slice(start, start + SAMPLE)) for start in starts)
    budget = Budget.of(memory, files.height, sample, arrays)
    return None if budget.fits else LargeTable(files, budget)


def run_in_pieces(
    table: LargeTable, request: Request, output: PathLike, temp_dir: Path | None
) -> None:
    is_stream = extension(Path(output)) == ".arrows"
    if is_stream or output_format(output) not in ("parquet", "ipc", "csv"):
        raise TreeError(
            f"The result is too large for the memory budget, and {str(output)!r} would be built in "
            "memory. Write .parquet, .arrow or .csv instead."
        )
    table.files.check_row_groups(table.budget.row_group_bytes)
    chunks = Chunks(table.files, request.shape, table.budget.rows)
    with Scratch(temp_dir) as scratch:
        results = _compute(chunks, request, table.budget, scratch)
        schema = {**chunks.read(slice(0, 1)).schema, **dict.fromkeys(request.jobs, pl.Float64())}
        batches = partial(_result_rows, chunks, request, results)
        write_batches(batches, pl.Schema(schema), output, chunks.size, table.files.origin)


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".xlsx", ".xlsm")


def _compute(chunks: Chunks, request: Request, budget: Budget, scratch: Scratch) -> Exchange:
    """Check the table and find all risks, which stay on disk."""
    # A column of the wrong type is better refused now than after the matching.
    request.inputs(chunks.read(slice(0, min(chunks.size, 10_000)), request.names))
    findings = Findings()
    links = find_parents(chunks, scratch, findings)
    try:
        settle_orphans(chunks, links, budget.most, scratch, findings)
        trails = follow_to_roots(chunks, request, links.parent, budget, findings)
        line = line_up(chunks, links, trails, budget)
    except TreeError:
        # A family that is too large, say, may only be a symptom of duplicated ids.
        findings.conclude(chunks.label)
        raise
    if not findings.table_is_broken:
        request.warn_of_spare_entries(line.steps)
    for used in links.parent, links.width:
        used.close()
    batches = fill_batches(chunks, request, line, trails, budget)
    for used in trails, line.place, line.above:
        used.close()
    results = sweep(chunks, request, batches, line.steps, findings)
    batches.close()
    findings.conclude(chunks.label)
    return results


def _result_rows(chunks: Chunks, request: Request, results: Exchange) -> Iterator[pl.DataFrame]:
    """The table with its new columns, span by span."""
    for box, span in enumerate(chunks.each("Writing")):
        found = results.receive(box)
        assert found is not None
        rows, columns = found["row"].to_numpy() - span.start, []
        assert len(rows) == span.stop - span.start
        for name, risks in zip(request.jobs, found.drop("row"), strict=True):
            ordered = np.empty(len(rows))
            ordered[rows] = risks.to_numpy()
            columns.append(to_series(name, ordered))
        yield chunks.read(span).hstack(columns)
