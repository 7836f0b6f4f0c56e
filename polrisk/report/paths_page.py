"""The report on simulated paths. Its headline says how far to trust the number."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from polrisk.errors import PolriskError
from polrisk.measures.base.measure import Measure, spelled
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.expectation import Expectation
from polrisk.measures.static import Static
from polrisk.methods.paths import PathMethods
from polrisk.plot.figures import Values
from polrisk.plot.formatting import amount, in_step
from polrisk.plot.path_plots import fit_chart, risk_fan
from polrisk.plot.path_study import BookView, PathStudy
from polrisk.plot.style import Wording
from polrisk.regression.contributions import contributions_by_row
from polrisk.regression.estimate import Estimate, estimate_of
from polrisk.regression.sample import row_labels
from polrisk.regression.valuation import Valuation, step_of
from polrisk.report.layout import absent, facts_table, figure, page_at, tiles, written
from polrisk.report.sections import heading_of
from polrisk.tables.locate import PathLike
from polrisk.util.arrays import Floats
from polrisk.util.html import Html, joined, table, tag

LEVEL = 0.95
TABLE_STAGES = 25


def write_report(
    paths: PathMethods,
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
    """See `Paths.report`."""
    with page_at(output, inputs) as write:
        study, books = PathStudy.of(paths, value, measure, loss, flows, discount, start), Html()
        if start is None and len(paths._indexed.books) > 1:
            study, found, books = _largest_book(paths, study)
        else:
            found = estimate_of(study.valuation, 0, LEVEL, paths._seed)
        wording = Wording(unit)
        options = {"loss": loss, "flows": flows, "discount": discount, "seed": paths._seed}
        facts = {
            "Paths": repr(paths).strip("<>"),
            "State": ", ".join(map(spelled, paths._indexed.state)),
            "Value": " + ".join(spelled(part.value) for part in study.parts),
            "Measure": repr(measure),
            "Options": written(options | ({} if start is None else {"start": start})),
            "Risk, unrounded": repr(found.risk),
        }
        sections = {
            "stages": ("By stage", _by_stage(study, wording)),
            "fit": ("The fit", _fit(study, wording)),
            "static": ("Nested against static", _against_static(study, found, paths._seed)),
            **({"shares": ("Contributions", _contributions(study))} if study.parts[1:] else {}),
            **({"books": ("Every book", books)} if books else {}),
            "inputs": ("Inputs and options", facts_table(inputs, facts)),
        }
        write(heading_of(study.name, measure, title), _headline(study, found, unit), sections)


def _headline(study: PathStudy, found: Estimate, unit: str | None) -> Html:
    risk, mean, capital = found.risk, found.expected_loss, study.swept[1]
    names = ["Capital", "Expected loss", "Margin over that"]
    if capital is not None:
        names = ["Value", "Best estimate", "Margin"]
    figures = {names[0]: amount(risk), f"{LEVEL:.0%} interval": _interval(found)}
    figures |= {names[1]: amount(mean), names[2]: amount(risk - mean)}
    if capital is not None and not study.valuation.adds_root[0]:
        figures["Required capital"] = amount(capital[study.view.book.sample.rows[0][0]])
    verdict = tag("p", tag("strong", "No check found a reason to doubt this estimate."))
    if not found.reliable:
        verdict = tag(
            "p", tag("strong", "Do not rely on this number. "), found.reason, class_="doubt"
        )
    return joined(
        tag("p", study.terms, f" Amounts are in {unit}." if unit else "", class_="quiet"),
        tag("p", tag("strong", study.view.note)) if study.view.note else "",
        tiles(figures),
        verdict,
        tag(
            "p",
            f"It comes from {len(study.view.book.sample.weight):,} simulated paths. The interval "
            "allows for their sampling error and for the fit's, but not for a wrong model behind "
            "them. A positive risk or loss is money needed, and a negative one a gain.",
        ),
    )


def _by_stage(study: PathStudy, wording: Wording) -> Html:
    view, (risk, capital, _) = study.view, study.swept
    fan = view.fan(risk, TABLE_STAGES)
    columns = {"5%": fan["p5"], "Median": fan["p50"], "Mean": fan["mean"], "95%": fan["p95"]}
    words = "The risk at a later stage depends on the path, and is in that stage's money."
    if capital is not None:
        mean = view.fan(dataclasses.replace(study, measure=Expectation()).swept[0], TABLE_STAGES)
        columns |= {"Best estimate": mean["mean"], "Margin": fan["mean"] - mean["mean"]}
        columns["Required capital"] = view.fan(capital, TABLE_STAGES)["mean"]
        words += " The last three columns are means over the paths."
    shown = in_step(np.concatenate([*columns.values()]))
    rows = (
        [view.book.stages[depth], f"{count:,}", *(shown(cells[row]) for cells in columns.values())]
        for row, (depth, count) in enumerate(fan.select("depth", "paths").rows())
    )
    picture = figure(risk_fan(study, wording), "fan")
    return joined(tag("p", words), picture, table(["Stage", "Paths", *columns], rows))


def _fit(study: PathStudy, wording: Wording) -> Html:
    if len(study.view.book.sample.rows) < 3:
        return absent("The paths are too short to need a fit.")
    words = (
        "At each stage, the next stage's risk is fitted to the state: its mean, its spread and its "
        "shape. The measure is then applied to that law. This is the stage halfway."
    )
    return joined(tag("p", words), figure(fit_chart(study, wording), "fit"))


def _against_static(study: PathStudy, found: Estimate, seed: int) -> Html:
    measure = study.measure
    try:
        other = measure.generator if isinstance(measure, Static) else Static(measure)  # type: ignore[arg-type]
        compared = estimate_of(Valuation(study.view.paths, study.position, other), 0, LEVEL, seed)
    except PolriskError:
        return absent("This measure has no static form on paths to compare with.")
    words = (
        "A nested measure is applied at each step to the risk of the next stage, so its caution "
        "compounds. A static one looks once at the paths' whole outcomes."
    )
    rows = [(repr(measure), found), (repr(other), compared)]
    return joined(tag("p", words), _estimates("Measure", rows))


def _contributions(study: PathStudy) -> Html:
    if not step_of(study.measure).convex:
        return absent("The measure is not convex, so its risk cannot be split among the values.")
    if study.valuation.adds_root[0]:
        return absent("The paths do not share their first stage, so there is no row for today.")
    risk, shares, _ = contributions_by_row(study.view.paths, study.parts, study.measure)
    today = study.view.book.sample.rows[0][0]
    names = [part.name for part in study.parts] + ["Less the penalty"] * (
        not study.measure.coherent
    )
    figures: Floats = shares[: len(names), today]
    shown = in_step([*figures, risk[today]])
    words = "A value's contribution is its mean loss in the worst-case model of the sum."
    rows = ([name, shown(share)] for name, share in zip(names, figures, strict=True))
    return joined(
        tag("p", words), table(["Value", "Contribution"], rows, ["Sum", shown(risk[today])])
    )


def _largest_book(paths: PathMethods, study: PathStudy) -> tuple[PathStudy, Estimate, Html]:
    indexed = paths._indexed
    valuation, places = Valuation(indexed, study.position, study.measure), range(len(indexed.books))
    found = [estimate_of(valuation, place, LEVEL, paths._seed) for place in places]
    order = sorted(places, key=lambda place: -found[place].risk)
    rows = [(row_labels(indexed.roots, np.array([place]))[0], found[place]) for place in order]
    note = f"Of {len(rows):,} books, this is the one with the largest risk: {rows[0][0]}."
    largest = dataclasses.replace(study, view=BookView(indexed.book(order[0]), note))
    words = tag("p", "Each book is measured on its own, and their risks are not added.")
    return largest, rows[0][1], joined(words, _estimates("Book", rows))


def _estimates(heading: str, rows: list[tuple[str, Estimate]]) -> Html:
    cells = (
        [joined(name, tag("small", one.reason or "")), amount(one.risk), _interval(one)]
        for name, one in rows
    )
    return table([heading, "Risk", f"{LEVEL:.0%} interval"], cells)


def _interval(found: Estimate) -> str:
    if found.low is None or found.high is None:
        return "unknown"
    digits = next(
        (n for n in range(4, 16) if amount(found.low, n - 1) != amount(found.high, n - 1)), 4
    )
    return f"{amount(found.low, digits)} to {amount(found.high, digits)}"
