"""The hedge under any convex measure, by cutting planes at many nodes at once.

Each worst-case model gives a plane below the risk. The lowest point of those planes bounds the
risk from below, and the next trial lies on the way to it from the best units so far.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polrisk.numerics.bundle import ENDLESS
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.hedge_problem import (
    ANY_MASS,
    Hedge,
    HedgeProblem,
    as_hinges,
    imbalance,
    is_binding,
)
from polrisk.numerics.simplex import lowest_vertex, uneven
from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Bools, Floats, Ints

Oracle = Callable[[Ints, Floats], tuple[Floats, Floats]]
"""From some nodes and their losses, children × nodes, to their risks and worst-case models."""

SHARE = 0.4
"""Of the way to the lowest point. Going all the way zigzags, until the planes prove exact."""


def by_cuts(problem: HedgeProblem, oracle: Oracle, accuracy: float, coherent: bool) -> Hedge:
    """`accuracy` is the gap to aim for, relative to the amounts in play."""
    prices, nodes = problem.low.shape
    found = Hedge(np.zeros((prices, nodes)), np.full(nodes, np.nan), np.zeros(nodes, np.bool_))
    search = _Search(problem, coherent)
    for turn in range(last := 150 + 40 * prices + 4 * prices**2):
        search.try_units(oracle, turn)
        gap, rounding, binding = search.plan()
        tolerance = accuracy * search.size() + rounding
        # One more trial at the planes' lowest point finds a kink exactly.
        done = (gap <= tolerance) & search.was_close
        search.close_in(gap <= tolerance)
        endless = search.radius > ENDLESS * search.far
        done |= endless | (search.idle > 30 + 10 * prices) | (turn == last - 1)
        gap = np.where(endless, np.inf, np.where(np.isfinite(gap), np.maximum(gap, 0), np.nan))
        for result, values in zip(found, (search.best, gap, binding), strict=True):
            result[..., search.ids[done]] = values[..., done]
        if done.all():
            break
        if done.any():
            search.keep(np.flatnonzero(~done))
    return found


class _Search:
    """Every array among its attributes has a last axis over the nodes that are still open."""

    def __init__(self, problem: HedgeProblem, coherent: bool) -> None:
        prices, nodes = problem.low.shape
        self.problem, self.ids, self.room = problem, np.arange(nodes), 4 + 6 * prices
        self.best = self.trial = np.clip(0.0, problem.low, problem.high)
        size = problem.size(self.best)
        self.radius = np.where(size > 0, size, 1.0)
        # A measure that is not coherent has a scale of its own, which the losses do not show.
        self.far = self.radius if coherent else np.maximum(self.radius, 1)
        self.floor = 1e-3 * self.radius
        self.least, self.least_gap = np.full((2, nodes), np.inf)
        self.proven = np.full(nodes, -np.inf)
        self.promised, self.idle = np.zeros((2, nodes))
        self.share, self.lowest = np.ones(nodes), self.best
        self.was_close, self.was_cut_short = np.zeros((2, nodes), dtype=np.bool_)
        self.gains, self.heights = np.empty((prices, 0, nodes)), np.empty((0, nodes))
        self.basis = np.zeros((prices + 1, nodes), dtype=np.intp)
        self.spare, self.trades = np.zeros(nodes, dtype=np.intp), problem.trades()

    def size(self) -> Floats:
        return self.problem.size(self.best) + 1e-3 * np.abs(self.best).sum(axis=0) + self.floor

    def keep(self, nodes: Ints) -> None:
        self.problem = self.problem.of_nodes(nodes)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(self, name, values.take(nodes, axis=-1))

    def try_units(self, oracle: Oracle, turn: int) -> None:
        """Take the risk of the trial, and its plane: height − units·gain."""
        risk, q = oracle(self.ids, self.problem.hedged(self.trial))
        gain = np.einsum("kmn,mn->kn", self.problem.moves, q)
        height = risk + np.einsum("kn,kn->n", gain, self.trial)
        self._check_convex(risk, height - np.einsum("kn,kn->n", gain, self.best))
        # Planes that meet in one point could make the simplex method circle.
        self._add(gain, height - 1e-14 * uneven(np.array(turn + 1)) * self.size())
        better = risk < self.least
        as_promised = self.least - risk >= 0.99 * self.promised
        self.share = np.where(as_promised | (len(gain) == 1), 1, SHARE)
        self.radius = np.where(self.was_cut_short & better, 4 * self.radius, self.radius)
        self.best, self.least = np.where(better, self.trial, self.best), np.fmin(self.least, risk)

    def plan(self) -> tuple[Floats, Floats, Bools]:
        """Choose the next trial. Gives the best units' gap, the part of it that rounding keeps
        open, and whether a bound binds."""
        problem, count = self.problem, len(self.heights)
        hinges = as_hinges(problem, self.gains, self.heights - self.least, ANY_MASS)
        hinges.normal[1:] = np.einsum("jkn,kmn->jmn", self.trades, hinges.normal[1:])
        hinges.noise[1:] = np.einsum("jkn,kn->jn", np.abs(self.trades), problem.noise)
        vertex = lowest_vertex(hinges, basis=self.basis)
        self.basis = vertex.basis
        slack = hinges.residual(vertex.x)
        np.put_along_axis(slack, vertex.basis, np.inf, axis=0)
        self.spare = slack[1 : count + 1].argmin(axis=0)
        size = problem.size(self.best) + self.floor
        left = imbalance(hinges.slope(vertex.multiplier), vertex.x, size)
        left += EPSILON * np.abs(self.trades).sum(axis=(0, 1)) * size
        depth = left - np.einsum("mn,mn->n", vertex.multiplier, hinges.offset)
        is_open = vertex.ray.any(axis=0)
        depth[is_open | vertex.stalled] = np.inf
        # A proof that a later trial refutes had taken a faint slope for rounding.
        self.proven[self.proven > self.least + 1e-12 * self.size()] = -np.inf
        self.proven = np.fmax(self.proven, self.least - depth)
        gap = np.fmin(depth, self.least - self.proven)
        self.idle = np.where(gap < 0.99 * self.least_gap, 0, self.idle + ~is_open)
        self.least_gap = np.where(self.idle == 0, gap, self.least_gap)

        lowest, ray = (np.einsum("jkn,jn->kn", self.trades, x[1:]) for x in (vertex.x, vertex.ray))
        self.lowest = np.clip(lowest, problem.low, problem.high)
        way = np.where(is_open, ray, self.lowest - self.best)
        reach = self.radius / np.maximum(np.abs(way).max(axis=0), 1e-300)
        self.was_cut_short = is_open | (reach < self.share)
        share = np.where(self.was_cut_short, reach, self.share)
        self.trial = np.clip(self.best + share * way, problem.low, problem.high)
        self.promised = share * depth
        rounding = np.fmin(left, np.minimum(hinges.noise.sum(axis=0), 1e-7) * size)
        return gap, rounding, is_binding(vertex, count)

    def close_in(self, close: Bools) -> None:
        self.was_close = close
        self.trial = np.where(close & ~self.was_cut_short, self.lowest, self.trial)

    def _add(self, gain: Floats, height: Floats) -> None:
        if (count := len(self.heights)) < self.room:
            self.basis += self.basis > count  # the bounds' hinges come after the planes
            self.gains = np.concatenate([self.gains, gain[:, None]], axis=1)
            self.heights = np.vstack([self.heights, height])
        else:
            each = np.arange(len(height))
            self.gains[:, self.spare, each], self.heights[self.spare, each] = gain, height

    def _check_convex(self, risk: Floats, plane_at_best: Floats) -> None:
        planes = self.heights - np.einsum("kmn,kn->mn", self.gains, self.trial)
        excess = np.maximum(planes.max(axis=0, initial=-np.inf) - risk, plane_at_best - self.least)
        size = self.size() + np.abs(self.trial).sum(axis=0) + self.radius
        if (bent := ~(excess <= 1e-5 * size)).any():
            raise StepFailure(
                "The measure is not convex as it declares, or its worst-case model is wrong",
                self.ids[bent],
                "pr.check_axioms finds a counterexample.",
            )
