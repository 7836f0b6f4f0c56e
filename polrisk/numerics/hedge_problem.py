"""One step's hedge at many nodes, and its exact solution where the models fill a box.

The last axis of every array runs over the nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.numerics.simplex import Hinges, Vertex, lowest_vertex
from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Bools, Floats, Ints

FLAT = 1e-12
"""A slope below this, for moves of a size near 1, is rounding."""

WALL = 1e3
"""The slope beyond a bound. No move exceeds 1, so crossing one never pays."""

RARE = 1e-9
"""A probability that is as good as none."""

ANY_MASS = 2.0
"""A cap on a probability that never binds."""


class HedgeProblem(NamedTuple):
    """Minimise ρ(loss − units·moves) for units from `low` to `high`."""

    loss: Floats
    """Children × nodes."""
    prob: Floats
    moves: Floats
    """Prices × children × nodes, each price scaled so that its largest move is at most 1."""
    low: Floats
    """Prices × nodes. A price's bound is infinite at all nodes or at none."""
    high: Floats
    noise: Floats
    """For each price, the mean move that rounding could explain."""

    def of_nodes(self, nodes: Ints) -> HedgeProblem:
        return HedgeProblem(*(part.take(nodes, axis=-1) for part in self))

    def hedged(self, units: Floats) -> Floats:
        return self.loss - np.einsum("kmn,kn->mn", self.moves, units)

    def size(self, units: Floats) -> Floats:
        """Of the amounts in play, which a gap is judged against."""
        gains = np.abs(np.einsum("kmn,kn->mn", self.moves, units))
        typical = np.einsum("mn,mn->n", gains, self.prob)
        return np.ptp(self.loss, axis=0) + typical + 1e-3 * np.abs(self.loss).max(axis=0)

    def trades(self) -> Floats:
        """Trades × prices × nodes: the units of trades with orthogonal gains of a size near 1.

        A faint slope in the units may be worth much, if prices nearly repeat each other or move
        little at the likely children. In these trades it is not.
        """
        floor = (10 * self.noise.sum(axis=0)) ** 2
        trades, squares = orthogonal(self.moves * np.sqrt(self.prob + RARE), floor)
        return trades / np.sqrt(np.where(squares > floor, squares, 1))[:, None]


class Hedge(NamedTuple):
    units: Floats
    gap: Floats
    """How far the risk can be above the least. `inf` if there is no least, NaN if unsolved."""
    binding: Bools
    """Whether a bound keeps the risk from falling."""


def orthogonal(vectors: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Gram-Schmidt, in place. Gives each new vector as a blend of the old, and its squared length.

    One whose square is at most `floor` is spanned by earlier ones, and is left out of later ones.
    """
    count, _, nodes = vectors.shape
    blends, squares = np.repeat(np.eye(count)[:, :, None], nodes, axis=2), np.empty((count, nodes))
    for j, vector in enumerate(vectors):
        squares[j] = np.einsum("mn,mn->n", vector, vector)
        inverse = (squares[j] > floor) / np.maximum(squares[j], floor)
        shares = (np.einsum("kmn,mn->kn", vectors[j + 1 :], vector) * inverse)[:, None]
        vectors[j + 1 :] -= shares * vector
        blends[j + 1 :] -= shares * blends[j]
    return blends, squares


def by_simplex(problem: HedgeProblem, least: Floats | float, most: Floats | float) -> Hedge:
    """For the worst mean among the models with `least` ≤ q ≤ `most`, as AVaR is."""
    loss = problem.loss - problem.loss.max(axis=0)
    spread = -loss.min(axis=0)
    hinges = as_hinges(problem, problem.moves, loss, np.subtract(most, least))
    if np.any(least):
        floor = np.broadcast_to(least, loss.shape)
        hinges.cost[:] -= np.einsum("kmn,mn->kn", hinges.normal[:, 1 : len(loss) + 1], floor)
    vertex = lowest_vertex(hinges, 1e-12 * np.where(spread > 0, spread, 1e-100))
    residual = hinges.residual(vertex.x)
    slack = hinges.width * np.maximum(residual, 0) - vertex.multiplier * residual
    gap = slack[: len(loss) + 1].sum(axis=0) + np.abs(slack[len(loss) + 1 :]).sum(axis=0) / WALL
    slope = hinges.slope(vertex.multiplier)
    gap += imbalance(slope, vertex.x, spread)
    if len(tilted := np.flatnonzero(np.abs(slope[1:]).max(axis=0) > 4 * EPSILON)):
        steeper = np.einsum("jkn,kn->jn", problem.of_nodes(tilted).trades(), slope[1:, tilted])
        gap[tilted] += np.abs(steeper).sum(axis=0) * spread[tilted]
    gap[vertex.stalled] = np.nan
    gap[vertex.ray.any(axis=0)] = np.inf
    units = np.clip(vertex.x[1:], problem.low, problem.high)
    return Hedge(units, gap, is_binding(vertex, len(loss)))


def as_hinges(
    problem: HedgeProblem, gains: Floats, losses: Floats, width: Floats | float
) -> Hinges:
    """t + Σ width × max(losses − units·gains − t, 0) in t and the units, with the bounds last."""
    prices, count, nodes = gains.shape
    walls = [
        (price + 1, sign, bound[price])
        for sign, bound in ((1, problem.low), (-1, problem.high))
        for price in np.flatnonzero(np.isfinite(bound[:, 0])).tolist()
    ]
    normal = np.zeros((prices + 1, 1 + count + len(walls), nodes))
    offset, widths = np.zeros((2, *normal.shape[1:]))
    terms = slice(1, count + 1)
    normal[0, terms], normal[1:, terms], offset[terms], widths[terms] = 1, gains, losses, width
    for hinge, (variable, sign, bound) in enumerate(walls, count + 1):
        normal[variable, hinge], offset[hinge], widths[hinge] = sign, sign * bound, WALL
    cost = np.zeros((prices + 1, nodes))
    cost[0] = 1
    return Hinges(cost, normal, offset, widths, np.vstack([np.full(nodes, FLAT), problem.noise]))


def imbalance(slope: Floats, x: Floats, reach: Floats) -> Floats:
    """What the slope that the multipliers leave is worth, over the units held and `reach` more."""
    slope = np.abs(slope)
    return np.einsum("kn,kn->n", slope, np.abs(x)) + slope[1:].sum(axis=0) * reach


def is_binding(vertex: Vertex, terms: int) -> Bools:
    return vertex.multiplier[terms + 1 :].max(axis=0, initial=0) > 1e-9
