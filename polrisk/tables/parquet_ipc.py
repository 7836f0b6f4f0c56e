"""Parquet and Arrow IPC, which are scanned lazily and keep their types."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.decoding import Content
from polrisk.tables.names import respelled
from polrisk.tables.options import Options

IPC_STREAM = b"\xff\xff\xff\xff"


def scan_parquet(content: Content, options: Options) -> pl.LazyFrame:
    source = content.path.absolute() if content.is_plain else content.data
    with reporting_damage("It is not a Parquet file, or it is damaged"):
        return _named(pl.scan_parquet(source, glob=False, hive_partitioning=False), options)


def scan_ipc(content: Content, options: Options) -> pl.LazyFrame:
    source = content.path.absolute() if content.is_plain else content.data
    with reporting_damage("It is not an Arrow file, or it is damaged"):
        if content.head.startswith(IPC_STREAM):
            return _named(pl.read_ipc_stream(content.data).lazy(), options)
        return _named(pl.scan_ipc(source, glob=False, hive_partitioning=False), options)


@contextlib.contextmanager
def reporting_damage(complaint: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise TreeError(f"{complaint} ({cause}).") from error


def _named(scan: pl.LazyFrame, options: Options) -> pl.LazyFrame:
    renames = respelled(scan.collect_schema().names(), options.wanted)
    return scan.rename(renames) if renames else scan
