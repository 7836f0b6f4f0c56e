"""One page for whoever must sign off the capital. It has no script and loads nothing."""

from __future__ import annotations

import dataclasses
import datetime
import platform
from collections.abc import Mapping
from importlib import metadata, resources
from typing import Any

import numpy as np

import polrisk
from polrisk.errors import PolriskError
from polrisk.measures.base.measure import Measure, spelled
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.plot.figures import Study, Values, View
from polrisk.plot.formatting import JOINER, in_step
from polrisk.plot.style import Wording
from polrisk.report.sections import Sections
from polrisk.tables.atomic import replacing, reporting_refusal
from polrisk.tables.locate import PathLike, output_path
from polrisk.util.html import Html, joined, table, tag

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
LISTED_ROOTS = 500


def write_report(
    tree: Scenarios,
    output: PathLike,
    value: Values,
    measure: Measure,
    *,
    loss: bool = False,
    flows: bool = False,
    discount: Parameter = 1,
    start: Any = None,
    unit: str | None = None,
    title: str | None = None,
    inputs: Mapping[str, str] | None = None,
) -> None:
    """See `Tree.report`."""
    if (path := output_path(output)).suffix.lower() not in (".html", ".htm"):
        raise PolriskError(
            f"The report is a web page, so its name must end in .html, unlike {str(path)!r}. "
            "The call is report(output, value, measure)."
        )
    if not isinstance(inputs, Mapping | None):
        raise PolriskError(f'inputs must be a dict such as {{"Prices": "WTI"}}, not {inputs!r}.')
    study = Study.of(tree, value, measure, loss, flows, discount, start)
    with replacing(path) as temporary:
        forest = Html()
        if start is None and len(study.view.graph.roots) > 1:
            study, forest = _largest_of_forest(study)
        sections = Sections(study, Wording(unit))
        body = {
            "static": ("Nested against static", sections.against_static()),
            "stages": ("By stage", sections.by_stage()),
            "scenarios": ("The scenarios that drive it", sections.scenarios()),
            "contributions": ("Contributions", sections.contributions()),
            **({"roots": ("Every tree", forest)} if forest else {}),
            "inputs": ("Inputs and options", _inputs(tree, study, start, inputs or {})),
        }
        heading = f"Capital for {study.name}" if title is None else title
        page = _page(heading, sections.headline(), body).replace(JOINER, "")
        with reporting_refusal(path):
            # A file's name may hold bytes that are no text.
            temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


def _page(title: str, headline: Html, sections: Mapping[str, tuple[str, Html]]) -> str:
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


def _largest_of_forest(study: Study) -> tuple[Study, Html]:
    """The study of the root that needs most capital, and a table of the roots."""
    indexed, roots = study.view.indexed, np.sort(study.view.graph.roots)
    listed = roots[np.argsort(-study.risk[roots], kind="stable")][:LISTED_ROOTS]
    names = [indexed.labels(row)[0] for row in listed[:, None]]
    note = f"Of {len(roots):,} trees, this is the one that needs most capital: {names[0]}."
    shown = in_step(study.risk[listed])
    rows = ([name, shown(study.risk[row])] for name, row in zip(names, listed, strict=True))
    cut = f" These are the {len(listed)} largest of {len(roots):,}." * (len(listed) < len(roots))
    words = tag("p", "Each tree is measured on its own, and their capitals are not added.", cut)
    largest = dataclasses.replace(study, view=View(indexed, int(listed[0]), note))
    return largest, joined(words, table(["Root", "Capital"], rows))


def _inputs(tree: Scenarios, study: Study, start: Any, given: Mapping[str, str]) -> Html:
    first, shape = study.parts[0], dataclasses.asdict(tree._shape)
    options = {"loss": bool(first.loss), "flows": bool(first.flows), "discount": first.discount}
    packages = (f"{name} {metadata.version(name)}" for name in ("polars", "numpy", "scipy"))
    versions = [f"polrisk {polrisk.__version__}", *packages, f"Python {platform.python_version()}"]

    def written(keywords: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={spelled(value)}" for key, value in keywords.items())

    facts = {
        "Scenarios": repr(tree).strip("<>"),
        "Read as": written(shape),
        "Value": " + ".join(spelled(part.value) for part in study.parts),
        "Measure": repr(study.measure),
        "Options": written(options | ({} if start is None else {"start": start})),
        "Capital, unrounded": repr(study.capital),
        "Versions": ", ".join(versions),
        "Written": datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC"),
    }
    return table([], ([key, tag("code", text)] for key, text in [*given.items(), *facts.items()]))
