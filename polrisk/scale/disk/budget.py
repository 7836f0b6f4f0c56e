"""From a memory budget to the number of rows handled at a time."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import polars as pl

from polrisk.errors import PolriskError

UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}

RESERVE = 350_000_000
"""Bytes for the interpreter, the libraries and the readers' buffers."""

FEWEST_ROWS, MOST_ROWS = 4, 4_000_000
"""In a chunk. Larger chunks are no faster, as they fall out of the processor's caches."""

MOST_CHUNKS = 10_000
"""Every chunk may send a message to every other, so their number costs as its square."""

ALWAYS_FITS = 100_000
"""So many rows are small beside the interpreter itself."""

SMALL_ROW_GROUP = 100_000_000
"""The bytes of a row group that the reserve has room for."""


class Budget(NamedTuple):
    working: int
    """The bytes that are ours to use."""
    rows: int
    """In a chunk."""
    fits: bool
    """Whether the whole table can be done in memory."""

    @classmethod
    def of(cls, memory: int, height: int, sample: pl.DataFrame, arrays: int) -> Budget:
        """For `height` rows like those of `sample`, and so many `arrays` of inputs and results.

        The costs per row are measured peaks, with room for what the allocators keep.
        """
        views = 16 * sum(dtype in (pl.String, pl.Binary) for dtype in sample.dtypes)
        row_bytes = views + sample.estimated_size() / max(sample.height, 1)
        working = working_bytes(memory)
        in_pieces = 500 + 8 * row_bytes + 80 * arrays
        rows = min(max(int(working / in_pieces), FEWEST_ROWS), MOST_ROWS)
        fits = height * (100 + 3 * row_bytes + 16 * arrays) <= working
        if height > MOST_CHUNKS * rows and not fits:
            least = in_pieces * height / MOST_CHUNKS
            needed = min(RESERVE + least, 4 * least)  # The inverse of `working_bytes`.
            remedy = f'Give at least memory="{needed // 1e6 + 1:.0f}MB".'
            if rows == MOST_ROWS:
                remedy = "Use polrisk.spark for a table of this size."
            raise PolriskError(
                f"{memory:,} bytes of memory are too few for {height:,} rows. {remedy}"
            )
        return cls(working, rows, fits)

    @property
    def most(self) -> int:
        """The most of what must be in memory at once: a node's children, say."""
        return max(2 * self.rows, ALWAYS_FITS, self.working // 1000)

    @property
    def row_group_bytes(self) -> int:
        """The largest row group that can be read within the budget."""
        return max(self.working, SMALL_ROW_GROUP)

    def window(self, entry_bytes: int) -> int:
        """How many entries of an array on disk to hold while looking rows up."""
        return min(max(self.working // (5 * entry_bytes), self.rows), 2**26)


def working_bytes(memory: int) -> int:
    return max(memory - RESERVE, memory // 4)


def parse_memory(memory: float | str) -> int:
    """Bytes, from a number of them or text such as "2GB" or "512 MiB".

    >>> parse_memory("1.5GB"), parse_memory("2 KiB")
    (1500000000, 2048)
    """
    size = math.nan
    if isinstance(memory, int | float) and not isinstance(memory, bool):
        size = memory
    elif found := re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])(i?))?b?", str(memory).strip().lower()):
        number, unit, binary = found.groups("")
        size = float(number) * (1024 if binary else 1000) ** UNITS[unit]
    if not 1 <= size < math.inf:
        raise PolriskError(
            f'memory must be a size such as "2GB" or "500MB", or a number of bytes, not {memory!r}.'
        )
    return int(size)
