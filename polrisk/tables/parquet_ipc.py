"""Parquet and Arrow IPC, which are scanned lazily and keep their types."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.carried import origin_of, scanned
from polrisk.tables.declarations import IPC_STREAM as IPC_STREAM
from polrisk.tables.declarations import POLARS_ERRORS, Declarations
from polrisk.tables.decoding import Content
from polrisk.tables.names import count_wanted, respelled
from polrisk.tables.options import Options
from polrisk.tables.origin import Origin
from polrisk.tables.row_order import checksums
from polrisk.tables.tool_metadata import SPARK, range_indexes
from polrisk.tables.versions import Version
from polrisk.util.arrays import as_expr

NANOSECOND_REACH = 2**63 // 1000
"""In microseconds: the years 1677 to 2262."""

Scan = Callable[..., pl.LazyFrame]


def scan_parquet(content: Content, options: Options) -> pl.LazyFrame:
    def scan(**types: Any) -> pl.LazyFrame:
        source = content.path.absolute() if content.is_plain else content.data
        return pl.scan_parquet(source, glob=False, hive_partitioning=False, **types)

    with reporting_damage("It is not a Parquet file, or it is damaged"):
        return _scanned(content, options, scan, Declarations.of_parquet)


def scan_ipc(content: Content, options: Options) -> pl.LazyFrame:
    def scan() -> pl.LazyFrame:
        if content.head.startswith(IPC_STREAM):
            return pl.read_ipc_stream(content.data).lazy()
        source = content.path.absolute() if content.is_plain else content.data
        return pl.scan_ipc(source, glob=False, hive_partitioning=False)

    with reporting_damage("It is not an Arrow file, or it is damaged"):
        return _scanned(content, options, scan, Declarations.of_ipc)


def some_rows(scan: pl.LazyFrame, path: Path, rows: range) -> pl.LazyFrame:
    """Those of the `scan` of one Parquet file, without reading the rows before them."""
    origin = origin_of(scan)
    if origin is None or not origin.files[0].by_arrow:
        return scan.slice(rows.start, len(rows))
    from polrisk.tables import arrow_scan

    file = origin.files[0]
    part = arrow_scan.scan(str(path), file, rows)
    for name, labels in range_indexes(file.metadata):
        if name in origin.names.values() and name not in part.collect_schema():
            part = _with_range(part, name, labels[rows.start :])
    return part.rename({given: name for name, given in origin.names.items()})


@contextlib.contextmanager
def reporting_damage(complaint: str) -> Iterator[None]:
    try:
        yield
    except (*POLARS_ERRORS, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise TreeError(f"{complaint} ({cause}).") from error


def _scanned(
    content: Content, options: Options, by_polars: Scan, declared: Callable[[Content], Declarations]
) -> pl.LazyFrame:
    is_lazy = content.is_plain and not content.head.startswith(IPC_STREAM)
    versions = [Version.of(content.path)] if is_lazy else []
    try:
        scan, file = _opened(content, by_polars, declared(content))
        scan = _with_index(scan, file, options)
        if any(name not in scan.collect_schema() for name, _ in range_indexes(file.metadata)):
            file = replace(file, order=checksums(scan))
        scan = scanned(scan, Origin.of(file, scan.collect_schema()), versions)
    except TreeError:
        raise
    except (ValueError, NotImplementedError, OSError):
        # These are pyarrow's errors and ours. Polars reads the file, or says what is wrong with it.
        scan = scanned(by_polars(), None, versions)
    renames = respelled(scan.collect_schema().names(), options.wanted)
    return scan.rename(renames) if renames else scan


def _opened(
    content: Content, by_polars: Scan, file: Declarations
) -> tuple[pl.LazyFrame, Declarations]:
    scan, file = _scan(content, by_polars, file)
    # Spark has microseconds. Others may have nanoseconds, unless the years are out of their reach.
    if file.int96_columns and SPARK not in file.metadata:
        schema = scan.collect_schema()
        fits = (_fits_nanoseconds(as_expr(name), schema[name]) for name in file.int96_columns)
        if scan.select(pl.all_horizontal(fits)).collect().item():
            scan, file = _scan(content, by_polars, replace(file, int96_unit="ns"))
    if file.by_polars:
        return scan, file
    if not file.is_parquet or pl.Categorical in scan.collect_schema().values():
        from polrisk.tables.arrow_scan import categories

        file = replace(file, categories=categories(content, file))
    return scan, file


def _scan(
    content: Content, by_polars: Scan, file: Declarations
) -> tuple[pl.LazyFrame, Declarations]:
    with contextlib.suppress(*POLARS_ERRORS):
        if not file.alarms_polars:
            schema = (scan := by_polars()).collect_schema()
            file = file.compared_with(schema)
            if file.by_polars or not file.misleads_polars:
                names = file.int96_columns if file.int96_unit == "us" else []
                coarser = {name: _in_microseconds(schema[name]) for name in names}
                return by_polars(schema={**schema, **coarser}) if names else scan, file
    from polrisk.tables import arrow_scan

    scan = arrow_scan.scan(arrow_scan.source_of(content), file)
    return scan, replace(file.compared_with(scan.collect_schema()), by_arrow=True)


def _in_microseconds(dtype: Any) -> Any:
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _in_microseconds(field.dtype) for field in dtype.fields})
    if isinstance(dtype, pl.Array):
        return pl.Array(_in_microseconds(dtype.inner), dtype.size)
    if isinstance(dtype, pl.List):
        return pl.List(_in_microseconds(dtype.inner))
    is_fine = isinstance(dtype, pl.Datetime) and dtype.time_unit == "ns"
    return pl.Datetime("us", dtype.time_zone) if is_fine else dtype


def _fits_nanoseconds(column: pl.Expr, dtype: Any) -> pl.Expr:
    if isinstance(dtype, pl.Struct):
        fields = (_fits_nanoseconds(column.struct[n], f.dtype) for n, f in enumerate(dtype.fields))
        return pl.all_horizontal(fields)
    if isinstance(dtype, pl.List | pl.Array):
        return _fits_nanoseconds(column.explode(empty_as_null=False), dtype.inner)
    if dtype == pl.Datetime:
        return (column.to_physical().abs() < NANOSECOND_REACH).all()
    return pl.lit(not dtype.is_nested())


def _with_index(scan: pl.LazyFrame, file: Declarations, options: Options) -> pl.LazyFrame:
    """With a pandas index that only the metadata holds, if it is asked for by name."""
    for name, labels in range_indexes(file.metadata):
        is_new = name and count_wanted([name], options.wanted) and name not in scan.collect_schema()
        if is_new and len(labels) == scan.select(pl.len()).collect().item():
            scan = _with_range(scan, name, labels)
    return scan


def _with_range(scan: pl.LazyFrame, name: str, labels: range) -> pl.LazyFrame:
    label = pl.first().cast(pl.Int64) * labels.step + labels.start
    return scan.with_row_index(name).select(~pl.selectors.first(), label)
