"""The commands that make a tree's file: from other data, or from another format."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import click

import polrisk as pr
from polrisk.cli import options, read_tree
from polrisk.cli.base import Command, Group
from polrisk.cli.options import FILE_KEYWORDS, Flags, given, option, switch
from polrisk.cli.output import table_at
from polrisk.errors import warn
from polrisk.util import progress

if TYPE_CHECKING:
    from polrisk.tables.options import FileOptions
    from polrisk.tree import Tree


def _branching(_: click.Context, __: click.Parameter, text: str | None) -> int | list[int] | None:
    try:
        counts = [int(entry) for entry in text.strip("[] ").split(",")] if text is not None else []
    except ValueError:
        raise click.BadParameter("give a whole number, or one for each step: 5,3,2.") from None
    return None if text is None else counts if len(counts) > 1 or "[" in text else counts[0]


def _root(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    pairs = [text.rpartition("=") for text in texts]
    try:
        values = {name: float(number) for name, _, number in pairs}
    except ValueError:
        values = {}
    if len(values) < len(texts) or ("" in values and len(values) > 1):
        raise click.BadParameter("give one number, or NAME=NUMBER for each variable.")
    return values.get("", values or None)


table_input = options.together(click.argument("file"), options.tree_file)
root = option(
    "--root", "NUMBER", "The root's value, or NAME=NUMBER for each.", multiple=True, callback=_root
)


@click.group(cls=Group, short_help="Make a tree from paths, a price history or stages.")
def build() -> None:
    """Make a tree with the columns node, parent, prob, stage and your variables."""


@build.command(short_help="From simulated or observed paths.")
@table_input
@option("--branching", "N,N,...", "The most children, for all steps or each.", callback=_branching)
@option(
    "--layout",
    "HOW",
    "long, or rows or columns: whichever are the paths.",
    type=click.Choice(["long", "rows", "columns"]),
)
@option("--path", "COLUMN", "The paths' labels.")
@option("--stage", "COLUMN", "The stages' labels.")
@option("--value", "COLUMN", "A long table's variable, or a wide one's name.", multiple=True)
@option("--columns", "A,B", "A wide table's values.", multiple=True, callback=options.name_list)
@option("--names", "COLUMN", "Make each entry of this column a variable.")
@option("--weight", "COLUMN", "The paths' weights.")
@root
@switch("--drop-missing", "Leave out paths with gaps.")
@option("--seed", "N", "For the clustering.  [default: 0]", type=int)
@options.reading
def paths(**flags: Any) -> None:
    """Make a tree from the paths in FILE, by clustering them stage by stage.

    Without --branching, paths share a node for as long as they are equal. The layout and the
    columns are detected where the table leaves no doubt.
    """
    keywords = "branching layout path stage value columns names weight root drop_missing seed"
    _build(pr.from_paths, flags, given(flags, keywords.split()))


@build.command(short_help="From the returns of a price history.")
@table_input
@option("--steps", "N", "How many steps to look ahead.", type=int)
@option(
    "--branching", "N,N,...", "Moves, for all steps or each.  [default: 3]", callback=_branching
)
@option("--value", "COLUMN", "The prices.")
@option("--date", "COLUMN", "Their order. Repeats, as for year and month.", multiple=True)
@option("--every", "N", "The rows that a step spans.  [default: 1]", type=int)
@option(
    "--returns",
    "HOW",
    "log, or absolute for differences.  [default: log]",
    type=click.Choice(["log", "absolute"]),
)
@option("--start", "NUMBER", "The root's price.  [default: the last]", type=float)
@option("--drift", "NUMBER", "The mean growth in a step.  [default: the history's]", type=float)
@option("--seasons", "HOW", "month, quarter, week, or the rows in a cycle.", type=options._sheet)
@switch("--mean-reversion", "Prices are drawn back to their season's mean.")
@option("--half-life", "STEPS", "How fast.  [default: the history's]", type=float)
@option("--nodes", "FILE", "Make a lattice: its nodes go here, and its edges to -o.")
@switch("--drop-missing", "Leave out the returns from and to a missing price.")
@option("--missing", "NUMBER", "What stands for no price. Repeats.", type=float, multiple=True)
@options.reading
def history(**flags: Any) -> None:
    """Make a tree of future prices from the history in FILE."""
    keywords = "steps branching value date every returns start drift drop_missing missing"
    chosen = given(flags, [*keywords.split(), "seasons", "mean_reversion", "half_life"])
    _build(pr.from_history, flags, chosen | {"lattice": flags["nodes"] is not None})


@build.command(short_help="From the outcomes of independent stages.")
@table_input
@option("--stage", "COLUMN", "The outcome's stage.  [default: stage]")
@option("--prob", "COLUMN", "Its probability.  [default: prob]")
@options.equal_prob
@options.normalize
@option("--value", "COLUMN", "A variable. Repeats.  [default: all others]", multiple=True)
@root
@options.reading
def stages(**flags: Any) -> None:
    """Make a tree of all combinations of outcomes. FILE has a row for each outcome of a stage."""
    keywords = given(flags, ["stage", "value", "root", "normalize"])
    _build(pr.from_stages, flags, keywords | {"prob": read_tree.prob_column(flags)})


@click.command(cls=Command, short_help="Check a tree and write it in another format.")
@options.tree_file
@options.tree_input
def convert(**flags: Any) -> None:
    """Check TREE and write it in another format, with any --values joined.

    Rows, ids and probabilities stay as they are. A root that has no row is given one.
    """
    with table_at(flags["output"]) as path:
        _write(read_tree.read(flags), path)


def _build(builder: Callable[..., Any], flags: Flags, keywords: Flags) -> None:
    from polrisk.build.common import File

    file = File(flags["file"], cast("FileOptions", given(flags, FILE_KEYWORDS)))
    with table_at(flags["output"]) as path:
        progress.report("Reading")
        built = builder(file, max_nodes=flags["max_nodes"], **keywords)
        if keywords.get("lattice"):
            with table_at(flags["nodes"]) as nodes:
                pr.write_table(built.nodes, nodes)
            pr.write_table(built.edges, path)
        else:
            _write(built, path, "root" in flags)


def _write(tree: Tree, path: str, takes_root: bool = False) -> None:
    progress.report("Writing")
    pr.write_table(tree.frame, path)
    if takes_root and tree.frame.row(0).count(None) > 1:
        warn("The root has no value. If these are cash flows, build with --root 0.")
