"""The picture of a tree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import polars as pl

from polrisk.errors import ColumnError, counted
from polrisk.plot import style
from polrisk.plot.figures import View
from polrisk.plot.formatting import plain
from polrisk.plot.style import AMOUNT, PROBABILITY, Wording, layer, tip
from polrisk.plot.tree_edges import edge_layers
from polrisk.plot.tree_labels import label_layers
from polrisk.plot.tree_layout import Glyph, Outline
from polrisk.plot.tree_stages import StageAxis
from polrisk.util.arrays import Bools, Column, Floats, name_of


@dataclass(frozen=True, eq=False)
class Paint:
    """What colours the nodes."""

    values: pl.Series
    title: str
    signed: bool = False

    @classmethod
    def of(cls, view: View, column: Column, title: str) -> Paint:
        values = view.column(column)
        if values.dtype.is_numeric() or values.dtype.is_nested():
            return cls(pl.Series(view.numbers(column)), title)
        try:
            text = values.cast(pl.String).alias("name")
        except pl.exceptions.PolarsError:
            raise ColumnError(
                f"A colour needs numbers or names, and {name_of(column)!r} holds {values.dtype}. "
                "Convert it first."
            ) from None
        counts = text.filter(view.inside).drop_nulls().value_counts()
        common = counts.sort("count", "name", descending=[True, False])["name"]
        if len(common) > len(style.CATEGORIES) + 1:
            rare = ~text.is_in(common.head(len(style.CATEGORIES)).to_list())
            text = text.set(rare.fill_null(False), "(others)")
        return cls(text, title)


@dataclass(frozen=True, eq=False)
class Branches:
    view: View
    paint: Paint | None = None
    risk: Floats | None = None
    worst: Floats | None = None
    y: Column | None = None
    wanted: Bools | None = None
    weight: Floats | None = None
    """What a summary keeps first, if not the most probable."""
    quiet_zeros: bool = False
    """Whether nodes whose colour is zero go without a label."""

    def chart(self, wording: Wording, title: str, notes: Sequence[str]) -> alt.LayerChart:
        view = self.view
        likely = view.prob if self.worst is None else np.maximum(view.prob, self.worst)
        outline = Outline(
            view,
            view.inside if self.wanted is None else self.wanted,
            likely if self.weight is None else self.weight,
            np.zeros(len(likely)) if self.risk is None else self.risk,
        )
        tips = sum(not glyph.children for glyph in outline.glyphs)
        height = 400 if self.y is not None else min(max(26 * tips, 180), 600)
        nodes = self._table(outline.glyphs, height)
        stages = StageAxis.of(nodes, even=self.y is not None)
        x = stages.encoding()
        y = alt.Y("y:Q", axis=None, scale=alt.Scale(domain=[1, 0]))
        if self.y is not None:
            y_axis = style.axis(plain(name_of(self.y), 60))
            y = alt.Y("y:Q", axis=y_axis, scale=alt.Scale(zero=False))
        layers = [
            *edge_layers(nodes, x, y, curved=self.y is None),
            *self._nodes(nodes, x, y, wording),
        ]
        if self.y is None:
            labelled = nodes.filter(pl.col("color").ne_missing(0)) if self.quiet_zeros else nodes
            layers += label_layers(labelled, stages, y, height)
        said = [*notes, "Line width is the probability of getting there.", view.note]
        if not stages.is_even:
            said.append("Steps are drawn wider where branches part.")
        if not outline.whole:
            said.append(
                f"Summarised: {outline.drawn:,} of {outline.total:,} nodes are drawn, and a "
                "triangle stands for more."
            )
        if missing := nodes["y"].null_count():
            said.append(f"{counted(missing, 'node')} without a height are left out.")
        return wording.finish(layers, title, said, height)

    def _table(self, glyphs: Sequence[Glyph], height: int) -> pl.DataFrame:
        view, rows = self.view, np.array([glyph.rows[0] for glyph in glyphs])
        number = {glyph: index for index, glyph in enumerate(glyphs)}
        parent = [number[glyph.parent or glyph] for glyph in glyphs]
        siblings = np.array([len(glyph.rows) for glyph in glyphs])

        def total(mass: Floats) -> list[float]:
            return [float(mass[glyph.rows].sum()) for glyph in glyphs]

        def mean(values: Floats) -> Floats:
            means = values[rows]
            for index in np.flatnonzero(siblings > 1).tolist():
                merged = glyphs[index].rows
                mass = np.where(np.isnan(values[merged]), 0, view.prob[merged])
                means[index] = mass @ np.nan_to_num(values[merged]) / (mass.sum() or np.nan)
            return means

        places = [glyph.place for glyph in glyphs]
        table = {
            "node": [
                name if count == 1 else f"{count:,} other branches (mean)"
                for name, count in zip(view.ids(rows), siblings, strict=True)
            ],
            "stage": view.graph.depth[rows],
            "y": places if self.y is None else mean(view.numbers(self.y)),
            "prob": total(view.prob),
            "hidden": [glyph.hidden for glyph in glyphs],
            "room": [glyph.room * height for glyph in glyphs],
            "is_tip": [not glyph.children for glyph in glyphs],
            "siblings": siblings,
        }
        if self.worst is not None:
            table["worst_prob"] = total(self.worst)
        if self.risk is not None:
            table["risk"] = mean(self.risk)
        if self.paint is not None and self.paint.values.dtype.is_numeric():
            table["color"] = mean(self.paint.values.to_numpy())
        elif self.paint is not None:
            kinds = zip(self.paint.values.gather(rows), siblings, strict=True)
            named = [None if kind is None or n > 1 else plain(kind, 40) for kind, n in kinds]
            table["color"] = pl.Series(named, dtype=pl.String)
        frame = pl.DataFrame(table).fill_nan(None)
        return frame.with_columns(
            from_stage=pl.col("stage").gather(parent), from_y=pl.col("y").gather(parent)
        )

    def _nodes(self, nodes: pl.DataFrame, x: alt.X, y: alt.Y, wording: Wording) -> list[Any]:
        tips = [tip("node", "Node"), tip("stage", "Stage", ",d")]
        if self.risk is not None:
            tips.append(tip("risk", wording.measured("Risk"), AMOUNT))
        if self.paint is not None and self.paint.title != wording.measured("Risk"):
            number_format = AMOUNT if nodes["color"].dtype.is_numeric() else None
            tips.append(tip("color", self.paint.title, number_format))
        tips.append(tip("prob", "Probability", PROBABILITY))
        if self.worst is not None:
            tips.append(tip("worst_prob", "Worst-case probability", PROBABILITY))
        if nodes["hidden"].sum():
            tips.append(tip("hidden", "Nodes not drawn", ",d"))
        area = pl.col("room").clip(4, 13 if len(nodes) < 400 else 8) ** 2
        for_more = pl.when(pl.col("hidden") > 0)
        nodes = nodes.drop_nulls("y").with_columns(
            size=for_more.then(1.3 * area).otherwise(area),
            shape=for_more.then(pl.lit("triangle-left")).otherwise(pl.lit("circle")),
        )

        def points(rows: pl.DataFrame, color: Any) -> alt.Chart:
            marks = layer(rows).mark_point(
                filled=True, opacity=1, stroke=style.MUTED, strokeWidth=0.5
            )
            size, shape = alt.Size("size:Q", scale=None), alt.Shape("shape:N", scale=None)
            return marks.encode(x=x, y=y, size=size, shape=shape, color=color, tooltip=tips)

        if self.paint is None:
            return [points(nodes, alt.value(style.BLUE))]
        known, blank = nodes.drop_nulls("color"), nodes.filter(pl.col("color").is_null())
        color = style.shade(known["color"], self.paint.title, self.paint.signed)
        pairs = [(blank, alt.value("white")), (known, color)]
        return [points(rows, fill) for rows, fill in pairs if len(rows)]
