"""Quantising past returns into a few moves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.errors import TreeError
from polrisk.numerics.kmeans_split import Split, cluster
from polrisk.util.arguments import seeded
from polrisk.util.arrays import Floats, Ints


class Model(NamedTuple):
    past: Floats
    is_log: bool
    start: float
    drift: float | None

    def matched(self, move: Floats, prob: Floats) -> tuple[Floats, Floats]:
        """Stretch and shift the moves: quantising alone loses variance, and so understates risk."""
        move = move - prob @ move
        if variance := prob @ move**2:
            move = move * np.sqrt(self.past.var() / variance)
        if not self.is_log:
            return move + (self.past.mean() if self.drift is None else self.drift), prob
        growth = np.exp(self.past).mean() if self.drift is None else 1 + self.drift
        return move + np.log(growth / (prob @ np.exp(move))), prob

    def prices(self, total: Floats) -> Floats:
        """The prices after returns that add up to `total`."""
        with np.errstate(over="ignore"):
            prices = self.start * np.exp(total) if self.is_log else self.start + total
        if not np.isfinite(prices).all():
            raise TreeError("The highest prices overflow. Ask for fewer steps or branches.")
        return prices


def clustered(past: Floats, count: int) -> tuple[Floats, Floats]:
    """At most `count` moves nearest to the returns, and their probabilities."""
    weight, group = np.ones(len(past)), np.zeros(len(past), dtype=np.intp)
    split = Split.of(group, cluster(past[None], weight, group, count, seeded(0)))
    return split.means(past[None], weight)[0], split.probabilities(weight)


def on_grid(past: Floats, count: int) -> Floats:
    """The share of the returns nearest to each of at most `count` evenly spaced moves."""
    if count == 1 or not np.ptp(past):
        return np.ones(1)
    centred = past - past.mean()

    def fitted(cell: Ints) -> tuple[float, Ints]:
        """Lloyd's rounds, with a regression on the cells' numbers in place of their means."""
        best = (0.0, cell)
        for _ in range(50):
            offset = cell - cell.mean()
            slope = (offset * centred).sum() / max((offset**2).sum(), 1e-9)
            if (explained := slope**2 * (offset**2).sum()) <= best[0]:
                break
            best = (explained, cell)
            cell = np.clip(np.rint(centred / slope + cell.mean()), 0, count - 1).astype(np.intp)
        return best

    # Lloyd's rounds end at a local optimum, so they start from grids of several widths.
    widths = np.geomspace(centred.std(), 2 * np.abs(centred).max(), 8)
    starts = (np.clip((centred / width + 0.5) * count, 0, count - 1) for width in widths)
    _, cell = max((fitted(start.astype(np.intp)) for start in starts), key=lambda fit: fit[0])
    return np.bincount(cell - cell.min()) / len(cell)
