"""The flags that commands share. Each is spelled as the library's keyword."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import click

from polrisk.cli.base import Option

Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]
Flags: TypeAlias = dict[str, Any]
"""A command's parsed flags, by keyword."""

RESPONSES = click.Choice(["error", "warn", "ignore"])


def option(names: str, metavar: str | None, help: str, **settings: Any) -> Decorator:
    return click.option(*names.split(), cls=Option, metavar=metavar, help=help, **settings)


def switch(names: str, help: str, **settings: Any) -> Decorator:
    return option(names, None, help, is_flag=True, **settings)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def section(title: str, *decorators: Decorator) -> Decorator:
    """Options that the help shows under one title."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        decorated = together(*decorators)(command)
        for parameter in vars(decorated)["__click_params__"][-len(decorators) :]:
            parameter.section = title
        return decorated

    return decorate


def given(flags: Flags, names: Sequence[str], prefix: str = "") -> Flags:
    """Those of `names` that the user set, so that the library's defaults hold for the rest."""
    found = {name: flags[prefix + name] for name in names}
    return {name: value for name, value in found.items() if value is not None and value != ()}


def name_list(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[str] | None:
    """Names between commas, quoted as in CSV where they hold one."""
    try:
        return [name for row in csv.reader(texts, skipinitialspace=True) for name in row] or None
    except csv.Error:
        raise click.BadParameter("give names with commas between them.") from None


def _sheet(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() else text


def _quotient(text: str) -> float:
    above, slash, below = text.partition("/")
    return float(above) / (float(below) if slash else 1)


def _discount(text: str) -> float | list[float] | str:
    """A number, else a list of them, else a column."""
    if re.fullmatch(r"\d+,\d+", text):
        point = text.replace(",", ".")
        raise ValueError(f"{text} is ambiguous. Write {point}, or [{text}] for two steps.")
    if re.fullmatch(r"[\d.,]+ ?%", text):
        raise ValueError("give the factor of one step. For a rate of 3%, that is 1/1.03.")
    entries = text.strip().removeprefix("[").removesuffix("]").split(",")
    try:
        numbers = [_quotient(entry) for entry in entries]
    except (ValueError, ZeroDivisionError):
        return text
    return numbers if len(numbers) > 1 or "[" in text else numbers[0]


FILE_KEYWORDS = ("format", "separator", "decimal", "encoding", "sheet", "header")


def file_options(prefix: str = "--", **settings: Any) -> list[Decorator]:
    rows: list[tuple[str, str, str, Any]] = [
        ("format", "NAME", "Such as csv, xlsx, json, parquet, pysp or smps.", str),
        ("separator", "CHAR", "The character between cells, or tab.", str),
        ("decimal", "CHAR", "The decimal mark: . or ,", str),
        ("encoding", "NAME", "Such as cp1252.", str),
        ("sheet", "NAME", "A workbook's sheet, by name or by number from 1.", _sheet),
        ("header", "N", "The line that names the columns, or 0 if none does.", int),
    ]
    return [option(prefix + name, *texts, type=kind, **settings) for name, *texts, kind in rows]


max_nodes = option("--max-nodes", "N", "The most nodes to expand to.", type=int)
equal_prob = switch("--equal-prob", "Siblings are equally likely: read no probabilities.")
normalize = switch("--normalize", "The probabilities are weights of any size.")
reading = section("Reading the file (detected unless given)", *file_options(), max_nodes)

tree_input = together(
    click.argument("tree"),
    section(
        "The tree",
        option("--node", "COLUMN", "The ids.  [default: node]"),
        option("--parent", "COLUMN", "The parents' ids.  [default: parent]"),
        option("--prob", "COLUMN", "The probabilities.  [default: prob]"),
        equal_prob,
        normalize,
        option("--by", "COLUMN", "What tells independent trees apart. Repeats.", multiple=True),
        option("--rename", "OLD=NEW", "Rename a column once it is read. Repeats.", multiple=True),
    ),
    reading,
    section(
        "SMPS files (found beside the stoch file unless given)",
        option("--time", "FILE", "The time file."),
        option("--core", "FILE", "The core file."),
    ),
    section(
        "Values in a second table",
        option("--values", "FILE", "Join its columns. --values-sheet and so on read it."),
        option("--values-node", "COLUMN", "Its ids, if not called as in the tree."),
        option("--values-columns", "A,B", "Those to take.", multiple=True, callback=name_list),
        option("--values-names", "COLUMN", "Give each entry of this column a column of its own."),
        option(
            "--values-aggregate",
            "HOW",
            "Combine a node's rows: sum or mean.",
            type=click.Choice(["sum", "mean"]),
        ),
        option("--values-missing", "HOW", "Leaves without: error, warn or ignore.", type=RESPONSES),
        option("--values-extra", "HOW", "Values without a node: the same choice.", type=RESPONSES),
        *file_options("--values-", hidden=True),
    ),
)

POSITION_KEYWORDS = ("loss", "flows", "discount")


def position(value: str, measure: str, *, required: bool = True) -> Decorator:
    """What is measured, and how. The arguments are the help of --value and --measure."""
    return together(
        option("--value", "COLUMN", value, multiple=True, required=required),
        option("--measure", "MEASURE", measure, multiple=True, required=required),
        switch("--loss", "The values are costs, so that more is worse."),
        switch("--flows", "They are cash flows at every node, not final values."),
        option(
            "--discount",
            "FACTOR",
            "On each step: a number such as 1/1.03, a list such as 0.9,0.95, or a column.",
            type=_discount,
        ),
    )


def output(help: str, *, required: bool = False) -> Decorator:
    return option("-o --output", "FILE", help, required=required)


TABLE_FILE = "The extension names its format, and - is CSV on standard output."
results_file = output(f"Write every node's results. {TABLE_FILE}")
tree_file = output(f"The tree's file. {TABLE_FILE}", required=True)
engine = option(
    "--engine",
    "NAME",
    "auto, or polars for one native query.  [default: auto]",
    type=click.Choice(["auto", "polars"]),
)
