"""`tree.plot` and `chain.plot`."""

from __future__ import annotations

from typing import Any

import altair as alt
import polars as pl

from polrisk.engine.markov import (
    check_infinite,
    check_stages,
    fixed_point,
    horizon_of,
    risk_by_stage,
)
from polrisk.errors import MeasureError, PolriskError
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.plot.chain_heatmap import states_chart
from polrisk.plot.consistency_chart import gaps_chart
from polrisk.plot.contributions_chart import contributions_chart
from polrisk.plot.distribution_chart import distribution_chart
from polrisk.plot.fan_chart import fan_chart
from polrisk.plot.figures import Study, Values, View, one_column
from polrisk.plot.formatting import amount, plain
from polrisk.plot.frontier_chart import FrontierPlots
from polrisk.plot.lattice_heatmap import heat_chart
from polrisk.plot.style import Wording
from polrisk.plot.tree_chart import Branches, Paint
from polrisk.util.arrays import Column, name_of


class Plots(FrontierPlots):
    """Altair charts of a tree or lattice. Calling it draws `tree`, or a lattice's `heatmap`.

    `value`, `measure`, `loss`, `flows` and `discount` are as for `risk`, but a list of values
    means their sum. `start` is the node to draw from: an id, or a dict such as {"book": "A"}. In a
    forest it defaults to the first root. `unit` is what amounts are in, such as "$ million".
    """

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios = scenarios

    def __repr__(self) -> str:
        return "<Plots: call it, or tree, fan, distribution, consistency, contributions, heatmap>"

    def __call__(
        self, value: Values | None = None, measure: Measure | None = None, **options: Any
    ) -> alt.LayerChart:
        if self._scenarios._indexed.graph.is_tree:
            return self.tree(value, measure, **options)
        return self.heatmap(value, measure, **options)

    def tree(
        self,
        value: Values | None = None,
        measure: Measure | None = None,
        *,
        color: Column | None = None,
        y: Column | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """The tree, coloured by risk, with the worst-case model if the measure has one.

        `color` colours it by a column instead, as does a `value` without a measure. `y` is a
        column for the nodes' heights. A large tree is summarised, and the subtitle says so.

        >>> chart = pr.example_tree().plot("unhedged", pr.AVaR(tail=0.25), flows=True)
        >>> chart.title.text
        'Risk of unhedged: 31.7'
        """
        self._scenarios._require_paths("The picture of a tree")
        wording = Wording(unit, title)
        if measure is not None:
            study = self._study(value, measure, loss, flows, discount, start)
            return risk_tree(study, wording, color, y)
        view = self._view(loss, flows, discount, start)
        if color is None and value is None:
            return Branches(view, y=y).chart(wording, "Scenario tree", [])
        color = one_column(value if color is None else color)
        paint = Paint.of(view, color, wording.measured(name_of(color)))
        return Branches(view, paint, y=y).chart(wording, f"Scenario tree: {name_of(color)}", [])

    def fan(
        self,
        value: Values,
        measure: Measure | None = None,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """Percentiles of the risk at each stage, or of the column itself without a measure."""
        wording = Wording(unit, title)
        if measure is not None:
            return risk_fan(self._study(value, measure, loss, flows, discount, start), wording)
        view, column = self._view(loss, flows, discount, start), one_column(value)
        name = name_of(column)
        return fan_chart(
            view, view.numbers(column), None, wording, name, f"Percentiles of {name}", []
        )

    def distribution(
        self,
        value: Values,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """The scenarios' discounted outcomes in the reference and the worst-case model."""
        study = self._study(value, measure, loss, flows, discount, start)
        return distribution_chart(study, Wording(unit, title))

    def consistency(
        self,
        value: Values,
        measure: Measure,
        *,
        y: Column | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """The `gap` at each node, for a measure such as `Static(AVaR(tail=0.05))`."""
        study = self._study(value, measure, loss, flows, discount, start)
        return gaps_chart(study, Wording(unit, title), y)

    def contributions(
        self,
        values: Values,
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """Each value's mean contribution to the risk of their sum, stage by stage."""
        study = self._study(values, measure, loss, flows, discount, start)
        return contributions_chart(study, Wording(unit, title))

    def heatmap(
        self,
        value: Values | None = None,
        measure: Measure | None = None,
        *,
        y: Column | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """A cell for each node, at the height of the column `y` if there is one.

        Its colour is the risk; without a measure, the column; without either, the probability.
        """
        wording = Wording(unit, title)
        if measure is not None:
            return risk_heat(self._study(value, measure, loss, flows, discount, start), wording, y)
        view = self._view(loss, flows, discount, start)
        name = "Probability" if value is None else name_of(one_column(value))
        values = view.prob if value is None else view.numbers(one_column(value))
        return heat_chart(view, values, False, None, y, wording, name, f"Heat map: {name}", [])

    def _study(self, value: Values | None, measure: Measure, *options: Any) -> Study:
        if value is None:
            raise PolriskError("A measure needs a value to measure, as in plot('pnl', measure).")
        return Study.of(self._scenarios, value, measure, *options)

    def _view(self, loss: bool, flows: bool, discount: Parameter, start: Any) -> View:
        position = self._scenarios._position(pl.lit(0), loss, flows, discount)
        if position.loss or position.flows or position.is_discounted:
            raise MeasureError(
                "loss, flows and discount need a measure, such as AVaR(tail=0.05). Without one, "
                "the column is drawn as it is."
            )
        return View.of(self._scenarios._indexed, start)


class ChainPlots:
    """Altair charts of a Markov chain. Calling it draws the `heatmap`.

    For the other pictures, use `chain.to_lattice(horizon, start=...).plot`.
    """

    def __init__(self, chain: Scenarios) -> None:
        self._chain = chain

    def heatmap(
        self,
        value: Column,
        measure: Measure,
        *,
        horizon: int | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """The risk of each state at each stage. The arguments are those of `MarkovChain.risk`."""
        chain, nodes = self._chain, self._chain._indexed.nodes
        study = Study.of(chain, one_column(value), measure, loss, flows, discount)
        indexed, job = chain._indexed, (study.position, require_nested(measure, "A Markov chain"))
        if (horizon := horizon_of(indexed, horizon)) is None:
            check_infinite(indexed, *job)
            risk = fixed_point(indexed, *job)[0][None, :]
        else:
            risk = risk_by_stage(indexed, *job, check_stages(indexed, horizon))
        names = [", ".join(map(str, row)) for row in nodes.select(nodes.keys).iter_rows()]
        wording, heading = Wording(unit, title), f"Risk of {study.name} by state"
        return states_chart(names, risk, horizon is not None, wording, heading, [study.terms])

    __call__ = heatmap


def risk_tree(
    study: Study, wording: Wording, color: Column | None = None, y: Column | None = None
) -> alt.LayerChart:
    paint = Paint(pl.Series(study.risk), wording.measured("Risk"), signed=True)
    if color is not None:
        paint = Paint.of(study.view, color, plain(name_of(one_column(color)), 60))
    picture = Branches(study.view, paint, study.risk, study.worst, y)
    return picture.chart(wording, _headline(study, wording), [study.terms, study.why_no_dual])


def risk_fan(study: Study, wording: Wording) -> alt.LayerChart:
    title = f"Risk of {study.name} by stage"
    return fan_chart(study.view, study.risk, study.worst, wording, "Risk", title, [study.terms])


def risk_heat(study: Study, wording: Wording, y: Column | None = None) -> alt.LayerChart:
    title = _headline(study, wording)
    return heat_chart(
        study.view, study.risk, True, study.worst, y, wording, "Risk", title, [study.terms]
    )


def _headline(study: Study, wording: Wording) -> str:
    unit = f" ({wording.unit})" if wording.unit else ""
    return f"Risk of {plain(study.name, 50)}: {amount(study.capital)}{unit}"
