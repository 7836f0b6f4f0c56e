"""Output that appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from polars.exceptions import ComputeError

from polrisk.errors import TreeError
from polrisk.tables.locate import PathLike, local_path


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path of the same name, which takes the place of `path` if the block succeeds.

    It lies in a hidden folder beside the target, so that the rename is atomic and no glob finds
    a part-written file. A place that cannot be written is refused before the block starts.
    """
    shown = local_path(path)
    with _workplace(shown) as (folder, target):
        temporary = folder / shown.name
        yield temporary
        with reporting_refusal(shown):
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)


def check_writable(path: PathLike) -> None:
    """Refuse what `replacing` would, and leave no trace."""
    with _workplace(local_path(path)):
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
            folder.mkdir()
        yield folder, target
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _check_target(target: Path, shown: Path) -> None:
    if not target.parent.is_dir():
        cause = f"there is no folder {str(shown.parent)!r}. Create it first"
    elif target.is_dir():
        cause = "it is a folder. Name a file"
    elif target.exists() and not target.is_file():
        cause = "it is not an ordinary file. Choose another name"
    elif target.exists() and not os.access(target, os.W_OK):
        cause = "it is read-only. Choose another name"
    else:
        return
    raise TreeError(f"Cannot write {str(shown)!r}: {cause}.")
