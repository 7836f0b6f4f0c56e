"""The command that measures simulated paths."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import options
from polrisk.cli.base import Command
from polrisk.cli.commands.run import MEASURE, VALUE
from polrisk.cli.keywords_to_flags import with_flags
from polrisk.cli.options import given, option, switch
from polrisk.cli.output import table_at
from polrisk.cli.read_paths import paths_input, read_paths
from polrisk.cli.request import Request
from polrisk.cli.terminal import complain, say
from polrisk.cli.text_layout import paragraph, table
from polrisk.errors import PolriskWarning, TreeError, warn
from polrisk.util import progress

if TYPE_CHECKING:
    import polars as pl

    from polrisk.paths import Paths

LISTED = 20
"""Books."""


@click.command(cls=Command, short_help="Estimate the risk of simulated paths.")
@options.position(f"{VALUE} Repeats.", f"{MEASURE} NAME= before it names its column. Repeats.")
@options.output(f"Write every row's risk. {options.TABLE_FILE}")
@switch("--margin", "With -o, add best_estimate, margin and required_capital.")
@option("--on", "FILE", "With -o, write this table of stages and states instead.")
@option("--level", "P", "The interval's confidence.  [default: 0.95]", type=float)
@switch("--strict", "Fail if a result is not reliable.")
@click.argument("file")
@option("--by", "COLUMN", "What tells independent books apart. Repeats.", multiple=True)
@paths_input
@options.section("Reading the file (detected unless given)", *options.file_options())
def paths(**flags: Any) -> None:
    """Estimate today's risk of the Monte Carlo paths in FILE, with an interval.

    The risk is fitted to the state, which is what is known at a date and matters for the future.
    It may be left out where the file has one variable.

    \b
      polrisk paths runs.csv --state rate --value claims --loss --flows \\
        --measure "CostOfCapital(VaR(tail=0.005), rate=0.06)"
    """
    request = Request(flags)
    writes = flags["output"] is not None
    for name in ("level",) if writes else ("margin", "on"):
        if flags[name] not in (None, False):
            raise click.UsageError(f"--{name} {'does not work with' if writes else 'needs'} -o.")
    if flags["margin"] and flags["on"]:
        raise click.UsageError("--margin does not work with --on.")
    if writes:
        _write(request)
        return
    model, reliable = read_paths(request, flags["file"]), True
    lines = [repr(model).removeprefix("<Paths: ").removesuffix(">")]
    keywords = request.options | given(flags, ["level"])
    for value in request.values:
        for measure in request.measures.values():
            found = model.estimate(value, measure, **keywords)
            lines += ["", *paragraph(request.described(value, measure))]
            lines += _account(model, found, keywords.get("level", 0.95))
            reliable &= found["reliable"].all()
    say(*lines)
    if flags["strict"] and not reliable:
        complain("Error: an estimate is not reliable.")
        raise click.exceptions.Exit(1)


def _write(request: Request) -> None:
    from polrisk.tables.write import write_table

    flags = request.flags
    one = (request.only_value(), request.only_measure()) if flags["margin"] else None
    with table_at(flags["output"]) as path:
        model = read_paths(request, flags["file"])
        if one is None:
            query = model.risk(request.value, request.measures, on=flags["on"], **request.options)
        else:
            query = model.margin(*one, **request.options)
        with warnings.catch_warnings(
            record=True, action="always", category=PolriskWarning
        ) as caught:
            result = query.collect()
        doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
        if doubts and flags["strict"]:
            raise TreeError(*doubts)
        for doubt in doubts:
            warn(doubt)
        progress.report("Writing")
        write_table(result, path)


def _account(model: Paths, found: pl.DataFrame, level: float) -> list[str]:
    by, shown = model._indexed.roots.keys, found.head(LISTED)
    books = [" / ".join(map(str, key)) for key in shown[by].rows()] if by else []
    figures = ["risk", "low", "high", "standard_error", "expected_loss"]
    columns: dict[str, Any] = {" / ".join(by): books} if by else {}
    columns |= {name: shown[name].to_list() for name in figures}
    columns["reliable"] = ["yes" if reliable else "NO" for reliable in shown["reliable"]]
    lines = ["", *table(columns)]
    if hidden := found.height - shown.height:
        doubted = hidden - found["reliable"].tail(hidden).sum()
        lines.append(f"... and {hidden:,} more, of which {doubted:,} are not reliable")
    lines += ["", f"low and high are the ends of a {100 * level:g}% interval."]
    for place, reason in enumerate(shown["reason"]):
        if reason is not None:
            flagged = with_flags(reason, {"--state", "--root", "--by"})
            lines += [
                "",
                *paragraph(f"Not reliable{f' for {books[place]}' if by else ''}: {flagged}"),
            ]
    return lines
