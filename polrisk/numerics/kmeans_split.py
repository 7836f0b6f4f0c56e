"""One stage of growing a tree: the points in each node are split among its children."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.numerics.kmeans import split_space
from polrisk.numerics.kmeans_1d import split_line
from polrisk.util.arrays import Floats, Ints


class Split(NamedTuple):
    """Children, numbered in the order of their parents."""

    child: Ints
    """For each point."""
    parent: Ints
    """For each child."""

    @classmethod
    def of(cls, group: Ints, label: Ints) -> Split:
        """A child for each label that occurs in a group."""
        widths = np.zeros(group.max() + 1, dtype=np.intp)
        np.maximum.at(widths, group, label + 1)
        slot = (np.cumsum(widths) - widths)[group] + label
        taken = np.bincount(slot) > 0
        return cls((np.cumsum(taken) - 1)[slot], np.repeat(np.arange(len(widths)), widths)[taken])

    def members(self) -> Ints:
        """One point of each child."""
        member = np.empty(len(self.parent), dtype=np.intp)
        member[self.child] = np.arange(len(self.child))
        return member

    def means(self, x: Floats, weight: Floats) -> Floats:
        """Variables × children. Equal points keep their value to the last digit."""
        share = shares(weight, self.child)
        anchor = x.take(self.members(), axis=1)
        offsets = x - anchor.take(self.child, axis=1)
        return anchor + np.array([np.bincount(self.child, share * row) for row in offsets])

    def probabilities(self, weight: Floats) -> Floats:
        """Of each child given its parent; equal where the parent has no weight."""
        mass = np.bincount(self.child, weight)
        weightless = np.bincount(self.parent, mass) == 0
        return shares(mass + weightless[self.parent], self.parent)


def shares(weight: Floats, group: Ints) -> Floats:
    """Weights that sum to 1 in each group."""
    return weight / np.bincount(group, weight)[group]


def spread(x: Floats, weight: Floats) -> Floats:
    """Each row's standard deviation as a column, or 1 where it is constant."""
    share = weight / weight.sum()
    offset = x - x[:, :1]
    size = np.abs(offset).max(axis=1, keepdims=True)
    offset /= np.where(size > 0, size, 1)
    offset -= np.einsum("ij,j->i", offset, share)[:, None]
    deviation = size * np.sqrt(np.einsum("ij,ij,j->i", offset, offset, share))[:, None]
    return np.where(deviation > 0, deviation, 1)


def cluster(
    x: Floats, weight: Floats, group: Ints, clusters: int, rng: np.random.Generator
) -> Ints:
    """Weighted k-means within each group: a label below `clusters` for each column of `x`.

    Weights are positive, and groups are numbered from 0 without gaps.
    """
    clusters = min(clusters, int(np.bincount(group).max()))
    x = x[np.ptp(x, axis=1) > 0]
    if clusters == 1 or not len(x):
        return np.zeros(len(group), dtype=np.intp)
    # Groups share running sums, so all are brought to one size.
    weight = shares(weight, group)
    x = x - np.array([np.bincount(group, weight * row) for row in x]).take(group, axis=1)
    size = np.bincount(group, weight * np.abs(x).sum(axis=0))
    x /= np.where(size > 0, size, 1)[group]
    if len(x) == 1:
        return split_line(x[0], weight, group, clusters)
    return split_space(x, weight, group, clusters, rng)
