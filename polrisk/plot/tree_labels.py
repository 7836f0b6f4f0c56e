"""Labels for a tree's nodes, wherever they cover no other label or node."""

from __future__ import annotations

from typing import Any

import altair as alt
import polars as pl

from polrisk.plot import style
from polrisk.plot.formatting import brief, plain
from polrisk.plot.tree_stages import StageAxis

LINE, LETTER = 12, 5.6
"""A label's height, and its width per character, in pixels."""

PLACES: dict[str, dict[str, Any]] = {
    "beside": {"align": "left", "dx": 10, "dy": 0},
    "above": {"align": "right", "dx": -5, "dy": -11},
    "below": {"align": "right", "dx": -3, "dy": 13},
}
HALO: dict[str, Any] = {"stroke": "white", "strokeWidth": 3, "strokeJoin": "round", "opacity": 0.85}


def label_layers(nodes: pl.DataFrame, stages: StageAxis, y: alt.Y, height: int) -> list[alt.Chart]:
    """Nodes with more room are served first."""
    last = stages.stages[-1]
    # From left to right, at a level: first the large nodes, and then each label.
    boxes = [
        (stages.at(stage) - 4, stages.at(stage) + 4, at * height)
        for stage, at in nodes.filter(pl.col("room") >= LINE).select("stage", "y").iter_rows()
    ]
    labels: dict[str, list[dict[str, Any]]] = {}
    for node in nodes.sort("room", descending=True, maintain_order=True).iter_rows(named=True):
        if node["is_tip"] and node["room"] >= (0.45 if node["stage"] == last else 0.9) * LINE:
            place = "beside"
        elif not node["is_tip"] and node["room"] >= 1.9 * LINE:
            # An edge that falls steeply within a narrow stage would cross a label above.
            step = stages.at(node["stage"]) - stages.at(node["from_stage"])
            steep = (node["y"] - node["from_y"]) * height > 2 * LINE and step < 100
            place = "below" if steep else "above"
        else:
            continue
        text, offset = _text(node), PLACES[place]
        width, level = LETTER * len(text), node["y"] * height + offset["dy"]
        left = stages.at(node["stage"]) + offset["dx"]
        if offset["align"] == "right":
            left -= width
        if all(
            abs(level - at) >= LINE or left > end or left + width < begin
            for begin, end, at in boxes
        ):
            boxes.append((left, left + width, level))
            labels.setdefault(place, []).append(
                {"stage": node["stage"], "y": node["y"], "label": text}
            )
    return [
        style.layer(rows)
        .mark_text(color=style.INK, fontSize=10.5, aria=False, **PLACES[place], **look)
        .encode(x=stages.encoding(), y=y, text="label:N")
        for look in (HALO, {})
        for place, rows in labels.items()
    ]


def _text(node: dict[str, Any]) -> str:
    if node["siblings"] > 1:
        return f"{node['siblings']:,} more"
    name, figure = plain(node["node"], 26), node.get("color")
    if not isinstance(figure, float):
        return name
    # Beside the figure, an id that is a number would read as another one. The tooltip has it.
    return f"{name}: {brief(figure)}" if any(map(str.isalpha, name)) else brief(figure)
