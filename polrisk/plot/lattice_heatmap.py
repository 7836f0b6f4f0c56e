"""The heat map of a lattice: stages across, nodes up."""

from __future__ import annotations

from collections.abc import Sequence

import altair as alt
import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.plot import style
from polrisk.plot.fan_chart import quantiles, some_stages, weighted_mean
from polrisk.plot.figures import View
from polrisk.plot.formatting import plain
from polrisk.plot.style import AMOUNT, PROBABILITY, Wording, layer, tip
from polrisk.util.arrays import Column, Floats, Ints, name_of

COLUMNS, ROWS = 61, 60
"""The most cells across and up, whose product is below Altair's limit on rows."""

REMOTE = 1e-4
"""The mass at each end of a stage that may lie outside the picture."""

WIDE = 8
"""Heights that span such a factor, and crowd at the bottom, go on a logarithmic axis."""


def heat_chart(
    view: View,
    values: Floats,
    signed: bool,
    worst: Floats | None,
    y: Column | None,
    wording: Wording,
    what: str,
    title: str,
    notes: Sequence[str],
) -> alt.LayerChart:
    stages, thinned = some_stages(view, COLUMNS)
    height = _positions(view, stages, values) if y is None else view.numbers(y)
    known = ~np.isnan(height) & ~np.isnan(values)
    stages = {stage: rows[known[rows]] for stage, rows in stages.items() if known[rows].any()}
    if not stages:
        raise TreeError("There is nothing to draw: no node has both a height and a value.")
    crowded = max(map(len, stages.values())) > ROWS
    everyone = stages
    if crowded or y is not None:
        stages = _likely(stages, height, view.prob, worst)
    drawn = height[np.concatenate(list(stages.values()))]
    is_log = y is not None and _suits_logarithms(drawn)
    with np.errstate(all="ignore"):
        table = _cells(view, stages, np.log(height) if is_log else height, values)
    table = table.with_columns(pl.col("low", "high").exp()) if is_log else table
    measured = wording.measured(what)
    order = "by colour" if view.graph.is_tree else "in the table's order"
    upright = f"Nodes, {order}" if y is None else plain(name_of(y), 60)
    upright += ", on a log scale" * is_log
    y_axis = style.axis(upright, grid=False, labels=y is not None, ticks=y is not None)
    y_scale = alt.Scale(type="log", nice=False) if is_log else alt.Scale(zero=False, nice=False)
    ends = min(stages), max(stages), min(stages) - table["left"][0]
    layers = [
        tiles(table, measured, signed).encode(
            x=style.stage_x("left", *ends),
            x2="right:Q",
            y=alt.Y("low:Q", axis=y_axis, scale=y_scale),
            y2="high:Q",
            tooltip=[
                tip("node", "Node"),
                tip("stage", "Stage", ",d"),
                tip("color", measured, AMOUNT),
                tip("prob", "Probability", PROBABILITY),
            ],
        )
    ]
    if worst is not None:
        models = {"Mean path": view.prob, "Mean path in the worst-case model": worst}
        paths = [
            {"stage": stage, "y": weighted_mean(height[rows], mass[rows]), "model": model}
            for model, mass in models.items()
            for stage, rows in everyone.items()
        ]
        dashes = alt.Scale(domain=list(models), range=[[4, 3], [1, 0]])
        line = layer(paths).mark_line(color=style.INK, strokeWidth=1.8, aria=False)
        layers.append(
            line.encode(
                x=style.stage_x("stage", *ends),
                y=alt.Y("y:Q", axis=y_axis, scale=y_scale),
                strokeDash=alt.StrokeDash("model:N", scale=dashes, legend=style.legend()),
            )
        )
    binned = f"Summarised from {int(view.inside.sum()):,} nodes: close ones share a cell." * crowded
    is_cut = len(drawn) < sum(map(len, everyone.values()))
    cut = f"Remote nodes are left out: at most {REMOTE:.2%} at each end of a stage." * is_cut
    return wording.finish(layers, title, [*notes, binned, cut, thinned, view.note], 360)


def tiles(table: pl.DataFrame, title: str, signed: bool) -> alt.Chart:
    # The palest colour of a risk stands for 0, and not for the least that happens to be drawn.
    shown = table["color"].extend_constant(0, 1) if signed else table["color"]
    color = style.shade(shown, title, signed)
    if len(table) <= 600:
        return layer(table).mark_rect(stroke="white", strokeWidth=0.6).encode(color=color)
    # A pixel of overlap hides the seams between small cells.
    return layer(table).mark_rect(x2Offset=0.7, y2Offset=-0.7).encode(color=color)


def _positions(view: View, stages: dict[int, Ints], values: Floats) -> Floats:
    """Each stage's nodes one above the other, centred. A tree's rows are in no useful order."""
    place = np.full(view.graph.size, np.nan)
    for rows in stages.values():
        ordered = rows[np.argsort(values[rows])] if view.graph.is_tree else rows
        place[ordered] = np.arange(len(rows)) - (len(rows) - 1) / 2
    return place


def borders_of(centres: Floats | Ints, lone: float) -> Floats:
    """The edges of cells that meet halfway between sorted `centres`."""
    if len(centres) == 1:
        return centres[0] + np.array([-lone, lone]) / 2
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _likely(
    stages: dict[int, Ints], height: Floats, prob: Floats, worst: Floats | None
) -> dict[int, Ints]:
    """Each stage without its remote ends, unless the bulk of the worst-case model goes there."""
    models = [(prob, REMOTE), *([] if worst is None else [(worst, 0.1)])]
    kept = {}
    for stage, rows in stages.items():
        here = height[rows]
        ends = [quantiles(here, m[rows], [end, 1 - end]) for m, end in models if m[rows].any()]
        kept[stage] = rows[(here >= np.min(ends)) & (here <= np.max(ends))] if ends else rows
    return kept


def _suits_logarithms(heights: Floats) -> bool:
    low, middle, high = np.quantile(heights, [0, 0.5, 1])
    return bool(0 < WIDE * low < high and middle - low < (high - low) / 3)


def _cells(view: View, stages: dict[int, Ints], height: Floats, values: Floats) -> pl.DataFrame:
    """A cell for each height in each stage, or for several where a stage has too many."""
    drawn = height[np.concatenate(list(stages.values()))]
    bottom, span = drawn.min(), float(np.ptp(drawn)) or 1.0
    most = min(max(map(len, stages.values())), ROWS)
    sides, cells = borders_of(np.array(list(stages)), 1.0), []
    for column, (stage, rows) in enumerate(stages.items()):
        centres = np.unique(height[rows])
        borders = borders_of(centres, span / most)
        if len(centres) > ROWS:
            bins = np.floor((centres - bottom) / span * (ROWS - 1))
            borders = borders[np.concatenate([[True], np.diff(bins) > 0, [True]])]
        slot = np.searchsorted(borders[1:-1], height[rows], side="right")
        for cell in np.unique(slot):
            held = rows[slot == cell]
            mean = weighted_mean(values[held], view.prob[held])
            cells.append(
                {
                    "node": view.ids(held)[0] if len(held) == 1 else f"mean of {len(held):,} nodes",
                    "stage": stage,
                    "left": sides[column],
                    "right": sides[column + 1],
                    "low": borders[cell],
                    "high": borders[cell + 1],
                    "color": values[held].mean() if np.isnan(mean) else mean,
                    "prob": view.prob[held].sum(),
                }
            )
    return pl.DataFrame(cells)
