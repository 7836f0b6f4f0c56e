"""The report on a tree or lattice, for whoever must sign off the capital."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from polrisk.measures.base.measure import Measure, spelled
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.plot.figures import Study, Values, View
from polrisk.plot.formatting import in_step
from polrisk.plot.style import Wording
from polrisk.report.layout import facts_table, page_at, written
from polrisk.report.sections import Sections, heading_of
from polrisk.tables.locate import PathLike
from polrisk.util.html import Html, joined, table, tag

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
    with page_at(output, inputs) as write:
        study = Study.of(tree, value, measure, loss, flows, discount, start)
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
        write(heading_of(study.name, measure, title), sections.headline(), body)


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
    facts = {
        "Scenarios": repr(tree).strip("<>"),
        "Read as": written(shape),
        "Value": " + ".join(spelled(part.value) for part in study.parts),
        "Measure": repr(study.measure),
        "Options": written(options | ({} if start is None else {"start": start})),
        "Capital, unrounded": repr(study.capital),
    }
    return facts_table(given, facts)
