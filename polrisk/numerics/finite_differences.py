"""Derivatives of a convex function known only by its values, each with a bound on its error."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import BLOCK_CELLS

LEVELS = 40
"""How often the step may shrink by a factor of 4."""

ROUGH = 1e-7
"""The greatest error of a model's probability that is still of use."""

RowFunction = Callable[[Ints, Floats], Floats]
"""Takes rows of a block, which may repeat, and a point for each. Returns a value for each."""


class Gradient(NamedTuple):
    value: Floats
    slope: Floats
    error: Floats
    """Large or infinite at a kink, where `slope` means nothing."""


def slopes(
    along: RowFunction, base: Floats, reach: Floats, size: Floats, enough: float, useless: float
) -> tuple[Floats, Floats]:
    """The slope and its error on each of several lines, whose values at offset 0 are `base`.

    `along(lines, offsets)` gives other values, which are rounded like numbers of that `size`.
    Steps shrink from `reach` until the slopes from the left and from the right agree well
    `enough`, or until rounding would make them `useless`.
    """
    slope, error = np.full(len(base), np.nan), np.full(len(base), np.inf)
    lines, step = np.arange(len(base)), np.exp2(np.floor(np.log2(reach)))
    before = np.full((3, len(base)), np.nan)
    for _ in range(LEVELS):
        up, down = along(np.tile(lines, 2), np.concatenate([step, -step])).reshape(2, -1)
        central, bend = (up - down) / (2 * step), (up + down - 2 * base[lines]) / step
        refined = central + (central - before[0]) / 15
        doubt = np.abs(bend + (bend - before[1]) / 3) + np.abs(refined - before[2]) / 16
        # A convex function's slope lies between its two difference quotients.
        straight = ~(doubt < np.abs(bend))
        noise = 2 * EPSILON * size[lines] / step
        doubt = np.where(straight, np.abs(bend), doubt) + noise
        better = doubt < error[lines]
        slope[lines[better]] = np.where(straight, central, refined)[better]
        error[lines[better]] = doubt[better]
        least = error[lines]
        going = (least > enough) & (4 * noise < np.minimum(least, useless))
        going &= better | (least > 1e3 * enough)
        if not going.any():
            break
        lines, step = lines[going], step[going] / 4
        before = np.stack([central, bend, refined])[:, going]
    return slope, error


def gradient(risk: RowFunction, rows: Ints, loss: Floats, reach: Floats) -> Gradient:
    """The gradient of a risk at each row of `loss`. It is a model, so it must sum to 1."""
    count, width = loss.shape
    value = risk(rows, loss)

    def along(cells: Ints, offsets: Floats) -> Floats:
        values, batch = np.empty(len(cells)), max(4 * BLOCK_CELLS // width, 1)
        for start in range(0, len(cells), batch):
            part = slice(start, start + batch)
            row, child = np.divmod(cells[part], width)
            moved = loss[row]
            moved[np.arange(len(row)), child] += offsets[part]
            values[part] = risk(rows[row], moved)
        return values

    size = (np.abs(loss) + np.abs(value)[:, None]).ravel()
    slope, error = slopes(along, value.repeat(width), reach.repeat(width), size, 2e-11, ROUGH)
    slope, error = slope.reshape(count, width), error.reshape(count, width)
    q = np.where(slope > np.minimum(error, 1e-13), slope, 0.0)
    total = q.sum(axis=1)
    worst = np.maximum(error.max(axis=1), np.abs(total - 1) / width)
    return Gradient(value, q / total[:, None], np.where(np.isnan(worst), np.inf, worst))
