"""Simulated paths, as the flags describe them."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import click

from polrisk.cli import options
from polrisk.cli.commands.build import root
from polrisk.cli.options import FILE_KEYWORDS, Flags, given, option, switch
from polrisk.util import progress

if TYPE_CHECKING:
    from polrisk.cli.request import Request
    from polrisk.paths import Paths
    from polrisk.tables.options import FileOptions

KEYWORDS = (
    "state",
    "layout",
    "path",
    "stage",
    "columns",
    "names",
    "weight",
    "root",
    "drop_missing",
    "seed",
)

paths_input = options.section(
    "The paths",
    option(
        "--state",
        "A,B",
        "What is known at a date and matters for the future. Repeats.",
        multiple=True,
        callback=options.name_list,
    ),
    option(
        "--layout",
        "HOW",
        "long, or rows or columns: whichever are the paths.",
        type=click.Choice(["long", "rows", "columns"]),
    ),
    option("--path", "COLUMN", "The paths' labels."),
    option("--stage", "COLUMN", "The stages' labels."),
    option("--columns", "A,B", "A wide table's values.", multiple=True, callback=options.name_list),
    option("--names", "COLUMN", "Make each entry of this column a variable."),
    option("--weight", "COLUMN", "The paths' weights."),
    root,
    switch("--drop-missing", "Leave out paths with gaps."),
    option("--seed", "N", "For the interval's subsamples.  [default: 0]", type=int),
)


def asks_for_paths(flags: Flags) -> bool:
    return any(flags[key] is not None and flags[key] is not False for key in KEYWORDS)


def read_paths(request: Request, file: str) -> Paths:
    from polrisk.build.common import File, as_table
    from polrisk.paths import Paths

    flags = request.flags
    source = File(file, cast("FileOptions", given(flags, FILE_KEYWORDS)))
    keywords = given(flags, [*KEYWORDS, "by"])
    names = [keywords.get(key) for key in ("state", "stage", "columns", "weight")]
    ids = [*flags["by"], *filter(None, [flags["path"], flags["names"]])]
    progress.report("Reading")
    frame = as_table(source, "A set of paths", request.values, *names, ids=ids)
    if not set(request.values) & set(frame.columns):
        # A wide table's variable has no name until --value gives it one.
        keywords["value"] = request.values
    return Paths(frame, **keywords)
