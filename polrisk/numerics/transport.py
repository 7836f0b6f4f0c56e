"""Moving probability between the children of each parent, at a cost of mass × distance.

Coordinates are parents × children × dimensions, and each parent's are in lexicographic order.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from polrisk.numerics.failure import StepFailure
from polrisk.numerics.rowwise import shared_in_runs
from polrisk.util.arrays import Floats, Ints, row_dot

LP_VARIABLES = 20_000
"""About how many routes one linear programme takes."""

STEEP = 1e3
"""A toll of this many times a typical loss below the worst would round away the losses' digits."""


class Space(Protocol):
    """A way to search for moves. Its `layout` is an array with a row per parent."""

    def layout(self, coordinates: Floats) -> Floats: ...

    def targets(self, layout: Floats, loss: Floats, price: Floats) -> Ints:
        """For each child, the one with the greatest loss − price × distance from it."""

    def distances(self, layout: Floats, targets: Ints) -> Floats: ...

    def arrivals(self, layout: Floats, loss: Floats, prob: Floats, targets: Ints) -> Floats:
        """The probabilities after the move, with ties sharing in proportion to `prob`."""


class Pairs:
    """Any number of dimensions: every pair of children is compared."""

    def layout(self, coordinates: Floats) -> Floats:
        first, *others = np.moveaxis(coordinates, 2, 0)
        apart = np.abs(first[:, :, None] - first[:, None, :])
        for axis in others:
            np.hypot(apart, axis[:, :, None] - axis[:, None, :], out=apart)
        return apart

    def targets(self, layout: Floats, loss: Floats, price: Floats) -> Ints:
        score = layout * -price[:, None, None]
        score += loss[:, None, :]
        return score.argmax(axis=2)

    def distances(self, layout: Floats, targets: Ints) -> Floats:
        starts = np.arange(0, layout.size, layout.shape[2]).reshape(targets.shape)
        return layout.take(starts + targets)

    def arrivals(self, layout: Floats, loss: Floats, prob: Floats, targets: Ints) -> Floats:
        alike = layout == self.distances(layout, targets)[:, :, None]
        alike &= loss[:, None, :] == at(loss, targets)[:, :, None]
        share = alike * prob[:, None, :]
        share /= share.sum(axis=2, keepdims=True)
        return np.einsum("ri,rij->rj", prob, share)


class Line:
    """One dimension: a pass from each end finds the best move to that side."""

    def layout(self, coordinates: Floats) -> Floats:
        return coordinates[:, :, 0]

    def targets(self, layout: Floats, loss: Floats, price: Floats) -> Ints:
        toll = (layout - layout[:, layout.shape[1] // 2, None]) * price[:, None]
        left, back = _best_so_far(loss + toll), _best_so_far((loss - toll)[:, ::-1])
        typical = -np.median(loss[:, :: loss.shape[1] // 16 + 1], axis=1)
        if len(steep := np.flatnonzero(toll[:, -1] - toll[:, 0] > STEEP * typical)):
            spots, losses, prices = layout[steep], loss[steep], price[steep, None]
            left[steep] = _best_by_doubling(spots, losses, prices)
            back[steep] = _best_by_doubling(-spots[:, ::-1], losses[:, ::-1], prices)
        right = loss.shape[1] - 1 - back[:, ::-1]
        to_left, to_right = (
            at(loss, side) - price[:, None] * self.distances(layout, side) for side in (left, right)
        )
        return np.where(to_left >= to_right, left, right)

    def distances(self, layout: Floats, targets: Ints) -> Floats:
        return np.abs(at(layout, targets) - layout)

    def arrivals(self, layout: Floats, loss: Floats, prob: Floats, targets: Ints) -> Floats:
        q: Any = np.bincount(_cells(targets).ravel(), prob.ravel(), prob.size)
        return shared_in_runs(q.reshape(prob.shape), prob, layout, loss)


def at(values: Floats, places: Ints) -> Floats:
    """Each row's values at that row's places."""
    return values.take(_cells(places))


def cost_on_a_line(spots: Floats, surplus: Floats) -> Floats:
    """The least cost of levelling a surplus of mass, in one dimension."""
    return row_dot(np.abs(np.cumsum(surplus[:, :-1], axis=1)), np.diff(spots, axis=1))


def cost_in_space(apart: Floats, surplus: Floats) -> Floats:
    """The same for any distances, by linear programmes that each take many parents."""
    cost = np.zeros(len(surplus))
    gives, takes = np.maximum(surplus, 0), np.maximum(-surplus, 0)
    mass = np.minimum(gives.sum(axis=1), takes.sum(axis=1))
    diameter = apart.max(axis=(1, 2))
    moving = np.flatnonzero((mass > 0) & (diameter > 0))
    batch = max(LP_VARIABLES // apart[0].size, 1)
    for start in range(0, len(moving), batch):
        rows = moving[start : start + batch]
        unit = apart[rows] / diameter[rows, None, None]
        shares = (part[rows] / part[rows].sum(axis=1, keepdims=True) for part in (gives, takes))
        if (least := _least_costs(unit, *shares)) is None:
            raise StepFailure("The transport cost was not found", rows, "Rescale the support.")
        cost[rows] = least * mass[rows] * diameter[rows]
    return cost


def _least_costs(apart: Floats, gives: Floats, takes: Floats) -> Floats | None:
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    row, source, target = np.nonzero((gives > 0)[:, :, None] & (takes > 0)[:, None, :])
    width, routes = gives.shape[1], np.arange(len(row))
    ends = np.concatenate([row * width + source, row * width + target])
    matrix = coo_array((np.ones(len(ends)), (ends, np.tile(routes, 2))), (gives.size, len(row)))
    price = apart[row, source, target]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    solution = linprog(
        price, A_eq=matrix, b_eq=(gives + takes).ravel(), options=tight | {"presolve": False}
    )
    if not solution.success:
        return None
    return np.bincount(row, price * solution.x, len(gives)).astype(np.float64)


def _cells(places: Ints) -> Ints:
    return places + np.arange(0, places.size, places.shape[1])[:, None]


def _best_so_far(score: Floats) -> Ints:
    """The place of the greatest score up to each place, the latest among equals."""
    leads = score == np.maximum.accumulate(score, axis=1)
    return np.maximum.accumulate(leads * np.arange(score.shape[1]), axis=1)


def _best_by_doubling(spots: Floats, loss: Floats, price: Floats) -> Ints:
    """`_best_so_far` of loss + price × spot, from differences alone. It is slower."""
    count, width = loss.shape
    best = np.tile(np.arange(width), (count, 1))
    for span in (1 << power for power in range((width - 1).bit_length())):
        where, worth = at(spots, best), at(loss, best)
        earlier = worth[:, :-span] > worth[:, span:] + price * (where[:, span:] - where[:, :-span])
        best[:, span:] = np.where(earlier, best[:, :-span], best[:, span:])
    return best
