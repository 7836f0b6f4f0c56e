"""From what a user names (a file, a glob, a folder) to local files and their format."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias
from urllib.parse import unquote

from polrisk.errors import TreeError

PathLike: TypeAlias = str | os.PathLike[str]
Format: TypeAlias = Literal["parquet", "ipc", "csv", "xlsx", "json", "jsonl"]

EXTENSIONS: dict[Format, tuple[str, ...]] = {
    "parquet": (".parquet", ".pq", ".parq"),
    "ipc": (".arrow", ".ipc", ".feather", ".arrows"),
    "csv": (".csv", ".tsv", ".tab", ".psv", ".txt"),
    "xlsx": (".xlsx", ".xlsm"),
    "json": (".json",),
    "jsonl": (".jsonl", ".ndjson"),
}
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"

_workbooks: set[str] = set()
"""Those that this process has looked for as input."""


class Located(NamedTuple):
    files: list[Path]
    partitions: list[dict[str, str | None]]
    """For each file, the `key=value` folders between it and the folder that was named."""


def local_path(path: PathLike) -> Path:
    """`path` with `~` expanded. A URL is refused, as polars would otherwise fetch it."""
    if not isinstance(path, str | os.PathLike):
        raise TreeError(f"A file's path is needed, not {type(path).__name__}.")
    text = os.fspath(path)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", text):
        raise TreeError(
            f"{text!r} is a URL, and only local files are read and written. Download it first, "
            "or open it with polars and pass the frame."
        )
    if not text or "\0" in text:
        raise TreeError(f"{text!r} is not a file's name.")
    return Path(os.path.expanduser(text))


def output_path(path: PathLike) -> Path:
    """`local_path` for a file to be written. A `Path` would drop a closing slash."""
    target = local_path(path)
    if os.path.basename(text := os.fspath(path)) in ("", ".", ".."):
        raise TreeError(f"Cannot write {text!r}: that is a folder's name. Name a file.")
    return target


def is_input_workbook(path: Path) -> bool:
    return any(is_same_file(path, book) for book in tuple(_workbooks))


def is_same_file(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return False


def extension(path: Path) -> str:
    """The extension in lower case, looking through `.gz`."""
    return os.path.splitext(path.name.lower().removesuffix(".gz"))[1]


def format_of(path: Path) -> Format | None:
    return next((name for name, known in EXTENSIONS.items() if extension(path) in known), None)


def locate(path: PathLike) -> Located:
    """The files that `path` stands for, in natural order: part-2 before part-10."""
    located = _locate(local_path(path))
    _workbooks.update(os.path.realpath(file) for file in located.files if format_of(file) == "xlsx")
    return located


def _locate(named: Path) -> Located:
    if os.path.isdir(named):
        base, files = named, _tables_under(named)
    elif os.path.exists(named):
        return Located([named], [{}])
    elif glob.has_magic(str(named)):
        fixed = next(place for place, part in enumerate(named.parts) if glob.has_magic(part))
        base = Path(*named.parts[:fixed])
        found = map(Path, glob.glob(str(named), recursive=True))
        files = [file for file in found if file.is_file() and not _is_bookkeeping(file)]
        if not files:
            raise TreeError(f"No file matches {str(named)!r}.")
    else:
        raise TreeError(missing_file(named))
    files.sort(key=_natural)
    return Located(files, [_partition(file.relative_to(base)) for file in files])


def missing_file(path: Path) -> str:
    import difflib

    try:
        close = difflib.get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.75)
    except OSError:
        close = []
    hint = f" Did you mean {str(path.with_name(close[0]))!r}?" if close else ""
    return f"There is no file {str(path)!r}.{hint}"


def _tables_under(folder: Path) -> list[Path]:
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if "=" in name or name[0] not in "._"]
        files += [Path(parent, name) for name in names if not name.startswith((".", "_", "~$"))]
    files = [file for file in files if format_of(file)]
    formats = sorted({str(format_of(file)) for file in files})
    if not files:
        raise TreeError(f"The folder {str(folder)!r} holds no table. Name a file.")
    if len(formats) > 1:
        raise TreeError(
            f"The folder {str(folder)!r} holds several formats: {', '.join(formats)}. Name one "
            f"file, or a pattern such as {str(folder / '**' / ('*' + files[0].suffix))!r}."
        )
    return files


def _is_bookkeeping(file: Path) -> bool:
    """Spark's markers and Excel's lock files."""
    return file.name.startswith("~$") or (file.name.startswith("_") and not format_of(file))


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _partition(relative: Path) -> dict[str, str | None]:
    pairs = (part.split("=", 1) for part in relative.parts[:-1] if "=" in part[1:])
    return {unquote(key): None if value == HIVE_NULL else unquote(value) for key, value in pairs}
