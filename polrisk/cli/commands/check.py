"""The command that lists what is wrong with a tree."""

from __future__ import annotations

import warnings
from typing import Any

import click

from polrisk.cli import options
from polrisk.cli.base import Command
from polrisk.cli.options import POSITION_KEYWORDS
from polrisk.cli.printouts import idle_tail_notes
from polrisk.cli.read_markov import markov_input
from polrisk.cli.request import Request
from polrisk.cli.terminal import say
from polrisk.errors import PolriskError, PolriskWarning, TreeError, warn


@click.command(cls=Command, short_help="List every rule that a tree breaks.")
@options.position(
    "Check this column too. Repeats.", "Check the values under it. Repeats.", required=False
)
@options.switch("--strict", "Count warnings as broken rules.")
@options.tree_input
@markov_input
def check(strict: bool, **flags: Any) -> None:
    """List every rule that TREE breaks, and exit with 1 if there is any.

    Otherwise print its shape by stage. Values are checked once the structure is sound.
    """
    request = Request(flags)
    if not request.values and (request.measures or any(flags[key] for key in POSITION_KEYWORDS)):
        raise click.UsageError("--measure, --loss, --flows and --discount need --value.")
    with warnings.catch_warnings(record=True, action="always", category=PolriskWarning) as caught:
        try:
            tree: Any = request.read_model()
            problems = _problems_of_values(tree, request)
        except TreeError as error:
            problems = error.problems
    for doubt in (str(warning.message) for warning in caught):
        if strict:
            problems.append(doubt)
        else:
            warn(doubt)
    if problems:
        raise TreeError(*dict.fromkeys(problems))
    from polrisk.cli.markov_printouts import outline
    from polrisk.cli.summary import stage_table

    say(f"No rule is broken: {outline(tree)}.")
    if not request.is_chain:
        say("", *stage_table(tree.describe().rename({"depth": "stage"}).to_dict(as_series=False)))
        if request.measures and (notes := idle_tail_notes(request, tree)):
            say(*notes)


def _problems_of_values(tree: Any, request: Request) -> list[str]:
    from polrisk.measures.expectation import Expectation
    from polrisk.util.arrays import as_expr

    problems = []
    # The results are not kept, so they only need a name that no column has.
    name = max(tree._indexed.nodes.schema, key=len) + "_"
    for value in request.values:
        for measure in request.measures.values() or [Expectation()]:
            try:
                tree.risk(value, {name: measure}, **request.options).select(as_expr(name)).collect()
            except PolriskError as error:
                problems += error.problems if isinstance(error, TreeError) else [str(error)]
    return problems
