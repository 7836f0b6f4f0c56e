"""k-means in several dimensions, for many groups of points at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polrisk.util.arrays import Floats, Ints

SAMPLE = 400
"""Points per cluster on which a large group's centres are fitted."""

ROUNDS = 60
TOLERANCE = 5e-4
"""Lloyd's rounds end when one lowers the error by less than this share."""


@dataclass(frozen=True)
class Cloud:
    """Points sorted by group. `x` is variables × points, and centres are k × variables × groups."""

    x: Floats
    weight: Floats
    group: Ints

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.group)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def totals(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def distances(self, centre: Floats) -> Floats:
        """Squared, from each point to its group's `centre`."""
        offset = np.repeat(centre, self.sizes, axis=1)
        offset -= self.x
        return np.einsum("ij,ij->j", offset, offset)

    def draw(self, odds: Floats, rng: np.random.Generator, times: int) -> Floats:
        """`times` × variables × groups: points drawn from each group in proportion to `odds`."""
        total = self.totals(odds)
        running = np.cumsum(odds / np.repeat(np.where(total > 0, total, 1), self.sizes))
        ends = self.starts + self.sizes - 1
        before = np.concatenate([[0], running[ends[:-1]]])
        drawn = np.searchsorted(running, before + rng.random((times, len(ends))), side="right")
        return self.x[:, np.minimum(drawn, ends)].swapaxes(0, 1)

    def nearest(self, centres: Floats) -> tuple[Ints, float]:
        """Each point's closest centre, and the squared error."""
        least, label = self.distances(centres[0]), np.zeros(len(self.group), dtype=np.intp)
        for number in range(1, len(centres)):
            distance = self.distances(centres[number])
            np.maximum(label, (distance < least) * number, out=label)
            np.minimum(least, distance, out=least)
        return label, float(np.einsum("i,i", least, self.weight))

    def improve(self, centres: Floats, rounds: int) -> Ints:
        """Lloyd's rounds, moving `centres` in place. Returns the labels."""
        count, _, groups = centres.shape
        previous, moments = np.inf, self.x * self.weight
        for _ in range(rounds):
            label, error = self.nearest(centres)
            if error >= previous * (1 - TOLERANCE):
                break
            previous, cell = error, label * groups + self.group
            mass = np.bincount(cell, self.weight, count * groups).reshape(count, groups)
            for variable, moment in enumerate(moments):
                total = np.bincount(cell, moment, count * groups).reshape(count, groups)
                np.divide(total, mass, out=centres[:, variable], where=mass > 0)
        return label


def split_space(
    x: Floats, weight: Floats, group: Ints, clusters: int, rng: np.random.Generator
) -> Ints:
    """Each point's cluster within its group. Groups are centred, and their weights sum to 1."""
    order = np.argsort(group, kind="stable")
    cloud = Cloud(x.take(order, axis=1), weight[order], group[order])
    sample = _sample(cloud, SAMPLE * clusters, rng)
    centres = _seeds(sample, clusters, rng)
    if sample is not cloud:
        sample.improve(centres, ROUNDS)
    label = np.empty_like(order)
    label[order] = cloud.improve(centres, ROUNDS if sample is cloud else 4)
    return label


def _sample(cloud: Cloud, size: int, rng: np.random.Generator) -> Cloud:
    """About `size` points of each large group. Heavy and far points are the likeliest to stay."""
    large = cloud.sizes > 2 * size
    if not large.any():
        return cloud
    spread = cloud.weight * np.einsum("ij,ij->j", cloud.x, cloud.x)
    spread /= np.maximum(cloud.totals(spread), np.finfo(float).tiny)[cloud.group]
    chance = np.where(large[cloud.group], np.minimum(size * (cloud.weight + spread) / 2, 1), 1)
    chance[cloud.starts] = 1
    kept = np.flatnonzero(rng.random(len(chance)) < chance)
    return Cloud(cloud.x.take(kept, axis=1), cloud.weight[kept] / chance[kept], cloud.group[kept])


def _seeds(cloud: Cloud, clusters: int, rng: np.random.Generator) -> Floats:
    """Greedy k-means++: each centre is the best of a few points drawn far from the others."""
    centres = np.empty((clusters, len(cloud.x), len(cloud.sizes)))
    centres[0] = cloud.draw(cloud.weight, rng, 1)[0]
    least = cloud.distances(centres[0])
    for centre in centres[1:]:
        best = np.full(len(cloud.sizes), np.inf)
        for trial in cloud.draw(cloud.weight * least, rng, 3 + int(np.log(clusters))):
            error = cloud.totals(cloud.weight * np.minimum(least, cloud.distances(trial)))
            np.copyto(centre, trial, where=error < best)
            np.minimum(best, error, out=best)
        np.minimum(least, cloud.distances(centre), out=least)
    return centres
