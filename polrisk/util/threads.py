"""A pool the size of polars' own. NumPy releases the interpreter lock while it works."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import polars as pl

from polrisk.util.blocks import BLOCK_CELLS

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS = pl.thread_pool_size()
"""Asked once, because inside a streaming query's callback polars answers 1."""

SPAN = 1 << 17
"""Rows per task in a plain pass over a column."""


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(THREADS - 1, 1), thread_name_prefix="polrisk")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` on every item, in order. Raises the error of the first item that fails.

    The caller takes items too and never waits for a task that has not begun, so calls may nest.
    """
    helpers = min(THREADS, len(items)) - 1
    if helpers < 1:
        return [work(item) for item in items]
    queue = iter(enumerate(items))
    results: dict[int, Result] = {}
    failures: dict[int, BaseException] = {}

    def drain() -> None:
        for position, item in queue:
            try:
                results[position] = work(item)
            except BaseException as error:
                failures[position] = error
            if failures:
                return

    tasks = [_pool().submit(drain) for _ in range(helpers)]
    drain()
    for task in tasks:
        if not task.cancel():
            task.result()
    if failures:
        raise failures[min(failures)]
    return [results[position] for position in range(len(items))]


def map_blocks(work: Callable[[Item], Result], items: Sequence[Item], cells: int) -> list[Result]:
    """`parallel_map`, unless the items have too few `cells` in all for threads to pay."""
    return parallel_map(work, items) if cells > BLOCK_CELLS // 2 else list(map(work, items))


def over_spans(work: Callable[[slice], Result], length: int) -> list[Result]:
    """`work` on consecutive slices that cover `length` rows."""
    starts = range(0, length, SPAN)
    return parallel_map(work, [slice(start, min(start + SPAN, length)) for start in starts])
