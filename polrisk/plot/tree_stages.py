"""How far across the picture each stage of a tree lies."""

from __future__ import annotations

from dataclasses import dataclass

import altair as alt
import numpy as np
import polars as pl

from polrisk.plot import style
from polrisk.util.arrays import Floats, Ints

EVEN_STEPS = 8
"""Up to this many steps have room enough at equal widths."""

EVEN_SHARE = 0.35
"""Of the width, what is still shared out by time. The rest goes where branches part."""

TICK_GAP = 26


@dataclass(frozen=True, eq=False)
class StageAxis:
    """The `pixels` of some `stages`. Those between them are evenly spaced."""

    stages: Ints
    pixels: Floats

    @classmethod
    def of(cls, nodes: pl.DataFrame, even: bool) -> StageAxis:
        stages, slot = np.unique(nodes["stage"].to_numpy(), return_inverse=True)
        steps = int(stages[-1] - stages[0])
        climbs = (nodes["y"] - nodes["from_y"]).abs().fill_null(0).to_numpy()
        need = np.sqrt(np.bincount(slot, climbs))
        if even or steps <= EVEN_STEPS or need.max() < 1e-3:
            return cls(stages[[0, -1]], np.array([0.0, style.WIDTH]))
        by_time, by_need = (stages - stages[0]) / steps, np.cumsum(need) / need.sum()
        return cls(stages, style.WIDTH * (EVEN_SHARE * by_time + (1 - EVEN_SHARE) * by_need))

    @property
    def is_even(self) -> bool:
        return len(self.stages) == 2

    def at(self, stage: int) -> float:
        return float(np.interp(stage, self.stages, self.pixels))

    def encoding(self) -> alt.X:
        if self.is_even:
            return style.stage_x("stage", int(self.stages[0]), int(self.stages[-1]), grid=True)
        ticks = [int(self.stages[0])]
        for stage, pixel in zip(self.stages.tolist(), self.pixels, strict=True):
            if min(pixel - self.at(ticks[-1]), style.WIDTH - pixel) >= TICK_GAP:
                ticks.append(stage)
        ticks.append(int(self.stages[-1]))
        return alt.X(
            "stage:Q",
            axis=style.axis("Stage", format=",d", labelFlush=False, values=ticks),
            scale=alt.Scale(
                domain=self.stages.tolist(), range=self.pixels.tolist(), nice=False, zero=False
            ),
        )
