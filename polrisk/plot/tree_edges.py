"""The lines of a tree, in each model."""

from __future__ import annotations

import altair as alt
import polars as pl

from polrisk.plot import style
from polrisk.plot.style import PROBABILITY, tip

STRAIGHT = {"along": [0.0, 1.0], "across": [0.0, 1.0]}
CURVED = {"along": [0.0, 0.16, 0.22, 1.0], "across": [0.0, 0.0, 1.0, 1.0]}
"""Control points of a line that bends early and arrives level, which leaves room for a label."""


def edge_layers(nodes: pl.DataFrame, x: alt.X, y: alt.Y, curved: bool) -> list[alt.Chart]:
    """The worst-case model, if `nodes` has one, lies on top of the reference."""
    widths, colors = {style.REFERENCE: "prob"}, {style.REFERENCE: style.GREY}
    tips = [tip("node", "Into"), tip("prob", "Probability", PROBABILITY)]
    if "worst_prob" in nodes.columns:
        widths[style.WORST], colors[style.WORST] = "worst_prob", style.VERMILION
        tips.append(tip("worst_prob", "Worst-case probability", PROBABILITY))

    def between(column: str, share: str) -> pl.Expr:
        start = pl.col(f"from_{column}")
        return (start + pl.col(share) * (pl.col(column) - start)).alias(column)

    steps = nodes.with_row_index("edge").slice(1).drop_nulls(["y", "from_y"])
    points = steps.join(pl.DataFrame(CURVED if curved else STRAIGHT), how="cross").select(
        "edge", "node", *widths.values(), between("stage", "along"), between("y", "across")
    )
    scale = alt.Scale(type="sqrt", domain=[0, 1], range=[0.3, 9])
    listed = style.series_color("model", colors, symbolType="stroke", symbolStrokeWidth=4)
    layers = []
    for model, column in widths.items():
        is_worst = model == style.WORST
        rows = points.filter(pl.col(column) > 0) if is_worst else points
        # A model such as the entropic one reaches every branch. It fades where it hardly goes.
        ink = (2 * pl.col(column) / pl.col("prob")).fill_nan(1).clip(0, 1)
        lines = style.layer(rows.with_columns(width=column, ink=ink, model=pl.lit(model)))
        layers.append(
            lines.mark_line(interpolate="basis" if curved else "linear").encode(
                x=x,
                y=y,
                detail="edge:N",
                strokeOpacity=alt.StrokeOpacity("ink:Q", scale=None),
                strokeWidth=alt.StrokeWidth("width:Q", scale=scale, legend=None),
                color=listed if is_worst else alt.value(style.GREY),
                tooltip=tips,
            )
        )
    return layers
