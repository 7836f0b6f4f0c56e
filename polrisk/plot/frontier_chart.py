"""The efficient frontier."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np

from polrisk.decisions.bounds import Bounds
from polrisk.decisions.weights import Optimizer, Optimum
from polrisk.errors import PolriskError
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.optimize import OptimizeMethods
from polrisk.plot.figures import Study
from polrisk.plot.formatting import amount, plain
from polrisk.plot.style import AMOUNT, BLUE, VERMILION, Wording, axis, layer, tip
from polrisk.util.arrays import Column

POINTS = 21
TIPS = 12
"""The most weights in a tooltip: those that are largest somewhere."""


class FrontierPlots:
    _scenarios: Any

    def frontier(
        self,
        values: Sequence[Column],
        measure: Measure,
        *,
        base: Column | None = None,
        bounds: Bounds = None,
        budget: float | None = None,
        min_expectation: float | Sequence[float] | None = None,
        max_expectation: float | Sequence[float] | None = None,
        constraints: Any = None,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
    ) -> alt.LayerChart:
        """The least risk for each expectation, with the arguments of `optimize`.

        Without targets, it runs from the least risk to the best expectation that the weights
        allow. `start` picks a root of a forest.
        """
        scenarios: OptimizeMethods = self._scenarios
        options = (base, bounds, budget, constraints, None, loss, flows, discount)
        names, optimizer = scenarios._optimizer(values, measure, *options)
        study = Study.of(scenarios, values, measure, loss, flows, discount, start)
        if study.view.start not in study.view.graph.roots:
            raise PolriskError("Weights are chosen at a root. Give start= one, or take a subtree.")
        search = optimizer(np.array([study.view.start]))
        if min_expectation is None and max_expectation is None:
            found = _whole_frontier(search, loss)
        else:
            ranges = scenarios._ranges(min_expectation, max_expectation, loss, 1)
            found = [search.solve(*ends) for ends in ranges]
        points = Optimum(*map(np.concatenate, zip(*found, strict=True)))
        return _chart(points, names, loss, Wording(unit, title), [study.terms, study.view.note])


def _whole_frontier(search: Optimizer, loss: bool) -> list[Optimum]:
    safest, best = search.solve(-np.inf, np.inf), search.extreme_expectation(0, -1 if loss else 1)
    if np.isinf(best):
        keyword = "max_expectation" if loss else "min_expectation"
        raise PolriskError(
            f"The frontier has no end, as the weights allow any expectation. Give bounds=, or the "
            f"points to draw as a list in {keyword}=."
        )
    targets = np.linspace(safest.expectation[0], best, POINTS)[1:].tolist()
    ranges = [(-np.inf, target) if loss else (target, np.inf) for target in targets]
    return [safest, *(search.solve(*ends) for ends in ranges)]


def _chart(
    points: Optimum, names: Sequence[str], loss: bool, wording: Wording, notes: Sequence[str]
) -> alt.LayerChart:
    shown = np.sort(np.argsort(-np.abs(points.weights).max(axis=0), kind="stable")[:TIPS])
    rows = {"risk": points.risk, "expectation": points.expectation}
    rows |= {f"weight{place}": points.weights[:, place] for place in shown}
    mean, free = "Expected cost" if loss else "Expectation", alt.Scale(zero=False, padding=12)
    place = (
        alt.X("risk:Q", axis=axis(wording.measured("Risk")), scale=free),
        alt.Y("expectation:Q", axis=axis(wording.measured(mean)), scale=free),
    )
    tips = [tip("risk", "Risk", AMOUNT), tip("expectation", mean, AMOUNT)]
    tips += [tip(f"weight{j}", f"Weight of {plain(names[j], 40)}", ",.4~r") for j in shown]
    safest = int(points.risk.argmin())
    least = layer({name: column[[safest]] for name, column in rows.items()})
    layers = [
        layer(rows).mark_line(color=BLUE).encode(*place, order="expectation:Q"),
        layer(rows).mark_circle(color=BLUE, size=45, opacity=1).encode(*place, tooltip=tips),
        least.mark_circle(color=VERMILION, size=110, opacity=1).encode(*place, tooltip=tips),
    ]
    finding = (
        f"The least risk shown is {amount(points.risk[safest])}, at an {mean.lower()} of "
        f"{amount(points.expectation[safest])}. No gap exceeds {points.gap.max():.1g}."
    )
    return wording.finish(layers, "Efficient frontier", [*notes, finding])
