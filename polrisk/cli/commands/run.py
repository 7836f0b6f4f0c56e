"""The commands that add columns to a tree."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import options, printouts
from polrisk.cli.base import Command
from polrisk.cli.options import FILE_KEYWORDS, given, option
from polrisk.cli.output import table_at
from polrisk.cli.read_tree import JOIN_KEYWORDS, shape_keywords
from polrisk.cli.request import Request
from polrisk.cli.terminal import say

if TYPE_CHECKING:
    import polars as pl

    from polrisk.cli.summary import Summary
    from polrisk.tree import Tree

VALUE = "The column to measure. More is better."
MEASURE = 'As in Python: "AVaR(tail=0.05)".'


@click.command(cls=Command, short_help="Compute the risk at every node.")
@options.position(f"{VALUE} Repeats.", f"{MEASURE} NAME= before it names its column. Repeats.")
@options.results_file
@options.engine
@option("--memory", "SIZE", "Work through large Parquet files within this, such as 2GB.")
@option("--temp-dir", "FOLDER", "Where --memory keeps its temporary files.")
@options.tree_input
def run(**flags: Any) -> None:
    """Compute the capital that a value needs at every node of TREE.

    A positive risk is money that is needed. Without -o, print the root's and a summary by stage.

    \b
      polrisk run tree.csv --value pnl --measure "AVaR(tail=0.05)" -o risk.csv
    """
    request = Request(flags)
    if flags["memory"] is not None:
        _run_within_memory(request)
    elif flags["temp_dir"] is not None:
        raise click.UsageError("--temp-dir needs --memory.")
    else:
        _deliver(
            request,
            lambda tree: tree.risk(request.value, request.measures, **request.options),
            printouts.of_risk,
        )


@click.command(cls=Command, short_help="Find the worst-case model behind the risk.")
@options.position(VALUE, MEASURE)
@options.results_file
@options.engine
@options.tree_input
def dual(**flags: Any) -> None:
    """Find the worst-case model behind the risk at every node of TREE.

    The new columns are risk, q (the model's probability of the step into the node), density,
    step_penalty and penalty. The measure must be convex.
    """
    request = Request(flags)
    value, measure = request.only_value(), request.only_measure()
    _deliver(request, lambda tree: tree.dual(value, measure, **request.options), printouts.of_dual)


@click.command(cls=Command, short_help="Show where a static measure contradicts itself.")
@options.position(VALUE, 'As in Python: "Static(AVaR(tail=0.05))".')
@option("--steps", "N", "How far to look ahead.  [default: 1]", type=int, default=1)
@options.results_file
@options.tree_input
def consistency(steps: int, **flags: Any) -> None:
    """Show where a measure contradicts itself over time on TREE.

    The new columns are risk, recursive_risk (the risk of the capital that will be asked for
    next), their gap and weakly_consistent. A nested measure has no gaps: try Static(...).
    """
    request = Request(flags)
    value, measure = request.only_value(), request.only_measure()
    _deliver(
        request,
        lambda tree: tree.consistency(value, measure, steps=steps, **request.options),
        printouts.of_consistency,
    )


@click.command(cls=Command, short_help="Split the risk of a sum among its parts.")
@options.position("A part of the sum. More is better. Repeats.", MEASURE)
@options.results_file
@options.engine
@options.tree_input
def contributions(**flags: Any) -> None:
    """Split the risk of a sum of values among them, at every node of TREE.

    The new columns are risk, a VALUE_contribution for each, and penalty. The contributions less
    the penalty add up to the risk.
    """
    request = Request(flags)
    measure = request.only_measure()
    _deliver(
        request,
        lambda tree: tree.contributions(request.values, measure, **request.options),
        printouts.of_contributions,
    )


def _deliver(
    request: Request,
    compute: Callable[[Tree], pl.LazyFrame],
    account: Callable[[Request, Summary], list[str]],
) -> None:
    """Write the results, or else print their `account`."""
    if request.flags["output"] is not None:
        request.write(compute)
        return
    from polrisk.cli.summary import Summary, outline

    tree = request.read()
    say(outline(tree), *account(request, Summary(tree, compute(tree))))


def _run_within_memory(request: Request) -> None:
    from polrisk.runner import run

    flags, keywords = request.flags, dict(request.options)
    if flags["output"] is None:
        raise click.UsageError("--memory needs -o FILE.")
    joins = [f"values_{keyword}" for keyword in JOIN_KEYWORDS]
    clashes = [*given(flags, ["values", *joins, "rename", "max_nodes", "time", "core"])]
    if clashes := clashes + ["engine polars"] * (keywords.pop("engine", None) == "polars"):
        raise click.UsageError(f"--memory does not work with --{clashes[0].replace('_', '-')}.")
    keywords |= shape_keywords(flags) | given(flags, ["memory", "temp_dir", *FILE_KEYWORDS])
    with table_at(flags["output"]) as path:
        run(flags["tree"], path, request.value, request.measures, **keywords)
