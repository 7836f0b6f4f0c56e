"""A fitted model of prices, written out as a tree or a lattice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polrisk.build.price_model import PriceModel
from polrisk.build.quantise import clustered, on_grid
from polrisk.errors import TreeError
from polrisk.lattice import Lattice
from polrisk.reshape.levels import Level, level_frame
from polrisk.tree import Tree
from polrisk.util.arrays import Floats, Ints
from polrisk.util.limits import check_nodes

SPREAD = 1 / 3
"""The variance of a step to three neighbours, in cells. It leaves room for any mean within half
a cell of the middle one, and gives a normal law's fourth moment."""

SIZE = "The lattice, counting each edge as a node,"


class Forecast(NamedTuple):
    """A node's price is its stage's trend, moved by the shocks that are left of its path."""

    model: PriceModel
    season: Ints
    """By stage."""
    start: float
    drift: float | None

    def tree(self, counts: Sequence[int], name: str) -> Tree:
        moves = {count: _standard_moves(self.model.shocks, count) for count in {*counts, 1}}
        gap, mass = np.zeros(1), np.ones(1)
        levels, gaps, masses = [Level.roots(gap[None])], [gap], [mass]
        for count, volatility in zip(counts, self._volatility, strict=True):
            move, prob = moves[count if volatility else 1]
            parent = np.repeat(np.arange(len(gap)), len(move))
            gap = np.add.outer(self.model.persistence * gap, volatility * move).ravel()
            mass = np.outer(mass, prob).ravel()
            levels.append(Level(parent, np.resize(prob, len(gap)), gap[None]))
            gaps.append(gap)
            masses.append(mass)
        return Tree(level_frame(levels).hstack(self._columns(gaps, masses, name)))

    def lattice(self, count: int, name: str, max_nodes: int | None) -> Lattice:
        """Each stage's nodes are evenly spaced, and each step has the model's mean and variance.

        It goes to the three cells around its mean. Further branches follow the past's shocks.
        """
        shocks, persistence = self.model.shocks, self.model.persistence
        shape = on_grid(shocks, count - 2) if len(shocks) else np.ones(1)
        cells = np.arange(len(shape))
        middle = float(shape @ cells)
        spacings = self._volatility / np.sqrt(shape @ (cells - middle) ** 2 + SPREAD)
        _check_size(spacings, persistence, len(shape) + 2, max_nodes)
        gaps, masses, first, edges = [np.zeros(1)], [np.ones(1)], 0, []
        for spacing in spacings:
            mean, size = persistence * gaps[-1], len(gaps[-1])
            if spacing:
                nearest = np.rint(mean / spacing - middle)
                prob = _to_neighbours(mean / spacing - middle - nearest, shape)
                parent, branch = np.nonzero(prob)
                reached, child = np.unique(nearest[parent] + branch - 1, return_inverse=True)
                gap, weight = reached * spacing, prob[parent, branch]
            else:
                gap, child = np.unique(mean, return_inverse=True)
                parent, weight = np.arange(size), np.ones(size)
            edges.append((first + parent, first + size + child, weight))
            gaps.append(gap)
            masses.append(np.bincount(child, masses[-1][parent] * weight).astype(np.float64))
            first += size
        ends = map(np.concatenate, zip(*edges, strict=True))
        stage = np.repeat(np.arange(len(gaps)), list(map(len, gaps)))
        nodes = pl.DataFrame({"node": np.arange(len(stage)), "stage": stage})
        return Lattice(
            pl.DataFrame(dict(zip(["parent", "node", "prob"], ends, strict=True))),
            nodes.hstack(self._columns(gaps, masses, name)),
        )

    @property
    def _volatility(self) -> Floats:
        """By step."""
        return self.model.volatility[self.season[1:]]

    def _columns(self, gaps: list[Floats], masses: list[Floats], name: str) -> list[pl.Series]:
        model, sizes = self.model, list(map(len, gaps))
        with np.errstate(over="ignore", invalid="ignore"):
            trend = self._trend()
            if model.is_log and not model.reverts:
                # The mean price grows as it did, which shocks to its logarithm would add to.
                trend -= np.log(
                    [mass @ np.exp(gap) for gap, mass in zip(gaps, masses, strict=True)]
                )
            total = np.repeat(trend, sizes) + np.concatenate(gaps)
            prices = self.start * np.exp(total) if model.is_log else self.start + total
        if not np.isfinite(prices).all():
            raise TreeError("The highest prices overflow. Ask for fewer steps or branches.")
        season = pl.Series("season", np.repeat(self.season + 1, sizes))
        return [*[season] * (model.seasons.number > 1), pl.Series(name, prices)]

    def _trend(self) -> Floats:
        """By stage, the return since the start without any shock."""
        model, stage = self.model, np.arange(len(self.season))
        scaled = np.log1p if model.is_log else np.asarray
        growth = scaled(model.growth)
        if self.drift is not None:
            growth = growth + (scaled(self.drift) - growth.mean())
        trend = np.append(0, np.cumsum(growth[self.season[1:]]))
        if not model.reverts:
            return trend
        level, start = model.level[self.season], np.log(self.start) if model.is_log else self.start
        return np.asarray(trend + (level - start) - (level[0] - start) * model.persistence**stage)


def _standard_moves(shocks: Floats, count: int) -> tuple[Floats, Floats]:
    """At most `count` moves of mean 0 and variance 1, and their probabilities."""
    if count == 1 or not len(shocks):
        return np.zeros(1), np.ones(1)
    move, prob = clustered(shocks, count)
    move = move - prob @ move
    return move / np.sqrt(prob @ move**2), prob


def _to_neighbours(offset: Floats, shape: Floats) -> Floats:
    """Nodes × branches: `shape`, blurred by a step to three neighbours whose mean is `offset`."""
    outward = SPREAD + offset**2
    prob = np.zeros((len(offset), len(shape) + 2))
    for shift, share in enumerate([(outward - offset) / 2, 1 - outward, (outward + offset) / 2]):
        prob[:, shift : shift + len(shape)] += np.outer(share, shape)
    return prob


def _check_size(spacings: Floats, persistence: float, count: int, max_nodes: int | None) -> None:
    """By the most cells that each stage can span."""
    span, nodes, edges = 0.0, 1.0, 0.0
    for step, spacing in enumerate(spacings.tolist()):
        edges += nodes * count
        if not step % 1024:
            check_nodes(edges + count * (len(spacings) - step - 1), max_nodes, SIZE)
        span *= abs(persistence)
        if spacing:
            span = (math.ceil(span / spacing - 1e-9) + count - 1) * spacing
            nodes = min(nodes * count, span / spacing + 1)
    check_nodes(edges, max_nodes, SIZE)
