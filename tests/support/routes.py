"""Every way from a tree's file to a Parquet file of its risks, as `route(source, output)`."""

import pytest
from click.testing import CliRunner

import polrisk as pr
from polrisk.cli import main
from polrisk.tables.parquet_append import Original

AVAR_HALF = pr.AVaR(tail=0.5)


def command(*flags):
    def route(source, output):
        arguments = ["run", str(source), "--value", "x", "--measure", "AVaR(tail=0.5)", *flags]
        result = CliRunner().invoke(main, [*arguments, "-o", str(output)])
        assert (result.exit_code, "Warning" in result.output) == (0, False), result.output

    return route


def not_copied(source, output):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Original, "at", lambda _: None)
        pr.run(source, output, "x", AVAR_HALF)


def result(source, **options):
    return pr.read_tree(source).risk("x", AVAR_HALF, **options)


ROUTES = {
    "run": lambda source, output: pr.run(source, output, "x", AVAR_HALF),
    "run, not copied": not_copied,
    "in pieces": lambda source, output: pr.run(source, output, "x", AVAR_HALF, memory=1),
    "command": command(),
    "command in pieces": command("--memory", "1"),
    "write_table": lambda source, output: pr.write_table(result(source), output),
    "sink_parquet": lambda source, output: result(source).sink_parquet(output, row_group_size=2),
    "write_parquet": lambda source, output: result(source).collect().write_parquet(output),
    "native plan": lambda source, output: result(source, engine="polars").sink_parquet(output),
}
