"""The command that lists the measures, from their own classes."""

from __future__ import annotations

import inspect

import click

import polrisk as pr
from polrisk.cli.base import Command
from polrisk.cli.terminal import say
from polrisk.cli.text_layout import paragraph

NOTES = (
    "L is the loss. Where there is a tail=, confidence= may be given instead: it is 1 - tail. "
    "A parameter is a number, a list by stage, or a column's name in quotes. A function is a "
    "lambda, such as lambda u: sqrt(u). For more on one measure: polrisk measures NAME"
)


@click.command(cls=Command, short_help="List the measures, and how to spell them.")
@click.argument("name", required=False)
def measures(name: str | None) -> None:
    """List the measures that --measure takes, or explain the one called NAME."""
    from polrisk.cli.parse_measure import MEASURES, unknown_measure
    from polrisk.measures.base.measure import usage

    if name is not None:
        spelled = {measure.casefold(): measure for measure in MEASURES}.get(name.casefold())
        if spelled is None:
            raise unknown_measure(name)
        cls = getattr(pr, spelled)
        say(usage(cls), *(line for text in _prose(cls) for line in ["", *paragraph(text)]))
        return
    classes = {name: getattr(pr, name) for name in sorted(MEASURES, key=str.casefold)}
    sections: dict[str, list[str]] = {_kind(cls): [] for cls in (pr.AVaR, pr.Composed, pr.Static)}
    for known_as, cls in classes.items():
        entry = [f"  {usage(cls).replace(cls.__name__, known_as, 1)}"]
        text = _prose(cls)[0] if known_as == cls.__name__ else f"Another name for {cls.__name__}."
        sections[_kind(cls)] += entry + paragraph(" " * 6 + text, " " * 6)
    listing = [line for title, lines in sections.items() for line in [title, *lines, ""]]
    say(*listing, *paragraph(NOTES))


def _kind(cls: type) -> str:
    if issubclass(cls, pr.Aggregator):
        return "Measures of the whole path:"
    if issubclass(cls, pr.Generator):
        return "Generators, which are applied at every step:"
    return "Measures of the whole horizon at once, which are not nested:"


def _prose(cls: type) -> list[str]:
    """The paragraphs of a docstring, up to its example in Python."""
    text = (inspect.getdoc(cls) or "").partition(">>>")[0].strip()
    return [" ".join(part.split()) for part in text.split("\n\n")]
