"""Output that appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from polars.exceptions import ComputeError

from polrisk.errors import TreeError
from polrisk.tables.locate import PathLike, is_input_workbook, output_path

DESCRIPTORS = re.compile(r"/dev/fd|/proc/[0-9]+(/task/[0-9]+)?/fd")
"""The folders of a process's open files, to which /dev/stdout leads."""

MOST_LINKS = 40


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path of the same name, which takes the place of `path` if the block succeeds.

    It lies in a hidden folder beside the target, so that the rename is atomic and no glob finds
    a part-written file. A place that cannot be written is refused before the block starts.
    """
    shown = output_path(path)
    with _workplace(shown) as (folder, target):
        temporary = folder / shown.name
        yield temporary
        with reporting_refusal(shown):
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)


def check_writable(path: PathLike) -> None:
    """Refuse what `replacing` would, and leave no trace."""
    with _workplace(output_path(path)):
        pass


@contextlib.contextmanager
def reporting_refusal(shown: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ComputeError) as error:
        # Polars' Parquet writer wraps a full disk in an error of its own.
        if isinstance(error, ComputeError) and "(os error" not in str(error):
            raise
        cause = getattr(error, "strerror", None) or str(error).rpartition("IO error: ")[2]
        is_open = isinstance(error, PermissionError) and os.name == "nt"
        remedy = "Close it if another program has it open." if is_open else "Choose another place."
        raise TreeError(f"Cannot write {str(shown)!r}: {cause}. {remedy}") from error


@contextlib.contextmanager
def _workplace(shown: Path) -> Iterator[tuple[Path, Path]]:
    # Through a link, the file that it points to is replaced and the link stays.
    target = Path(os.path.realpath(shown))
    folder = target.parent / f".polrisk-{os.urandom(6).hex()}.tmp"
    try:
        with reporting_refusal(shown):
            _check_target(target, shown)
            if is_input_workbook(target):
                from polrisk.tables.workbook_guard import check_only_a_table

                check_only_a_table(shown)
            folder.mkdir()
        yield folder, target
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _check_target(target: Path, shown: Path) -> None:
    if _leads_to_a_stream(shown) or _is_being_logged_to(target):
        cause = "it is an open stream, such as standard output. Choose another name"
    elif target.is_symlink():
        cause = "its links go round in a circle. Choose another name"
    elif not target.parent.is_dir():
        folder = target.parent if shown.is_symlink() else shown.parent
        cause = f"there is no folder {str(folder)!r}. Create it first"
    elif target.is_dir():
        cause = "it is a folder. Name a file"
    elif target.exists() and not target.is_file():
        cause = "it is not an ordinary file. Choose another name"
    elif target.exists() and not os.access(target, os.W_OK):
        cause = "it is read-only. Choose another name"
    else:
        return
    raise TreeError(f"Cannot write {str(shown)!r}: {cause}.")


def _leads_to_a_stream(path: Path) -> bool:
    """Such a link resolves to whatever file the stream is directed to, which nobody named."""
    for _ in range(MOST_LINKS):
        if DESCRIPTORS.fullmatch(os.path.realpath(path.parent)):
            return True
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return False


def _is_being_logged_to(target: Path) -> bool:
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(stream := os.fstat(descriptor), target.stat()) and stream.st_size:
                return True
    return False
