"""How scenarios end, and the picture of that under both models."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import altair as alt
import numpy as np
import polars as pl

from polrisk.analysis.acceptance import reads_path
from polrisk.analysis.scenario_losses import ending_share, scenario_losses
from polrisk.errors import TreeError
from polrisk.plot import style
from polrisk.plot.fan_chart import quantiles
from polrisk.plot.figures import Study
from polrisk.plot.formatting import amount
from polrisk.plot.style import AMOUNT, PROBABILITY, Wording, layer, tip
from polrisk.util.arrays import Floats, Ints

ATOMS, BINS = 24, 40
"""Up to `ATOMS` different outcomes get a bar each. More are put into about `BINS` bins."""

FAR = 0.0005
"""The mass at each end that may be folded into the outer bin."""


class Endings(NamedTuple):
    """The nodes where scenarios end, each with its scenario's loss discounted to the start."""

    rows: Ints
    loss: Floats
    prob: Floats
    worst: Floats | None


def endings_of(study: Study) -> Endings:
    view, graph = study.view, study.view.graph
    prob, worst = view.prob * graph.is_leaf, study.worst
    if worst is not None:
        worst = worst * ending_share(graph, study.measure, study.dual.q)
    rows = np.flatnonzero(prob > 0 if worst is None else (prob > 0) | (worst > 0))
    # Branches of probability zero may hold anything.
    with np.errstate(all="ignore"):
        loss = _losses(study)[rows]
    return Endings(rows, loss, prob[rows], None if worst is None else worst[rows])


def _losses(study: Study) -> Floats:
    view, graph, position = study.view, study.view.graph, study.position
    if not (position.flows or position.is_discounted):
        return position.losses(view.indexed)
    depth, first = graph.depth, int(graph.depth[view.start])
    if graph.is_tree:
        return scenario_losses(view.indexed, position, view.spread, first)
    skips = (depth[graph.edge_child] - depth[graph.edge_parent])[view.inside[graph.edge_parent]] > 1
    if position.flows or skips.any() or not isinstance(position.discount, float):
        raise TreeError(
            "With these cash flows or discounts an outcome depends on the path to a node, and "
            "a lattice merges paths. Unroll it with to_tree() first."
        )
    return position.losses(view.indexed) * position.discount ** np.maximum(depth - first, 0)


def distribution_chart(study: Study, wording: Wording) -> alt.LayerChart:
    endings, first = endings_of(study), study.parts[0]
    sign = 1.0 if first.loss else -1.0
    outcome, models = sign * endings.loss + 0.0, {style.REFERENCE: endings.prob}
    if endings.worst is not None:
        models[style.WORST] = endings.worst
    mean = sign * study.expected_loss
    marks = {f"Mean: {amount(mean)}": mean, _capital_label(study): sign * study.capital}
    bars, binned = _bars(outcome, models, list(marks.values()))
    what = "cost" if first.loss else "payoff"
    what = f"total {what}" if first.flows else what
    what = f"discounted {what}" if first.is_discounted else what
    x_axis = style.axis(wording.measured(what.capitalize()), grid=False, tickCount=10)
    x_scale = alt.Scale(zero=False, nice=False, padding=12)
    colors = dict(zip(models, [style.BLUE, style.VERMILION], strict=False))
    drawn = (
        layer(bars)
        .mark_rect()
        .encode(
            x=alt.X("left:Q", axis=x_axis, scale=x_scale),
            x2="right:Q",
            y=alt.Y("prob:Q", axis=style.axis("Probability", format="~%", tickCount=6)),
            y2=alt.datum(0),
            color=style.series_color("model", colors, symbolType="square"),
            tooltip=[
                tip("model", "Model"),
                tip("outcome", "Outcome"),
                tip("prob", "Probability", PROBABILITY),
            ],
        )
    )
    layers: list[Any] = [drawn]
    for line, (label, at) in enumerate(marks.items()):
        mark = layer({"at": [at], "label": [label]}).encode(
            x=alt.X("at:Q", axis=x_axis, scale=x_scale)
        )
        top = -6 - 14 * line
        rule = mark.mark_rule(color=style.INK, strokeDash=[1, 0] if line else [4, 3])
        # Each label points away from the other's rule.
        leftwards = at < max(marks.values())
        text = mark.mark_text(
            align="right" if leftwards else "left",
            dx=-4 if leftwards else 4,
            color=style.INK,
            aria=False,
        )
        layers += [
            rule.encode(
                y=alt.value(top - 6),
                y2=alt.value(style.HEIGHT),
                tooltip=[tip("at", "Outcome", AMOUNT)],
            ),
            text.encode(y=alt.value(top), text="label:N"),
        ]
    notes = [study.terms, _reading(study), binned, study.view.note]
    return wording.finish(layers, f"Outcomes of {study.name}", notes)


