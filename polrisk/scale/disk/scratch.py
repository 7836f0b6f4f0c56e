"""Arrays and mailboxes on disk. Their files have no names, so they go when the process does,
however it ends. They are read rather than mapped, as mapped pages count as resident memory."""

from __future__ import annotations

import contextlib
import struct
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.typing import DTypeLike, NDArray

from polrisk.errors import PolriskError
from polrisk.util.arrays import Ints

HEADER = struct.Struct("qqq")
"""Before each message: where the box's previous one starts, its tag, and its length."""


class Scratch(contextlib.ExitStack):
    """Opens temporary files in a folder, and closes those that are left."""

    def __init__(self, folder: Path | None) -> None:
        super().__init__()
        self._folder = folder or Path(tempfile.gettempdir())

    def open(self) -> IO[bytes]:
        with self.refusing():
            return self.enter_context(tempfile.TemporaryFile(buffering=0, dir=self._folder))

    @contextlib.contextmanager
    def refusing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PolriskError(
                f"Cannot write temporary files in {str(self._folder)!r}: "
                f"{error.strerror or error}. Name another folder with temp_dir=."
            ) from None


class _File:
    def __init__(self, scratch: Scratch) -> None:
        self.scratch, self._file = scratch, scratch.open()

    def close(self) -> None:
        self._file.close()

    def _write(self, offset: int, data: Any) -> None:
        rest = memoryview(data)
        with self.scratch.refusing():
            self._file.seek(offset)
            while rest:
                rest = rest[self._file.write(rest) :]

    def _read(self, offset: int, length: int) -> NDArray[np.uint8]:
        data = np.empty(length, dtype=np.uint8)
        rest = data.data
        self._file.seek(offset)
        while rest:
            if not (count := self._file.readinto(rest)):  # type: ignore[attr-defined]
                raise EOFError("A temporary file is shorter than what was written to it.")
            rest = rest[count:]
        return data


class DiskArray(_File):
    """An entry for each row, read and written in spans. With `width`, an entry is that many."""

    def __init__(self, scratch: Scratch, dtype: DTypeLike, width: int | None = None) -> None:
        super().__init__(scratch)
        self.dtype, self.length = np.dtype(dtype), 0
        self.shape = (-1,) if width is None else (-1, width)
        self.entry_bytes = self.dtype.itemsize * (width or 1)

    def __getitem__(self, span: slice) -> Ints:
        count = min(span.stop, self.length) - span.start
        data = self._read(span.start * self.entry_bytes, count * self.entry_bytes)
        return data.view(self.dtype).reshape(self.shape)

    def __setitem__(self, span: slice, values: Ints) -> None:
        self._write(span.start * self.entry_bytes, _as_bytes(values.astype(self.dtype, copy=False)))
        self.length = max(self.length, span.start + len(values))


class Mail(_File):
    """Numbered boxes of messages. Each box is a linked list in one file, so that neither memory
    nor the number of open files grows with the number of messages."""

    def __init__(self, scratch: Scratch) -> None:
        super().__init__(scratch)
        self._last: dict[int, int] = {}
        self._end = 0

    @property
    def boxes(self) -> list[int]:
        return sorted(self._last)

    def put(self, box: int, data: Any, tag: int = 0) -> None:
        self._write(self._end, HEADER.pack(self._last.get(box, -1), tag, len(data)))
        self._write(self._end + HEADER.size, data)
        self._last[box] = self._end
        self._end += HEADER.size + len(data)

    def get(self, box: int) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """The tags and messages of a box, oldest first."""
        found, start = [], self._last.get(box, -1)
        while start >= 0:
            previous, tag, length = HEADER.unpack(self._read(start, HEADER.size).data)
            found.append((tag, start + HEADER.size, length))
            start = previous
        return ((tag, self._read(offset, length)) for tag, offset, length in reversed(found))


class Exchange(Mail):
    """Rows of tables, sorted into boxes. A box keeps the order in which they were sent."""

    def send(self, rows: pl.DataFrame, boxes: Ints, which: Ints | None = None) -> None:
        """Send each of the `rows`, or those at `which`, to its box."""
        order, parts = grouped(boxes)
        if which is not None or len(parts) > 1:
            rows = rows[order if which is None else which.take(order)]
        for box, part in parts:
            self.put(box, rows[part].write_ipc_stream(None).getvalue())

    def batches(self, box: int, height: int) -> Iterator[pl.DataFrame]:
        """A box's rows, about `height` at a time."""
        held, count = [], 0
        for _, data in self.get(box):
            held.append(pl.read_ipc_stream(data.tobytes()))
            if (count := count + held[-1].height) >= height:
                batch, held, count = pl.concat(held, rechunk=True), [], 0
                yield batch
        if held:
            batch, held = pl.concat(held, rechunk=True), []
            yield batch

    def receive(self, box: int) -> pl.DataFrame | None:
        return next(self.batches(box, 2**63), None)


def grouped(boxes: Ints) -> tuple[Ints, list[tuple[int, slice]]]:
    """The stable order that sorts `boxes`, and each box's part of it."""
    if not len(boxes):
        return boxes, []
    low = int(boxes.min())
    boxes = boxes - low
    sizes = np.bincount(boxes)
    # A stable sort of small keys is a radix sort.
    order = np.argsort(boxes.astype(np.min_scalar_type(len(sizes))), kind="stable")
    ends = np.cumsum(sizes)
    used = np.flatnonzero(sizes).tolist()
    return order, [(box + low, slice(int(ends[box] - sizes[box]), int(ends[box]))) for box in used]


def look_up(
    source: DiskArray,
    window: int,
    spans: list[slice],
    wanted: Callable[[slice], Ints],
    use: Callable[[slice, Ints], None],
) -> None:
    """For each span, `use(span, source[wanted(span)])`, with `window` entries in memory at a time.

    Rows that lie close together are read at once. The others are asked for window by window, so
    the disk is never read at random.
    """
    with contextlib.closing(Mail(source.scratch)) as questions:
        waiting = []
        for number, span in enumerate(spans):
            rows = wanted(span)
            low, high = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
            if high - low <= min(window, 4 * (span.stop - span.start)):
                use(span, source[low:high].take(rows - low, axis=0))
                continue
            waiting.append(number)
            order, parts = grouped(rows // window)
            rows = rows.take(order).astype(np.int64)
            for box, part in parts:
                questions.put(box, _as_bytes((rows[part] - box * window).astype(np.int32)), number)
        with contextlib.closing(Mail(source.scratch)) as answers:
            for box in questions.boxes:
                values = source[box * window : (box + 1) * window]
                for number, data in questions.get(box):
                    answers.put(number, _as_bytes(values.take(data.view(np.int32), axis=0)))
                del values
            for number in waiting:
                data = np.concatenate([data for _, data in answers.get(number)])
                entries = data.view(f"V{source.entry_bytes}")
                placed = np.empty_like(entries)
                placed[grouped(wanted(spans[number]) // window)[0]] = entries
                use(spans[number], placed.view(source.dtype).reshape(source.shape))


def _as_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)
