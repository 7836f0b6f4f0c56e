"""Everything that reaches the screen passes through here."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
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
    click.echo(_encodable(lines, sys.stdout))


def complain(*lines: str) -> None:
    with status.aside():
        click.echo(_encodable(lines, sys.stderr), err=True)


def _encodable(lines: tuple[str, ...], stream: TextIO | None) -> str:
    text, encoding = "\n".join(map(printable, lines)), getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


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
        text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
        sys.stderr.write(f"\r{text:<{self._width}}\r")
        sys.stderr.flush()
        self._width = len(text)


status = Status()