def _capital_label(study: Study) -> str:
    if study.parts[0].loss:
        return f"Capital: {amount(study.capital)}"
    if study.capital > 0:
        return f"Capital covers a loss of {amount(study.capital)}"
    return f"Risk-adjusted payoff: {amount(-study.capital)}"


def _reading(study: Study) -> str:
    if study.why_no_dual:
        return study.why_no_dual
    penalty = float(study.dual.penalty[study.view.start])
    less = f", less a penalty of {amount(penalty)}" if penalty else ""
    early = " That model may end a scenario early." if reads_path(study.measure) else ""
    return f"The capital is the mean loss in the worst-case model{less}.{early}"


def _bars(
    outcome: Floats, models: dict[str, Floats], marks: list[float]
) -> tuple[pl.DataFrame, str]:
    """Each model's bars side by side, and what to say about the bins."""
    centres, note = np.unique(outcome), ""
    span = float(np.ptp([centres[0], centres[-1], *marks])) or abs(centres[0]) or 1.0
    # Outcomes that differ by rounding are one.
    centres = centres[np.diff(centres, prepend=-np.inf) > 1e-9 * span]
    if len(centres) <= ATOMS and np.diff(centres).min(initial=span) >= span / 100:
        width = min(0.8 * np.diff(centres).min(initial=span), span / 20)
        slot = np.searchsorted(centres, outcome, side="right") - 1
        names = [amount(centre, 7) for centre in centres]
    else:
        ends = [quantiles(outcome, mass, [FAR, 1 - FAR]) for mass in models.values()]
        low, high = np.min(ends), np.max(ends)
        step = _round_step((high - low or span) / BINS)
        edges = step * np.arange(np.floor(low / step), np.floor(high / step) + 2)
        slot = np.searchsorted(edges[1:-1], outcome, side="right")
        names = [f"{amount(a, 7)} to {amount(b, 7)}" for a, b in pairwise(edges)]
        note = f"{len(outcome):,} scenarios are summarised in bins of {amount(step)}."
        if outcome.min() < edges[0] or outcome.max() > edges[-1]:
            extremes = f"{amount(outcome.min())} and {amount(outcome.max())}"
            note += f" The outer bins also hold the far tails, out to {extremes}."
            names[0], names[-1] = f"below {amount(edges[1], 7)}", f"from {amount(edges[-2], 7)}"
        centres, width = edges[:-1] + step / 2, 0.86 * step
    bars = []
    for place, (model, mass) in enumerate(models.items()):
        left = centres + width * (place / len(models) - 0.5)
        bar = {"model": model, "outcome": names, "left": left, "right": left + width / len(models)}
        bars.append(pl.DataFrame(bar | {"prob": np.bincount(slot, mass, len(centres))}))
    return pl.concat(bars).filter(pl.col("prob") > 0), note


def _round_step(least: float) -> float:
    power = 10.0 ** np.floor(np.log10(least))
    return float(next(size * power for size in (1, 2, 2.5, 5, 10) if size * power >= least))
