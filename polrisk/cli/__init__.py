"""The command. Its modules import the library inside functions, so that --help is instant."""

import click

from polrisk import __version__
from polrisk.cli.base import Group
from polrisk.cli.commands.build import build, convert
from polrisk.cli.commands.check import check
from polrisk.cli.commands.demo import demo
from polrisk.cli.commands.measures import measures
from polrisk.cli.commands.optimize import hedge, optimize
from polrisk.cli.commands.paths import paths
from polrisk.cli.commands.report import report
from polrisk.cli.commands.run import consistency, contributions, dual, run
from polrisk.cli.commands.solve import solve


@click.group(
    "polrisk",
    cls=Group,
    commands=[
        *(demo, run, paths, check, dual, consistency, contributions, optimize, hedge, solve),
        *(report, build, convert, measures),
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="polrisk %(version)s")
def main() -> None:
    """The capital that a position needs at every node of a scenario tree.

    A tree is a table with the columns node, parent and prob, and your values.

    \b
      polrisk demo
      polrisk run tree.csv --value pnl --measure "AVaR(tail=0.05)" -o risk.csv
    """
