"""The command that writes a page for whoever signs off the number."""

from __future__ import annotations

import datetime
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import options
from polrisk.cli.base import ARGUMENTS, Command
from polrisk.cli.commands.run import MEASURE
from polrisk.cli.options import Flags, given, option
from polrisk.cli.read_paths import asks_for_paths, paths_input, read_paths
from polrisk.cli.request import Request
from polrisk.cli.terminal import say

if TYPE_CHECKING:
    from pathlib import Path

    import polars as pl

    from polrisk.index.table import Table
    from polrisk.paths import Paths

LISTED = 6
"""More files than this share one digest."""


@click.command(cls=Command, short_help="Write a page that explains the capital.")
@options.position("The column to measure. Several are added up. Repeats.", MEASURE)
@options.output("The page, such as report.html.", required=True)
@option(
    "--start", "NODE", "Report from this node on, or from COLUMN=VALUE. Repeats.", multiple=True
)
@option("--unit", "TEXT", 'The values\' unit, such as "$ million".')
@option("--title", "TEXT", "The page's heading.")
@options.tree_input
@paths_input
@click.pass_context
def report(context: click.Context, /, **flags: Any) -> None:
    """Write one page on TREE that opens offline, for whoever must sign off the number.

    It shows the capital, nested against static, the scenarios and values that drive it, and the
    inputs that reproduce it. With --state, or another flag of paths, the file holds simulated
    paths, and the headline has an interval. It needs the extra plot.
    """
    import polrisk.plot  # noqa: F401  A missing extra is named before the work.
    from polrisk.tables.atomic import check_writable
    from polrisk.tables.interrupts import tidy_termination

    request, output = Request(flags), flags["output"]
    measure = request.only_measure()
    if not output.lower().endswith((".html", ".htm")):
        raise click.UsageError(f"The report is a web page. End {output!r} in .html.")
    check_writable(output)
    is_paths = asks_for_paths(flags)
    model: Any = _paths(request) if is_paths else request.read()
    command = shlex.join(["polrisk", "report", *context.meta[ARGUMENTS]])
    inputs = {**_fingerprints(flags), "Command": command}
    keywords = request.options | given(flags, ["unit", "title"])
    rows = model._indexed.roots if is_paths else model._indexed.nodes
    keywords["start"] = _start(rows, flags["start"])
    with tidy_termination():
        model.report(output, request.value, measure, inputs=inputs, **keywords)
    say(f"Wrote {output}")


def _paths(request: Request) -> Paths:
    of_trees = [
        "node",
        "parent",
        "prob",
        "equal_prob",
        "normalize",
        "rename",
        "values",
        "max_nodes",
    ]
    if clashes := [name for name in of_trees if request.flags[name]]:
        raise click.UsageError(f"--{clashes[0].replace('_', '-')} is for a tree, not for paths.")
    return read_paths(request, request.flags["tree"])


def _start(table: Table, texts: Sequence[str]) -> object:
    """A node's id, or a dict of what its row holds, in the types of the columns."""
    if texts and not table.keys:
        raise click.UsageError("For paths, --start picks a book, and needs --by.")
    schema, node = table.schema, table.keys[-1] if table.keys else ""
    wanted = {}
    for text in texts:
        column, sign, entry = text.partition("=")
        if not sign or column not in schema:
            column, entry = node, text
        if column in wanted:
            raise click.UsageError(f"--start gives {column!r} twice.")
        wanted[column] = _typed(entry, schema[column])
    return wanted[node] if list(wanted) == [node] else wanted or None


def _typed(text: str, dtype: pl.DataType) -> object:
    """As a column of that type holds it. Text that it cannot hold stays, and matches no node."""
    import polars as pl

    try:
        if dtype == pl.Boolean:
            return {"true": True, "false": False}.get(text.lower(), text)
        if dtype == pl.Date:
            return datetime.date.fromisoformat(text)
        if dtype == pl.Datetime:
            return datetime.datetime.fromisoformat(text)
        return pl.Series([text]).cast(dtype).item()
    except (ValueError, pl.exceptions.PolarsError):
        return text


def _fingerprints(flags: Flags) -> dict[str, str]:
    from polrisk.tables.locate import locate

    found = {"File": flags["tree"], **_digests("SHA-256", _tree_files(flags))}
    if (values := flags["values"]) is not None:
        found |= {"Values": values, **_digests("Values' SHA-256", locate(values).files)}
    return found


def _tree_files(flags: Flags) -> list[Path]:
    """Those that the tree was read from. For a solver, all of its kind in the folder."""
    from polrisk.readers.solver_formats import SMPS_EXTENSIONS, solver_format
    from polrisk.tables.locate import extension, local_path, locate

    solver, named = solver_format(flags["tree"], flags["format"]), local_path(flags["tree"])
    if solver is None:
        return locate(named).files
    kinds = [".dat"] if solver == "pysp" else [e for some in SMPS_EXTENSIONS.values() for e in some]
    beside = (named if named.is_dir() else named.parent).iterdir()
    return sorted(f for f in beside if f.is_file() and (extension(f) in kinds or f == named))


def _digests(label: str, files: list[Path]) -> dict[str, str]:
    import hashlib

    digests = {}
    for path in files:
        with path.open("rb") as file:
            digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
    if len(files) == 1:
        return {label: digests[files[0]]}
    if len(files) <= LISTED:
        return {f"{label} of {path}": digest for path, digest in digests.items()}
    lines = "".join(f"{digest}\n" for digest in sorted(digests.values()))
    together = hashlib.sha256(lines.encode()).hexdigest()
    return {f"{label} of the sorted digests of {len(files):,} files": together}
