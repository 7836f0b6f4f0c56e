"""What every report shares: one page that has no script and loads nothing."""

from __future__ import annotations

import datetime
import platform
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata, resources
from typing import Any

import altair as alt

import polrisk
from polrisk.errors import PolriskError
from polrisk.measures.base.measure import spelled
from polrisk.plot.formatting import JOINER
from polrisk.report.svg import inline_svg
from polrisk.tables.atomic import replacing, reporting_refusal
from polrisk.tables.locate import PathLike, output_path
from polrisk.util import progress
from polrisk.util.html import Html, joined, table, tag

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

Sections = Mapping[str, tuple[str, Html]]
"""By id: a heading, and what stands under it."""


@contextmanager
def page_at(output: PathLike, inputs: object) -> Iterator[Callable[[str, Html, Sections], None]]:
    """A function that writes a title, a headline and sections. A bad path is refused at once."""
    if (path := output_path(output)).suffix.lower() not in (".html", ".htm"):
        raise PolriskError(
            f"The report is a web page, so its name must end in .html, unlike {str(path)!r}. "
            "The call is report(output, value, measure)."
        )
    if not isinstance(inputs, Mapping | None):
        raise PolriskError(f'inputs must be a dict such as {{"Prices": "WTI"}}, not {inputs!r}.')
    with replacing(path) as temporary:

        def write(title: str, headline: Html, sections: Sections) -> None:
            page = _page(title, headline, sections).replace(JOINER, "")
            with reporting_refusal(path):
                # A file's name may hold bytes that are no text.
                temporary.write_text(page, encoding="utf-8", errors="backslashreplace")

        yield write


def tiles(figures: Mapping[str, str]) -> Html:
    cells = (tag("div", tag("small", name), tag("strong", text)) for name, text in figures.items())
    return tag("div", *cells, class_="tiles")


def figure(chart: alt.LayerChart, name: str) -> Html:
    progress.report("Drawing")
    return tag("figure", inline_svg(chart, name))


def absent(reason: str) -> Html:
    return tag("p", reason, class_="absent")


def written(keywords: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={spelled(value)}" for key, value in keywords.items())


def facts_table(given: Mapping[str, str] | None, facts: Mapping[str, str]) -> Html:
    """The caller's inputs, then ours, and what wrote the page when."""
    packages = (f"{name} {metadata.version(name)}" for name in ("polars", "numpy", "scipy"))
    versions = [f"polrisk {polrisk.__version__}", *packages, f"Python {platform.python_version()}"]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    rows = [
        *(given or {}).items(),
        *facts.items(),
        ("Versions", ", ".join(versions)),
        ("Written", now),
    ]
    return table([], ([key, tag("code", text)] for key, text in rows))


def _page(title: str, headline: Html, sections: Sections) -> str:
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'),
        Html('<link rel="icon" href="data:,">'),
        tag("title", title),
        tag(
            "style",
            Html(resources.files("polrisk.report").joinpath("report.css").read_text("utf-8")),
        ),
    )
    links = (joined(tag("a", name, href=f"#{key}"), " ") for key, (name, _) in sections.items())
    body = tag(
        "body",
        tag("header", tag("h1", title), headline, tag("nav", *links)),
        *(tag("section", tag("h2", name), text, id=key) for key, (name, text) in sections.items()),
        tag("div", *(tag("span", line) for line in ("Name", "Date", "Signature")), class_="sign"),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
