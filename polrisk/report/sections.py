"""The report's findings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polrisk.analysis.acceptance import reads_path
from polrisk.analysis.idle_tails import idle_tails
from polrisk.analysis.margin import margin_of
from polrisk.analysis.risk import risk_of
from polrisk.errors import PolriskError, TreeError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.cost_of_capital import CostOfCapital
from polrisk.measures.multiple_priors import MultiplePriors
from polrisk.measures.path.base import Composition
from polrisk.measures.static import Static
from polrisk.measures.worst_model import WorstModel
from polrisk.plot.consistency_chart import gaps_chart
from polrisk.plot.contributions_chart import contributions_chart, shares_of
from polrisk.plot.distribution_chart import distribution_chart, endings_of
from polrisk.plot.fan_chart import coverage, fan_table, some_stages
from polrisk.plot.figures import Study
from polrisk.plot.formatting import amount, in_step
from polrisk.plot.plots import risk_fan, risk_heat, risk_tree
from polrisk.plot.style import Wording
from polrisk.report.layout import absent, figure, tiles
from polrisk.report.worst_scenarios import drivers
from polrisk.util.html import Html, joined, table, tag

TABLE_STAGES = 25
DIGITS = 6


@dataclass(frozen=True, eq=False)
class Sections:
    study: Study
    wording: Wording

    def headline(self) -> Html:
        study, unit = self.study, self.wording.unit
        indexed, in_unit = study.view.indexed, f" ({unit})" if unit else ""
        if isinstance(study.measure, CostOfCapital):
            needed = margin_of(indexed, study.position, study.measure)["required_capital"]
            figures = {"Value": study.capital, "Best estimate": study.expected_loss}
            figures |= {"Margin": self._margin, "Required capital": needed[study.view.start]}
            value, mean, margin, capital = (amount(one, DIGITS) for one in figures.values())
            verdict = (
                f"The liability is worth {value}{in_unit}: a best estimate of {mean}, and a margin "
                f"of {margin} that pays for its capital. Owners must add {capital} to cover the "
                "next step."
            )
        else:
            figures = {"Capital": study.capital}
            if not isinstance(other := self._counterpart, str):
                kind = "Nested" if isinstance(other.measure, Nested) else "Static"
                figures[f"{kind}, for comparison"] = other.capital
            figures |= {"Expected loss": study.expected_loss, "Margin over that": self._margin}
            size = amount(abs(study.capital), DIGITS) + in_unit
            verdict = (
                f"The position needs {size} of capital to be acceptable."
                if study.capital > 0
                else f"The position needs no capital: it stays acceptable if {size} is taken out."
            )
        signs = (
            " In this report, a positive risk or loss is money needed, and a negative one a gain."
        )
        idle = idle_tails(indexed, study.position, study.measure, study.view.prob > 0)
        return joined(
            tag("p", study.terms, f" Amounts are in {unit}." if unit else "", class_="quiet"),
            tag("p", tag("strong", study.view.note)) if study.view.note else "",
            tiles({name: amount(one, DIGITS) for name, one in figures.items()}),
            tag("p", tag("strong", verdict), signs),
            tag("p", idle, class_="doubt") if idle else "",
        )

    def against_static(self) -> Html:
        if isinstance(other := self._counterpart, str):
            return absent(other)
        is_nested = isinstance(self.study.measure, Nested)
        nested, static = (self.study, other) if is_nested else (other, self.study)
        difference = _difference(nested.capital, static.capital)
        shown = in_step([nested.capital, static.capital, difference])
        rows = [
            [
                joined(
                    kind,
                    " (this report's capital)" * (one is self.study),
                    tag("small", repr(one.measure)),
                ),
                shown(one.capital),
            ]
            for kind, one in {"Nested": nested, "Static": static}.items()
        ]
        steps = max(nested.view.stages) - min(nested.view.stages)
        seen = "whole scenarios" if reads_path(static.measure) else "the final outcomes"
        words = (
            f"The nested measure is applied at each step ({steps:,} here) to the capital that the "
            "next stage will need. So its figures agree over time, and its caution compounds. "
            f"The static one looks once at {seen}. Its figure today may not cover what it will "
            "itself ask for a stage later."
        )
        try:
            picture = figure(gaps_chart(static, self.wording), "gaps")
        except PolriskError as error:
            picture = absent(f"The gaps cannot be shown. {error}")
        total = ["Nested less static", shown(difference)]
        return joined(tag("p", words), table(["Measure", "Capital"], rows, total), picture)

    def by_stage(self) -> Html:
        study = self.study
        stages, thinned = some_stages(study.view, TABLE_STAGES)
        fan = fan_table(study.view, stages, study.risk, study.worst)
        columns = {"least": "Lowest", "p5": "5%", "p50": "Median", "mean": "Mean", "p95": "95%"}
        columns["most"] = "Highest"
        if study.worst is not None:
            columns["worst_mean"] = "Worst-case mean"
        shown = in_step(fan.select("p5", "p95", "mean").to_numpy().ravel())
        rows = (
            [row["stage"], f"{row['nodes']:,}", *(shown(row[column]) for column in columns)]
            for row in fan.iter_rows(named=True)
        )
        words = "The capital needed at a later stage depends on the scenario, and is in that "
        words += "stage's money. "
        if study.position.flows:
            words += "It covers the stage's own cash flow and all later ones. "
        return joined(
            tag("p", words, coverage(fan["prob"]), " ", thinned),
            figure(risk_fan(study, self.wording), "fan"),
            table(["Stage", "Nodes", *columns.values()], rows),
        )

    def scenarios(self) -> Html:
        study = self.study
        draw = risk_tree if study.view.graph.is_tree else risk_heat
        picture = figure(draw(study, self.wording), "nodes")
        try:
            endings = endings_of(study)
        except TreeError as error:
            return joined(picture, absent(f"Single scenarios cannot be listed. {error}"))
        outcomes = figure(distribution_chart(study, self.wording), "outcomes")
        return joined(drivers(study, endings), picture, outcomes)

    def contributions(self) -> Html:
        study, view = self.study, self.study.view
        if len(study.parts) == 1:
            return absent(
                "There is one value, so it bears all of the capital. Give several to split it."
            )
        alone = [risk_of(view.indexed, part, study.measure)[view.start] for part in study.parts]
        shown = in_step([*alone, study.capital])
        rows = [[part.name, shown(risk)] for part, risk in zip(study.parts, alone, strict=True)]
        header, total = ["Value", "Capital on its own"], ["Sum", shown(sum(alone))]
        saved = _difference(sum(alone), study.capital)
        way = f"{amount(abs(saved), DIGITS)} {'less' if saved > 0 else 'more'} than"
        effect = f"Together, the values need {way if saved else 'as much as'} apart."
        if study.why_no_dual:
            why = absent(f"{study.why_no_dual} Without one, the capital cannot be split.")
            return joined(why, table(header, rows, total), tag("p", effect))
        shares = shares_of(study)
        rows += [[name, ""] for name in list(shares)[len(rows) :]]
        for row, share in zip(rows, shares.values(), strict=True):
            row.append(shown(share[view.start]))
        words = "A value's contribution is its mean loss in the worst-case model of the sum. "
        return joined(
            tag("p", words, effect),
            table([*header, "Contribution"], rows, [*total, shown(study.capital)]),
            figure(contributions_chart(study, self.wording), "shares"),
        )

    @property
    def _margin(self) -> float:
        return _difference(self.study.capital, self.study.expected_loss)

    @cached_property
    def _counterpart(self) -> Study | str:
        """The static form of a nested measure or the reverse, or why there is none."""
        measure = self.study.measure
        try:
            if isinstance(measure, Static):
                other = self.study.under(measure.generator)
            elif isinstance(measure, WorstModel):
                other = self.study.under(MultiplePriors(measure.columns, measure.penalties))
            elif isinstance(measure, MultiplePriors):
                other = self.study.under(WorstModel(measure.columns, measure.penalties))
            elif isinstance(measure, Composition) or (
                isinstance(measure, Generator) and not measure._reads_path
            ):
                other = self.study.under(Static(measure))
            else:
                return "This measure has no static form to compare with."
            _ = other.capital
        except PolriskError as error:
            return f"There is nothing to compare with. {error}"
        return other


def _difference(first: float, second: float) -> float:
    """Zero where it is only rounding."""
    return 0.0 if np.isclose(first, second, rtol=1e-12, atol=0) else first - second


def heading_of(name: str, measure: Measure, title: str | None) -> str:
    what = "Value of" if isinstance(measure, CostOfCapital) else "Capital for"
    return f"{what} {name}" if title is None else title
