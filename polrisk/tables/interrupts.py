"""Writing that stops, and tidies up, as soon as the process is told to."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from polrisk.tables.carried import carrying, restore
from polrisk.tables.locate import PathLike
from polrisk.tables.origin import Origin
from polrisk.tables.write import output_format, write_plain, writing
from polrisk.util.arrays import as_expr

QUEUED_ROWS = 50_000

PATIENCE = 30
"""Seconds to wait for a batch that is being made when the writing stops."""


class _Terminated(BaseException):
    pass


@contextlib.contextmanager
def tidy_termination() -> Iterator[None]:
    """Let SIGTERM unwind the block before it ends the process, unless the program handles it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
        # A container's first process is not ended by a signal that it leaves to the default.
        raise SystemExit(128 + signal.SIGTERM) from None
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def write_batches(
    batches: Callable[[], Iterator[pl.DataFrame]],
    schema: pl.Schema,
    path: PathLike,
    rows: int,
    origin: Origin | None,
) -> None:
    """`write_table` for batches of so many `rows`. Python handles signals in the main thread only,
    and not while polars holds it, so polars gets another."""
    stopped, idle = threading.Event(), threading.Event()
    idle.set()

    def source(wanted: list[str] | None, *_: object) -> Iterator[pl.DataFrame]:
        idle.clear()
        try:
            for batch in batches():
                # Polars queues a number of batches, whatever their size.
                for part in batch.iter_slices(QUEUED_ROWS):
                    if stopped.is_set():
                        raise InterruptedError
                    yield part if wanted is None else part.select(map(as_expr, wanted))
        finally:
            idle.set()

    frame, kind = register_io_source(source, schema=schema), output_format(path)

    def write(file: Path) -> None:
        if kind == "ipc":
            # Left alone, polars gathers a fixed number of rows for Arrow, however large they are.
            frame.sink_ipc(file, record_batch_size=min(rows, QUEUED_ROWS))
        elif kind == "parquet":
            frame.sink_parquet(file)
        else:
            write_plain(carrying(frame, origin), file, kind)

    with tidy_termination(), writing(path) as file:
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(write, file).result()
            finally:
                stopped.set()
                # On Ctrl-C polars returns with its source still running, which must not outlive us.
                idle.wait(PATIENCE)
        if kind in ("parquet", "ipc"):
            restore(file, kind, schema, origin)
