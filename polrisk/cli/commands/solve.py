"""The command that solves a stochastic programme."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import options
from polrisk.cli.base import INTERRUPTED, Command
from polrisk.cli.options import Flags, given, option, switch
from polrisk.cli.output import table_at
from polrisk.cli.terminal import say
from polrisk.cli.text_layout import table

if TYPE_CHECKING:
    from polrisk.decisions.plans.solution import Solution

KEYWORDS = (
    "relax",
    "consistent",
    "tolerance",
    "time_limit",
    "time",
    "core",
    "normalize",
    "encoding",
)
SHOWN = 15
"""The most decisions that are printed."""


@click.command(cls=Command, short_help="Solve a stochastic programme in SMPS files.")
@click.argument("programme")
@option("--measure", "MEASURE", 'Nested and convex, as in "AVaR(tail=0.05)".', required=True)
@switch("--relax", "Let integer columns take any value.")
@option(
    "--consistent",
    "1|0",
    "Decide best at every node, or only for the root, which is quicker.  [default: 1]",
    type=bool,
)
@option("--tolerance", "SHARE", "The gap to accept.  [default: 1e-7]", type=float)
@option("--time-limit", "SECONDS", "Give up after this long.", type=float)
@options.results_file
@options.section(
    "Reading the files (detected unless given)",
    option("--time", "FILE", "The time file."),
    option("--core", "FILE", "The core file."),
    option("--encoding", "NAME", "Such as cp1252."),
    options.normalize,
)
def solve(**flags: Any) -> None:
    """Find the decisions with the least risk of PROGRAMME's objective.

    PROGRAMME is one of its three SMPS files, or their folder. Print the risk, its gap and the first
    decisions. With -o, write every node's decisions, cost and risk too.

    \b
      polrisk solve farm.sto --measure "MeanAVaR(tail=0.2, avar_weight=0.5)"
    """
    if flags["output"] is None:
        say(*_account(_solved(flags)))
        return
    from polrisk.tables.write import write_table

    with table_at(flags["output"]) as path:
        best = _solved(flags)
        write_table(best.frame, path)
    if flags["output"] == "-":
        click.echo(_account(best)[0], err=True)
    else:
        say(*_account(best))


def _solved(flags: Flags) -> Solution:
    from polrisk.cli.parse_measure import parse_measure
    from polrisk.readers.smps.solve import solve_smps

    measure = parse_measure(flags["measure"])
    try:
        return solve_smps(flags["programme"], measure, **given(flags, KEYWORDS))
    except KeyboardInterrupt:
        # Python's own exit would wait for the solver. This one comes after the tidying up.
        click.get_current_context().call_on_close(lambda: os._exit(INTERRUPTED))
        raise


def _account(best: Solution) -> list[str]:
    root = best.frame.row(0, named=True)
    taken = {name: root[name] for name in best._variables if root[name]}
    lines = [f"The least risk is {best.risk:.10g}, with a gap of {best.gap:.2g}.", ""]
    if not taken:
        return [*lines, "Every decision at the root is 0."]
    names = list(taken)[:SHOWN]
    lines += ["Decisions at the root, other than 0:"]
    lines += table({"column": names, "value": [taken[name] for name in names]}, style=".10g")
    return lines + [f"... and {len(taken) - SHOWN:,} more"] * (len(taken) > SHOWN)
