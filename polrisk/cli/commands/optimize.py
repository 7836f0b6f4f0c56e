"""The commands that make the risk least."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import options
from polrisk.cli.base import Command
from polrisk.cli.options import given, option
from polrisk.cli.output import table_at
from polrisk.cli.read_markov import markov_input
from polrisk.cli.request import Request
from polrisk.cli.terminal import say
from polrisk.cli.text_layout import paragraph, table
from polrisk.errors import counted

if TYPE_CHECKING:
    import polars as pl

    from polrisk.lattice import Lattice
    from polrisk.tree import Tree

MEASURE = 'A convex one, as in Python: "AVaR(tail=0.05)".'
BOUNDS = "Such as 0,1 or 0, for no upper bound. NAME= before it bounds one column. Repeats."
ROWS = 40
"""The most that are printed."""


def _numbers(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> list[float] | None:
    try:
        return [float(entry) for text in texts for entry in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("give numbers with commas between them.") from None


def _targets(flag: str, help: str) -> options.Decorator:
    return option(flag, "X,Y", help, multiple=True, callback=_numbers)


@click.command(cls=Command, short_help="Find the fixed weights with the least risk.")
@options.position("A column to weigh. More is better. Repeats.", MEASURE)
@option("--base", "COLUMN", "What is held in any case.")
@option("--bounds", "LOW,HIGH", BOUNDS, multiple=True)
@option("--budget", "X", "The sum of the weights.", type=float)
@_targets("--min-expectation", "The least mean. Several give the efficient frontier.")
@_targets("--max-expectation", "The highest mean, for costs.")
@option(
    "--constraints --constraint",
    "TEXT",
    'A factor for each --value, and <=, >= or = a number: "1,0,2 <= 0.5". Repeats.',
    multiple=True,
)
@option("--tolerance", "X", "The gap to aim for, relative to the amounts held.", type=float)
@options.output(f"Write the weights. {options.TABLE_FILE}")
@options.tree_input
@markov_input
def optimize(**flags: Any) -> None:
    """Find the weights of the values that make the risk at the root of TREE least.

    The result has a VALUE_weight for each, their risk and expectation, and the gap: the most
    that other weights could lower the risk.

    \b
      polrisk optimize tree.csv --value stock --value bond --bounds 0,1 \\
          --budget 1 --measure "AVaR(tail=0.05)"
    """
    request = _request(flags)
    values, measure = list(request.values), request.only_measure()
    keywords = given(flags, ["base", "budget", "min_expectation", "max_expectation", "tolerance"])
    keywords |= request.options | {"bounds": _bounds(flags["bounds"], values)}
    keywords["constraints"] = [_constraint(text) for text in flags["constraints"]]
    request.values += given(flags, ["base"]).values()
    if flags["output"] is not None:
        from polrisk.tables.write import write_table

        with table_at(flags["output"]) as path:
            write_table(_read(request).optimize(values, measure, **keywords), path)
        return
    from polrisk.cli.markov_printouts import outline

    best = (tree := _read(request)).optimize(values, measure, **keywords)
    heading = f"The least {request.described('the weighted sum', measure)}"
    say(outline(tree), *paragraph(heading), "", *_rows(best))


@click.command(cls=Command, short_help="Find the best hedge at every node.")
@options.position("The column to hedge. More is better.", MEASURE)
@option("--prices --price", "COLUMN", "What can be traded. Repeats.", multiple=True, required=True)
@option("--bounds", "LOW,HIGH", f"{BOUNDS} An end may be a column.", multiple=True)
@options.results_file
@options.tree_input
@markov_input
def hedge(**flags: Any) -> None:
    """Find the holdings that make the risk least, at every node of TREE.

    The new columns are a PRICE_units for each, to hold over the node's step, the risk with them,
    and the gap: the most that other holdings could lower it.

    \b
      polrisk hedge tree.csv --value pnl --price spot \\
          --measure "AVaR(tail=0.05)" -o hedge.csv
    """
    request = _request(flags)
    value, measure, prices = request.only_value(), request.only_measure(), list(flags["prices"])
    bounds = _bounds(flags["bounds"], prices)
    request.values += [*prices, *(e for pair in bounds.values() for e in pair if type(e) is str)]

    def compute(tree: Tree | Lattice) -> pl.LazyFrame:
        from polrisk.engine.lazy_result import check_new_names, lazy_result

        # Not within the query, where Ctrl-C would wait for the end of the work.
        output = tree._hedge(value, prices, measure, bounds, **request.options)
        check_new_names(tree._indexed.nodes, output.schema)
        columns = output.compute()
        return lazy_result(tree._indexed.nodes, output._replace(compute=lambda: columns))

    if flags["output"] is not None:
        request.write(compute)
        return
    from polrisk.cli.markov_printouts import outline
    from polrisk.cli.summary import Summary

    summary = Summary(tree := _read(request), compute(tree))
    units = [f"{price}_units" for price in prices]
    say(
        outline(tree),
        *paragraph(f"risk: {request.described(value, measure)}, hedged", "    "),
        *summary.roots([*units, "risk", "gap"]),
        *(line for name in [*units, "risk"] for line in summary.ranges(name)),
    )


def _request(flags: options.Flags) -> Request:
    if (request := Request(flags)).is_chain:
        raise click.UsageError("--chain needs --start and --horizon here, to make it a lattice.")
    return request


def _read(request: Request) -> Any:
    """A tree or a lattice, since `_request` has refused a chain."""
    return request.read_model()


def _bounds(texts: Sequence[str], names: Sequence[str]) -> dict[str, tuple[Any, ...]]:
    """A pair for each name that has one. A named pair overrides the one for all."""
    pairs: dict[str | None, tuple[Any, ...]] = {}
    for text in texts:
        name, equals, pair = text.rpartition("=")
        ends, key = pair.strip("()[] ").split(","), name if equals else None
        if len(ends) != 2 or key in pairs:
            raise click.UsageError(
                f"--bounds takes LOW,HIGH or NAME=LOW,HIGH, once for a column, not {text!r}."
            )
        pairs[key] = tuple(_end(end.strip()) for end in ends)
    common = pairs.pop(None, (None, None))
    return dict.fromkeys(names, common) | {str(name): pair for name, pair in pairs.items()}


def _end(text: str) -> float | str | None:
    try:
        return None if text in ("", "None") else float(text)
    except ValueError:
        return text


def _constraint(text: str) -> Any:
    from scipy.optimize import LinearConstraint

    try:
        left, sense, right = re.split(r"(<=|>=|==?)", text)
        factors, limit = [float(entry) for entry in left.split(",")], float(right)
    except ValueError:
        raise click.UsageError(
            f'--constraint takes factors and a limit, as in "1,0,2 <= 0.5", not {text!r}.'
        ) from None
    ends = {"<=": (-math.inf, limit), ">=": (limit, math.inf)}.get(sense, (limit, limit))
    return LinearConstraint([factors], *ends)


def _rows(best: pl.DataFrame) -> list[str]:
    if len(best) == 1:
        return table({"result": best.columns, "value": best.row(0)}, style=".10g")
    hidden = len(best) - ROWS
    more = [f"... and {counted(hidden, 'more row')}. Write them all with -o."] * (hidden > 0)
    return [*table(best.head(ROWS).to_dict(as_series=False)), *more]
