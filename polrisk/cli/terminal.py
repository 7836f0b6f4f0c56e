"""Everything that reaches the screen passes through here."""

from __future__ import annotations

import os
import sys
import textwrap
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

import click

from polrisk.util import progress

DELAY, TICK = 0.7, 0.1
"""Seconds before progress is first shown, and between its updates."""


def printable(text: str) -> str:
    r"""`text` with control characters spelled out, so that it cannot steer a terminal.

    >>> print(printable("a\x1b[2J\n"))
    a\x1b[2J\n
    """
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(*lines: str) -> None:
    """Print results. The work is over by then, so progress ends."""
    status.stop()
    click.echo(_encodable(_fitted(lines, sys.stdout), sys.stdout))


def complain(*lines: str) -> None:
    with status.aside():
        click.echo(_encodable(_fitted(lines, sys.stderr), sys.stderr), err=True)


@contextmanager
def fitting_usage_errors() -> Iterator[None]:
    """Click prints its own errors, after the word "Error"."""
    try:
        yield
    except click.UsageError as error:
        lines = _fitted(f"Error: {error.format_message()}".split("\n"), sys.stderr)
        if columns_of(sys.stderr) is None or type(error).show is not click.UsageError.show:
            raise
        raise click.UsageError("\n".join(lines).removeprefix("Error: "), error.ctx) from None


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """Lines that break only between words. A path that is too long for one stays whole."""
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def columns_of(stream: TextIO | None) -> int | None:
    """The width of a terminal, and None for a file or pipe."""
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80 if stream else None
    except (OSError, ValueError):
        return None


def _encodable(lines: Iterable[str], stream: TextIO | None) -> str:
    text, encoding = "\n".join(map(printable, lines)), getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _fitted(lines: Iterable[str], stream: TextIO | None) -> Iterator[str]:
    """A terminal would break a long line inside a word. In a log, a message stays on one line."""
    width = columns_of(stream)
    for line in map(printable, lines):
        # Runs of spaces line up a table.
        if width is None or len(line) < width or "  " in line.lstrip():
            yield line
        else:
            yield from wrapped(line, max(width - 1, 1), "  ")


class Status:
    """One line of progress on a terminal. Its clock runs even while nothing reports."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stopped = threading.Event()
        self._latest, self._width = ("Working", 0.0), 0

    @contextmanager
    def showing(self) -> Iterator[None]:
        if sys.stderr is None or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            yield
            return
        self._stopped, self._latest = threading.Event(), ("Working", 0.0)
        threading.Thread(target=self._tick, args=[self._stopped], daemon=True).start()
        try:
            with progress.listening(self._hear):
                yield
        finally:
            self.stop()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Clear the line, and keep it clear within the block."""
        with self._lock:
            if self._width:
                self._draw("")
            yield

    def stop(self) -> None:
        with self.aside():
            self._stopped.set()

    def _hear(self, activity: str, done: float) -> None:
        self._latest = activity, done

    def _tick(self, stopped: threading.Event) -> None:
        start = time.monotonic()
        stopped.wait(DELAY)
        while not stopped.wait(TICK):
            activity, done = self._latest
            bar = f" [{'#' * round(20 * done):<20}] {done:4.0%}" if done > 0 else ""
            with self._lock:
                if not stopped.is_set():
                    self._draw(f"{activity}{bar}  {time.monotonic() - start:.0f} s")

    def _draw(self, text: str) -> None:
        # A line that wrapped could not be drawn over.
        text = text[: (columns_of(sys.stderr) or 80) - 1]
        sys.stderr.write(f"\r{text:<{self._width}}\r")
        sys.stderr.flush()
        self._width = len(text)


status = Status()
