"""What all pictures share: colours from Okabe and Ito's palette, axes, titles and tooltips."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import polars as pl

from polrisk.plot.formatting import plain

WIDTH, HEIGHT = 640, 320
INK, MUTED, GREY, GRID = "#1f2933", "#52606d", "#aab3bd", "#e9ecef"
BLUE, VERMILION = "#0072b2", "#d55e00"
CATEGORIES = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", VERMILION, "#f0e442"]
COOL, NEUTRAL, WARM = ["#08457e", "#5ba3d0"], "#f4f1ea", ["#f0a04b", "#9c2a00"]
REFERENCE, WORST = "Reference model", "Worst-case model"
AMOUNT, PROBABILITY = ",.7~r", ".4~g"


@dataclass(frozen=True)
class Wording:
    """The caller's own words."""

    unit: str | None = None
    title: str | None = None

    def measured(self, what: str) -> str:
        return plain(what, 60) + (f" ({plain(self.unit, 30)})" if self.unit else "")

    def finish(
        self, layers: Sequence[Any], title: str, notes: Iterable[str], height: float = HEIGHT
    ) -> alt.LayerChart:
        """The layers as one chart. It has no `config`, so that it can be joined to others."""
        text = " ".join(plain(note, 400) for note in notes if note)
        heading = alt.Title(
            plain(title if self.title is None else self.title, 90),
            subtitle=textwrap.wrap(text, 112),
            anchor="start",
            color=INK,
            fontSize=16,
            offset=14,
            subtitleColor=MUTED,
            subtitleFontSize=12,
            subtitleLineHeight=16,
            subtitlePadding=6,
        )
        chart = alt.LayerChart(
            layer=list(layers),
            title=heading,
            width=WIDTH,
            height=height,
            view=alt.ViewBackground(stroke=None),
        )
        return chart.resolve_scale(color="independent", size="independent")


def layer(rows: Any) -> alt.Chart:
    """A chart of a small table, whose columns have our own names and never the user's."""
    return alt.Chart(pl.DataFrame(rows).fill_nan(None))


def axis(title: str, **options: Any) -> alt.Axis:
    look: dict[str, Any] = {
        "domainColor": GREY,
        "gridColor": GRID,
        "labelColor": MUTED,
        "labelFontSize": 11,
        "tickColor": GREY,
        "titleColor": MUTED,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
    }
    return alt.Axis(title=title, **(look | options))


def stage_x(field: str, first: int, last: int, margin: float = 0, grid: bool = False) -> alt.X:
    ticks = {"values": list(range(first, last + 1))} if last - first <= 16 else {"tickCount": 10}
    return alt.X(
        f"{field}:Q",
        axis=axis("Stage", format=",d", grid=grid, labelFlush=False, **ticks),
        scale=alt.Scale(domain=[first - margin, last + margin], nice=False, zero=False),
    )


def legend(title: str | None = None, **options: Any) -> alt.Legend:
    look: dict[str, Any] = {
        "labelColor": MUTED,
        "labelFontSize": 11,
        "labelLimit": 260,
        "orient": "bottom",
        "padding": 8,
        "titleColor": MUTED,
        "titleFontSize": 11,
        "titleFontWeight": "normal",
        "titleLimit": 300,
        "titleOrient": "left",
        "titlePadding": 10,
    }
    return alt.Legend(title=title, **(look | options))


def series_color(field: str, colors: dict[str, str], title: str | None = None, **look: Any) -> Any:
    scale = alt.Scale(domain=list(colors), range=list(colors.values()))
    return alt.Color(f"{field}:N", scale=scale, legend=legend(title, **look))


def shade(values: pl.Series, title: str, signed: bool) -> Any:
    """The colours of the field `color`. If `signed`, warm is above zero and cool below it."""
    if not values.dtype.is_numeric():
        names = values.drop_nulls().unique().sort().to_list()
        named = dict(zip(names, [*CATEGORIES, INK], strict=False))
        return series_color("color", named, title, columns=4)
    known = values.drop_nulls().drop_nans().to_numpy()
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    if not signed and low < 0 < high:
        # Other hues than risk's, as above zero may well be good here.
        scale = alt.Scale(scheme="purplegreen", domain=[min(low, -high), max(high, -low)])
    elif not signed:
        scale = alt.Scale(scheme="viridis", zero=False)
    elif low < 0 < high:
        # The shorter side is stretched, or a small need for capital would look like none.
        low, high = min(low, -high / 3), max(high, -low / 3)
        stops = [low, low / 2, 0, high / 2, high]
        scale = alt.Scale(domain=stops, range=[*COOL, NEUTRAL, *WARM], interpolate="lab")
    else:
        colors = [*COOL, NEUTRAL] if low < 0 else [NEUTRAL, *WARM]
        if low == high:
            low, high = (min(low, 0), max(high, 0)) if low else (0, 1)
        scale = alt.Scale(domain=[low, (low + high) / 2, high], range=colors, interpolate="lab")
    look = legend(title, gradientLength=200, gradientThickness=10, tickCount=4)
    return alt.Color("color:Q", scale=scale, legend=look)


def tip(field: str, title: str, format: str | None = None) -> alt.Tooltip:
    """One line of a tooltip: a number if it has a `format`, else text."""
    # Vega's tooltip treats the keys "title" and "image" specially, and fetches the latter.
    # Vega-Lite pastes a key into an expression without escaping its backslashes.
    key = title.replace("\\", "⧵") + (" " if title in ("title", "image") else "")
    if format is None:
        return alt.Tooltip(f"{field}:N", title=key)
    return alt.Tooltip(f"{field}:Q", title=key, format=format)
