"""The picture of each value's contribution, stage by stage."""

from __future__ import annotations

from collections.abc import Container

import altair as alt
import numpy as np
import polars as pl

from polrisk.analysis.contributions import contributions_of
from polrisk.analysis.duality import require_convex
from polrisk.plot import style
from polrisk.plot.fan_chart import BAR_STAGES, coverage, some_stages, weighted_mean
from polrisk.plot.figures import Study
from polrisk.plot.formatting import amount, plain
from polrisk.plot.style import AMOUNT, Wording, layer, tip
from polrisk.util.arrays import Floats

PENALTY = "Less the penalty"


def shares_of(study: Study) -> dict[str, Floats]:
    """By node, terms that add up to the risk: one for each part, and minus any penalty."""
    measure = study.measure
    require_convex(measure, "worst-case model to share by")
    dual, shares = contributions_of(study.view.indexed, study.parts, measure)
    terms = {part.name: share for part, share in zip(study.parts, shares, strict=True)}
    return terms if measure.coherent else terms | {_unused(PENALTY, terms): 0.0 - dual.penalty}


def contributions_chart(study: Study, wording: Wording) -> alt.LayerChart:
    view, (stages, thinned) = study.view, some_stages(study.view, BAR_STAGES)

    def by_stage(values: Floats) -> Floats:
        return np.array([weighted_mean(values[rows], view.prob[rows]) for rows in stages.values()])

    terms = [(plain(name, 40), by_stage(values)) for name, values in shares_of(study).items()]
    parts, penalty = terms[: len(study.parts)], terms[len(study.parts) :]
    if len(parts) > len(style.CATEGORIES):
        parts.sort(key=lambda part: -np.nanmax(np.abs(part[1])))
        rest = parts[len(style.CATEGORIES) - 1 :]
        others = f"{len(rest)} others", np.sum([means for _, means in rest], axis=0)
        parts = [*parts[: -len(rest)], others]
    numbers, colors, bars = np.array(list(stages)), dict[str, str](), []
    half = 0.35 * (np.diff(numbers).min() if len(numbers) > 1 else 1)
    above, below = np.zeros(len(numbers)), np.zeros(len(numbers))
    palette = [*style.CATEGORIES[: len(parts)], style.GREY]
    for (name, means), color in zip(parts + penalty, palette, strict=False):
        label = _unused(name, colors)
        colors[label] = color
        base = np.where(means >= 0, above, below)
        above, below = above + np.maximum(means, 0), below + np.minimum(means, 0)
        bar = {"stage": numbers, "left": numbers - half, "right": numbers + half, "part": label}
        bars.append(pl.DataFrame(bar | {"contribution": means, "base": base, "top": base + means}))
    y_axis = style.axis(wording.measured("Contribution to risk"))
    ends = int(numbers[0]), int(numbers[-1]), 1.5 * half
    stacked = (
        layer(pl.concat(bars))
        .mark_rect(stroke="white", strokeWidth=0.5)
        .encode(
            x=style.stage_x("left", *ends),
            x2="right:Q",
            y=alt.Y("base:Q", axis=y_axis),
            y2="top:Q",
            color=style.series_color("part", colors, columns=4, symbolType="square"),
            tooltip=[
                tip("part", "Part"),
                tip("stage", "Stage", ",d"),
                tip("contribution", "Contribution", AMOUNT),
            ],
        )
    )
    total = "Risk of the sum"
    net = layer({"stage": numbers, "risk": by_stage(study.risk), "line": total})
    dots = net.mark_point(shape="diamond", filled=True, size=110, opacity=1, stroke="white").encode(
        x=style.stage_x("stage", *ends),
        y=alt.Y("risk:Q", axis=y_axis),
        color=style.series_color("line", {total: style.INK}),
        tooltip=[tip("stage", "Stage", ",d"), tip("risk", total, AMOUNT)],
    )
    zero = (
        layer({"risk": [0.0]})
        .mark_rule(color=style.MUTED, aria=False)
        .encode(y=alt.Y("risk:Q", axis=y_axis))
    )
    reached = pl.Series([view.prob[rows].sum() for rows in stages.values()])
    notes = [
        study.terms,
        f"The first bar splits the capital of {amount(study.capital)}. Later bars are the split "
        "to be expected at that stage.",
        coverage(reached),
        thinned,
        view.note,
    ]
    return wording.finish([stacked, zero, dots], "Contributions by stage", notes)


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "′"
    return name
