"""How much of the variance of the paths' steps is left in a tree that is built from them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polrisk.numerics.kmeans_split import Split
from polrisk.numerics.least_squares import unexplained
from polrisk.util.arrays import Floats, Ints, sums_by

MATERIAL = 0.25
"""The share that may be lost in silence. The risk above the mean loses about half as much."""

WATCHED = 20_000
"""Paths that are enough to tell a step's variance."""


class StepVariance:
    def __init__(self, names: Sequence[str], weight: Floats) -> None:
        self._names, self._weight = names, weight / weight.sum()
        self._whole, self._lost = np.zeros((2, len(names)))
        self._unit: Floats | None = None

    def add(self, before: Floats, after: Floats, node: Ints, split: Split, means: Floats) -> None:
        """A step of variables × paths, from `node` to the children of `split`, with `means`."""
        if self._unit is None:
            self._unit = np.abs(after).max(axis=1, keepdims=True).clip(min=1e-100)
        weight, some = self._weight, slice(None, None, max(len(node) // WATCHED, 1))
        mass = sums_by(split.child, weight)
        parents = Split(split.parent, split.parent[: split.parent[-1] + 1]).means(means, mass)
        kept = ((means - parents[:, split.parent]) / self._unit) ** 2 @ mass
        after, share = after[:, some] / self._unit, weight[some] / weight[some].sum()
        whole = unexplained(after, before[:, some] / self._unit[: len(before)], share)
        # A node may know more than a line in the last values does, unless it holds a single path.
        within = (after - parents[:, node[some]] / self._unit) ** 2 @ share
        alone = weight @ (np.bincount(node)[node] == 1)
        whole = np.minimum(whole, within + alone * whole)
        self._whole += np.maximum(whole, kept)
        self._lost += np.maximum(whole - kept, 0)

    def loss(self) -> str | None:
        """A warning, if a variable loses too much."""
        shares = self._lost / np.where(self._whole > 1e-24, self._whole, np.inf)
        if shares.max() <= MATERIAL:
            return None
        return (
            f"The tree loses {shares.max():.0%} of the variance of the steps of "
            f"{self._names[int(shares.argmax())]!r}, so its nested risk is too near the mean."
        )
