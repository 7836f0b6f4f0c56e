"""Where a command's table goes."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from polrisk.cli.terminal import say, status
from polrisk.errors import PolriskError


@contextmanager
def table_at(output: str) -> Iterator[str]:
    """The path to write to within the block. A bad one is refused before the work."""
    from polrisk.tables.interrupts import tidy_termination
    from polrisk.tables.write import check_output

    with tidy_termination():
        if output != "-":
            check_output(output)
            yield output
            say(f"Wrote {output}")
            return
        if sys.stdout is None:
            raise PolriskError("Standard output is closed. Give -o a file.")
        import tempfile

        with tempfile.TemporaryDirectory(prefix="polrisk-") as folder:
            yield (path := f"{folder}/table.csv")
            _pass_on(path)


def _pass_on(path: str) -> None:
    status.stop()
    with open(path, "rb") as file:
        if sys.stdout.isatty():
            for line in file:
                say(line.decode("utf-8-sig").removesuffix("\n"))
        else:
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
