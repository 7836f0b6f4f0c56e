"""The commands that add columns to a tree."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import options, printouts
from polrisk.cli.base import Command
from polrisk.cli.options import FILE_KEYWORDS, given, option
from polrisk.cli.output import table_at
from polrisk.cli.read_markov import markov_input
from polrisk.cli.read_tree import JOIN_KEYWORDS, shape_keywords
from polrisk.cli.request import Request
from polrisk.cli.terminal import say

if TYPE_CHECKING:
    import polars as pl

    from polrisk.cli.summary import Summary
    from polrisk.measures.base.measure import Measure

VALUE = "The column to measure. More is better."
MEASURE = 'As in Python: "AVaR(tail=0.05)".'


@click.command(cls=Command, short_help="Compute the risk at every node.")
@options.position(f"{VALUE} Repeats.", f"{MEASURE} NAME= before it names its column. Repeats.")
@options.results_file
@options.engine
@option("--memory", "SIZE", "Work through large Parquet files within this, such as 2GB.")
@option("--temp-dir", "FOLDER", "Where --memory keeps its temporary files.")
@options.tree_input
@markov_input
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
@option(
    "--per",
    "ROW",
    "For a lattice or chain: edge or node.  [default: edge]",
    type=click.Choice(["edge", "node"]),
)
@options.engine
@options.tree_input
@markov_input
def dual(**flags: Any) -> None:
    """Find the worst-case model behind the risk at every node of TREE.

    The new columns are risk, q (the model's probability of the step into the node), density,
    step_penalty and penalty. The measure must be convex.
    """
    request = Request(flags)
    value, measure = request.only_value(), request.only_measure()
    keywords = request.options | given(flags, ["per"])
    account = None if request.is_markov else printouts.of_dual
    _deliver(
        request,
        lambda tree: tree.dual(value, measure, **keywords),
        account,
        {"risk": (value, measure)},
    )


@click.command(cls=Command, short_help="Show where a static measure contradicts itself.")
@options.position(VALUE, 'As in Python: "Static(AVaR(tail=0.05))".')
@option("--steps", "N", "How far to look ahead.  [default: 1]", type=int, default=1)
@options.results_file
@options.tree_input
@markov_input
def consistency(steps: int, **flags: Any) -> None:
    """Show where a measure contradicts itself over time on TREE.

    The new columns are risk, recursive_risk (the risk of the capital that will be asked for
    next), their gap and weakly_consistent. A nested measure has no gaps: try Static(...).
    """
    request = Request(flags)
    value, measure = request.only_value(), request.only_measure()
    if request.is_chain:
        raise click.UsageError("This command needs a chain's --start and --horizon.")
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
@markov_input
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
        {"risk": (" + ".join(request.values), measure)},
    )


def _deliver(
    request: Request,
    compute: Callable[[Any], pl.LazyFrame],
    account: Callable[[Request, Summary], list[str]] | None,
    columns: Mapping[str, tuple[Any, Measure]] | None = None,
) -> None:
    """Write the results, or else print their `account`.

    Without one, and for a chain, print their first rows and what the risk `columns` measure.
    """
    if request.flags["output"] is not None:
        request.write(compute)
        return
    from polrisk.cli.markov_printouts import of_rows, outline
    from polrisk.cli.summary import Summary
    from polrisk.methods.risk import risk_columns

    model: Any = request.read_model()
    if account is None or request.is_chain:
        columns = columns or risk_columns(request.value, request.measures)
        legend = {name: request.described(*measured) for name, measured in columns.items()}
        say(outline(model), *of_rows(model, compute(model), legend))
    else:
        say(outline(model), *account(request, Summary(model, compute(model))))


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
