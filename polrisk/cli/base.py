"""What every command shares: help in sections, and one plain message for each fault."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from polrisk.cli.keywords_to_flags import with_flags
from polrisk.cli.terminal import complain, fitting_usage_errors, status
from polrisk.errors import PolriskError, PolriskWarning, TreeError

INTERRUPTED = 130
ARGUMENTS = "polrisk.arguments"
"""The key in `Context.meta` of the command's arguments, as they were typed."""


class Option(click.Option):
    def __init__(self, *args: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)

    def invoke(self, ctx: click.Context) -> Any:
        flags = {flag for parameter in self.params for flag in parameter.opts}
        try:
            with _plain_warnings(flags), status.showing():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            complain("Interrupted.")
            ctx.exit(INTERRUPTED)
        except BaseException as error:
            problems = [with_flags(problem, flags) for problem in _problems(error, flags)]
            if not problems:
                raise
        if len(problems) == 1:
            complain(f"Error: {problems[0]}")
        else:
            complain(f"Error: {len(problems)} problems.", *(f"- {one}" for one in problems))
        ctx.exit(1)


class Group(click.Group):
    command_class = Command

    def invoke(self, ctx: click.Context) -> Any:
        with fitting_usage_errors():
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@contextmanager
def _plain_warnings(flags: set[str]) -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := str(message)) not in seen:
            seen.add(text)
            complain(f"Warning: {with_flags(text, flags)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", PolriskWarning)
        warnings.showwarning = show
        yield


def _problems(error: BaseException, flags: set[str]) -> list[str]:
    """What to tell the user. Nothing for a fault of our own, which keeps its traceback."""
    if isinstance(error, TreeError):
        return error.problems
    if isinstance(error, PolriskError | ImportError):
        return [str(error)]
    if isinstance(error, BrokenPipeError):
        return []  # Click ends quietly: the reader has seen enough.
    if isinstance(error, OSError):
        place = f": {error.filename!r}" if error.filename else ""
        return [f"{error.strerror or error}{place}."]
    if isinstance(error, MemoryError):
        return ["There is not enough memory." + " Try --memory." * ("--memory" in flags)]
    polars = sys.modules.get("polars.exceptions")
    if polars and isinstance(error, polars.PolarsError | polars.PanicException):
        cause = str(error).partition("\n")[0]
        return [f"The table could not be processed: {cause}"]
    return []
