"""The heat map of a Markov chain."""

from __future__ import annotations

from collections.abc import Sequence

import altair as alt
import numpy as np
import polars as pl

from polrisk.plot import style
from polrisk.plot.formatting import plain
from polrisk.plot.lattice_heatmap import COLUMNS, ROWS, borders_of, tiles
from polrisk.plot.style import AMOUNT, Wording, tip
from polrisk.util.arrays import Floats


def states_chart(
    names: Sequence[str],
    risk: Floats,
    finite: bool,
    wording: Wording,
    title: str,
    notes: Sequence[str],
) -> alt.LayerChart:
    """`risk` is stages × states, with a single row unless the horizon is `finite`."""
    stages = np.unique(np.linspace(0, len(risk) - 1, COLUMNS).round().astype(int))
    groups = np.array_split(np.arange(len(names)), min(len(names), ROWS))
    labels = [
        plain(names[g[0]], 40) + (f" to {plain(names[g[-1]], 40)}" if len(g) > 1 else "")
        for g in groups
    ]
    sides = borders_of(stages, 1.0)
    table = pl.concat(
        pl.DataFrame(
            {
                "state": label,
                "place": place,
                "stage": stages,
                "left": sides[:-1],
                "right": sides[1:],
                "color": risk[np.ix_(stages, group)].mean(axis=1),
            }
        )
        for place, (label, group) in enumerate(zip(labels, groups, strict=True))
    )
    measured, height = wording.measured("Risk"), min(max(34 * len(groups), 80), 480)
    order = alt.EncodingSortField("place", op="min")
    cells = tiles(table, measured, True).encode(
        y=alt.Y("state:N", sort=order, axis=style.axis("State", labelOverlap=True)),
        tooltip=[
            tip("state", "State"),
            *[tip("stage", "Stage", ",d")] * finite,
            tip("color", measured, AMOUNT),
        ],
    )
    if finite:
        cells = cells.encode(x=style.stage_x("left", 0, len(risk) - 1, -sides[0]), x2="right:Q")
    else:
        cells = cells.encode(x=alt.X("color:Q", axis=style.axis(measured)), x2=alt.datum(0))
    said = [*notes, "" if finite else "The horizon is infinite."]
    if len(stages) < len(risk):
        said.append(f"Summarised: {len(stages)} of {len(risk):,} stages are shown.")
    if len(groups) < len(names):
        said.append(f"Summarised: each row is the plain mean of some of {len(names):,} states.")
    return wording.finish([cells], title, said, height)
