"""Laying a tree's stages end to end as a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.util.arrays import Floats, Ints, to_series


class Level(NamedTuple):
    """The nodes of one stage."""

    parent: Ints
    """Places in the level before."""
    prob: Floats
    values: Floats
    """Variables × nodes."""

    @classmethod
    def roots(cls, values: Floats) -> Level:
        return cls(np.full(values.shape[1], -1), np.ones(values.shape[1]), values)


def level_frame(levels: Sequence[Level]) -> pl.DataFrame:
    """`node`, `parent`, `prob` and `stage`, with ids that count the rows."""
    sizes = [len(level.parent) for level in levels]
    before = np.cumsum([0, 0, *sizes])
    parent = np.concatenate([level.parent + before[t] for t, level in enumerate(levels)])
    return pl.DataFrame(
        {
            "node": np.arange(len(parent), dtype=np.int64),
            "parent": pl.Series(parent, dtype=pl.Int64).scatter(np.arange(sizes[0]), None),
            "prob": np.concatenate([level.prob for level in levels]),
            "stage": np.repeat(np.arange(len(levels), dtype=np.int64), sizes),
        }
    )


def level_values(levels: Sequence[Floats], names: Sequence[str]) -> list[pl.Series]:
    """A column for each variable, from each stage's variables × nodes."""
    values = np.concatenate(levels, axis=1)
    return [to_series(name, row) for name, row in zip(names, values, strict=True)]
