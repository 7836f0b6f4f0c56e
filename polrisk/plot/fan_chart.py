"""The fan of percentiles by stage."""

from __future__ import annotations

from collections.abc import Sequence

import altair as alt
import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.plot import style
from polrisk.plot.figures import View
from polrisk.plot.style import AMOUNT, Wording, layer, tip
from polrisk.util.arrays import Floats, Ints

LEVELS = (1, 5, 25, 50, 75, 95, 99)
BANDS = {(1, 99): "#e1eef7", (5, 95): "#b9d8ec", (25, 75): "#7fb8dc"}
FAN_STAGES, BAR_STAGES = 200, 40


def some_stages(view: View, most: int) -> tuple[dict[int, Ints], str]:
    """At most `most` evenly spaced stages, and what to say about the choice."""
    numbers = list(view.stages)
    if len(numbers) <= most:
        return view.stages, ""
    stride = -(-(len(numbers) - 1) // (most - 1))
    kept = {stage: view.stages[stage] for stage in [*numbers[:-1:stride], numbers[-1]]}
    return kept, f"Summarised: {len(kept)} of {len(numbers):,} stages are shown."


def weighted_mean(values: Floats, mass: Floats) -> float:
    """Over the known values of positive mass; NaN if there are none."""
    known = (mass > 0) & ~np.isnan(values)
    return float(np.average(values[known], weights=mass[known])) if known.any() else np.nan


def quantiles(values: Floats, mass: Floats, levels: Sequence[float]) -> Floats:
    """The least values at which the mass reaches each share in `levels`."""
    order = np.argsort(values)
    reached = np.cumsum(mass[order])
    return values[order[np.searchsorted(reached, np.multiply(levels, reached[-1] * (1 - 1e-12)))]]


def fan_row(values: Floats, mass: Floats) -> dict[str, float]:
    row = {"prob": mass.sum(), "least": values.min(), "most": values.max()}
    levels = quantiles(values, mass, [level / 100 for level in LEVELS])
    row |= {f"p{level}": at for level, at in zip(LEVELS, levels, strict=True)}
    return row | {"mean": weighted_mean(values, mass)}


def fan_table(
    view: View, stages: dict[int, Ints], values: Floats, worst: Floats | None
) -> pl.DataFrame:
    """The law of `values` in each stage, given that a scenario has a node there."""
    table = []
    for stage, everyone in stages.items():
        rows = everyone[(view.prob[everyone] > 0) & ~np.isnan(values[everyone])]
        if len(rows):
            row = {"stage": stage, "nodes": len(everyone)} | fan_row(values[rows], view.prob[rows])
            if worst is not None:
                row["worst_mean"] = weighted_mean(values[everyone], worst[everyone])
            table.append(row)
    if not table:
        raise TreeError("There is nothing to draw: no node of positive probability has a value.")
    return pl.DataFrame(table)


def coverage(prob: pl.Series) -> str:
    partial = "Each stage counts only the scenarios that have a figure there."
    return partial if (prob < 1 - 1e-9).any() else ""


def fan_chart(
    view: View,
    values: Floats,
    worst: Floats | None,
    wording: Wording,
    what: str,
    title: str,
    notes: Sequence[str],
) -> alt.LayerChart:
    stages, thinned = some_stages(view, FAN_STAGES)
    table = fan_table(view, stages, values, worst)
    said = [*notes, "Bands are percentiles across scenarios.", coverage(table["prob"]), thinned]
    return fan_of(table, (min(stages), max(stages)), wording, what, title, [*said, view.note])


def fan_of(
    table: pl.DataFrame,
    span: tuple[int, int],
    wording: Wording,
    what: str,
    title: str,
    notes: Sequence[str],
) -> alt.LayerChart:
    """`table` has a `fan_row` for some of the stages in `span`."""
    x = style.stage_x("stage", *span)
    y_axis, y_scale = style.axis(wording.measured(what)), alt.Scale(zero=False)
    names = {ends: f"{ends[0]}% to {ends[1]}%" for ends in BANDS}
    bands = pl.concat(
        table.select("stage", low=f"p{low}", high=f"p{high}", band=pl.lit(name))
        for (low, high), name in names.items()
    )
    fills = alt.Scale(domain=list(names.values()), range=list(BANDS.values()))
    areas = (
        layer(bands)
        .mark_area(aria=False)
        .encode(
            x=x,
            y=alt.Y("low:Q", axis=y_axis, scale=y_scale),
            y2="high:Q",
            fill=alt.Fill("band:N", scale=fills, legend=style.legend(symbolType="square")),
        )
    )
    lines = {"mean": ("Mean", style.BLUE)}
    if "worst_mean" in table.columns:
        lines["worst_mean"] = ("Mean in the worst-case model", style.VERMILION)
    means = pl.concat(
        table.with_columns(level=column, line=pl.lit(name)) for column, (name, _) in lines.items()
    )
    figures = {column: name for column, (name, _) in lines.items()} | {"most": "Highest"}
    figures |= {f"p{level}": f"{level}%" for level in LEVELS[::-1]} | {"least": "Lowest"}
    color = style.series_color("line", dict(lines.values()))
    drawn = layer(means).encode(x=x, y=alt.Y("level:Q", axis=y_axis, scale=y_scale), color=color)
    tips = [tip("stage", "Stage", ",d"), *(tip(*figure, AMOUNT) for figure in figures.items())]
    # Dots that would crowd the line are invisible, but still carry the tooltips.
    dots = drawn.mark_circle(size=50, opacity=1 if len(table) <= 30 else 0)
    dots = dots.encode(tooltip=tips, color=color.legend(None))
    layers = [areas, drawn.mark_line(strokeWidth=2.5, aria=False), dots]
    return wording.finish(layers, title, notes)
