"""`paths.plot`."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np

from polrisk.errors import PolriskError, TreeError, warn
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.paths import PathMethods
from polrisk.plot import style
from polrisk.plot.fan_chart import coverage, fan_of
from polrisk.plot.figures import Values, one_column
from polrisk.plot.formatting import plain
from polrisk.plot.path_study import BookView, PathStudy
from polrisk.plot.style import AMOUNT, Wording, layer, tip
from polrisk.regression.sweep import Stage, backward
from polrisk.util.arrays import Column, Floats, name_of
from polrisk.util.columns import as_numbers

DOTS, GROUPS = 1200, 30


class PathPlots:
    """Altair charts of paths. Calling it draws `fan`.

    The arguments are those of `Tree.plot`, but `start` picks a book, and defaults to the first.
    """

    def __init__(self, paths: PathMethods) -> None:
        self._paths = paths

    def __repr__(self) -> str:
        return "<Plots: call it, or fan, fit>"

    def __call__(
        self, value: Values, measure: Measure | None = None, **options: Any
    ) -> alt.LayerChart:
        return self.fan(value, measure, **options)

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
            study = PathStudy.of(self._paths, value, measure, loss, flows, discount, start)
            for reason in study.swept[2]:
                warn(reason)
            return risk_fan(study, wording)
        view, column = BookView.of(self._paths._indexed, start), one_column(value)
        values, name = as_numbers(view.paths.table.evaluate(column), column), name_of(column)
        return path_fan(view, values, wording, name, f"Percentiles of {name}", [])

    def fit(
        self,
        value: Values,
        measure: Measure,
        *,
        stage: Any = None,
        x: Column | None = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """The regression at one `stage`, by default halfway: the paths' outcomes, their fitted
        mean, and the risk.

        They are drawn against the column `x`. That defaults to the state if it is one number, and
        otherwise to the fitted mean.
        """
        study = PathStudy.of(self._paths, value, measure, loss, flows, discount, start)
        return fit_chart(study, Wording(unit, title), stage, x)


def path_fan(
    view: BookView, values: Floats, wording: Wording, what: str, title: str, notes: list[str]
) -> alt.LayerChart:
    table = view.fan(values)
    said = [*notes, "Bands are percentiles across paths.", coverage(table["prob"]), view.note]
    return fan_of(table, (view.numbers[0], view.numbers[-1]), wording, what, title, said)


def risk_fan(study: PathStudy, wording: Wording) -> alt.LayerChart:
    risk, _, doubts = study.swept
    notes = [study.terms, *(f"In doubt: {reason.partition(':')[0]}." for reason in doubts)]
    return path_fan(study.view, risk, wording, "Risk", f"Risk of {study.name} by stage", notes)


def fit_chart(
    study: PathStudy, wording: Wording, label: Any = None, x: Column | None = None
) -> alt.LayerChart:
    depth = _depth(study.view, label)
    stage, risk = _fitted(study, depth)
    problem, rows, states = stage.problem, stage.rows, stage.problem.states
    outcome, mean = (
        problem.with_flows(rows, later * problem.discounts(rows))
        for later in (stage.later, stage.each(lambda step: step.fit.mean))
    )
    is_curve = len(states.names) == 1 and len(stage.groups) == 1 and x in (None, *states.names)
    if x is not None:
        along, what = as_numbers(study.view.paths.table.evaluate(x), x)[rows], name_of(x)
    elif len(states.names) == 1:
        along, what = stage.x[0], states.names[0]
    else:
        along, what = mean, wording.measured("Fitted mean")
    order = np.argsort(along, kind="stable")[: np.isfinite(along).sum()]
    if not len(order):
        raise TreeError(f"There is nothing to draw: {what!r} has no value at that stage.")
    some = order[np.unique(np.linspace(0, len(order) - 1, DOTS).astype(np.intp))]
    groups = [group for group in np.array_split(order, GROUPS) if len(group)]
    means = [[np.average(v[g], weights=stage.weight[g]) for g in groups] for v in (along, outcome)]
    series: dict[str, tuple[Any, ...]] = {
        "One path, a step later": (style.GREY, along[some], outcome[some]),
        "Fitted mean": (style.BLUE, along[some], mean[some]),
        "Risk": (style.VERMILION, along[some], risk[some]),
        "Mean of a group of paths": (style.INK, *means),
    }
    color = style.series_color("series", {name: drawn[0] for name, drawn in series.items()})
    free = alt.Scale(zero=False, nice=False, padding=8)
    encoding: dict[str, Any] = {
        "x": alt.X("x:Q", axis=style.axis(plain(what, 60), grid=False), scale=free),
        "y": alt.Y("y:Q", axis=style.axis(wording.measured("Loss")), scale=free),
    }
    layers = []
    for place, (name, (_, xs, ys)) in enumerate(series.items()):
        chart = layer({"x": xs, "y": ys, "series": [name] * len(xs)})
        chart = chart.encode(color=color.legend(None) if place < 3 else color, **encoding)
        if place == 3:
            tips = [tip("x", plain(what, 60), AMOUNT), tip("y", "Mean loss", AMOUNT)]
            layers.append(chart.mark_circle(size=22, opacity=1).encode(tooltip=tips))
        elif place and is_curve and not problem.flows:
            layers.append(chart.mark_line(strokeWidth=2.5, aria=False))
        else:
            layers.append(chart.mark_circle(size=12, opacity=0.8 if place else 0.5, aria=False))
    notes = [study.terms, "Where the fit is good, the groups' means lie on it.", study.view.note]
    return wording.finish(layers, f"The fit at stage {study.view.book.stages[depth]}", notes)


def _depth(view: BookView, label: Any) -> int:
    steps = len(view.book.sample.rows) - 1
    stepping: list[Any] = view.book.stages.head(steps).to_list()
    if not steps:
        raise PolriskError("The paths have one stage, so nothing is fitted.")
    if label is None:
        return steps // 2
    if label not in stepping:
        raise PolriskError(
            f"stage must be one that takes a step, from {stepping[0]!r} to {stepping[-1]!r}, "
            f"not {label!r}."
        )
    return stepping.index(label)


def _fitted(study: PathStudy, depth: int) -> tuple[Stage, Floats]:
    sweep = backward(study.valuation.problem, study.view.book.sample)
    _, stage, risk, _ = next(found for found in sweep if found.depth == depth)
    assert stage is not None
    return stage, risk
