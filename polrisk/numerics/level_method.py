"""The least cost under any convex penalty, by a level method.

Tangents of the cost bound it from below. Where the penalty is infinite, the edge of its set is
found by bisection, and the tangent there is a wall. The search ends when no model within the walls
can beat the best one found.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polrisk.numerics.cutting_planes import Cut, Cuts
from polrisk.numerics.finite_differences import slopes
from polrisk.numerics.penalty_problem import ACCURACY, NOT_CONVEX, Problem, Unsolved
from polrisk.util.arrays import Floats, Ints

DIAMETER = 1.5
"""No two models are this far apart."""


def by_levels(problem: Problem) -> Floats | None:
    """The best model, or None if the bounds do not meet."""
    cap = 1e3 * (problem.runner_up + problem.penalty.magnitude)
    if (remote := problem.shortfall > 10 * cap).any():
        # A child that gets no weight at a moderate shortfall gets none at a huge one.
        milder = Problem(problem.penalty, np.where(remote, cap, problem.shortfall))
        if (q := _closed_in(milder)) is not None and q[remote].sum() < 1e-6:
            others = np.where(remote, 0, q) + q[remote].sum() * np.eye(len(q))[~remote]
            without = min(others.mean(axis=0), *others, key=milder.cost)
            if milder.cost(without) <= milder.cost(q) + _tolerance(milder, q):
                return without
    return _closed_in(problem)


def _tolerance(problem: Problem, q: Floats) -> float:
    return ACCURACY * (problem.size(q, problem.penalty(q)) + 1e-4 * problem.runner_up)


def _closed_in(problem: Problem) -> Floats | None:
    search, width = _Search(problem), len(problem.shortfall)
    for _ in range(200 + 60 * width):
        tolerance = _tolerance(problem, search.best)
        aim = search.aim = max(search.aim, tolerance)
        found = search.cuts.project(search.best, search.least - aim)
        if found.distance > DIAMETER:
            search.stalls = 0
            if aim <= tolerance:
                return search.best
            search.aim /= 4
        else:
            search.visit(search.best + found.step)
            if search.stalls > 10 + 4 * width:
                break
    return None


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.anchor = problem, problem.start
        self.best, self.least = self.anchor, problem.cost(self.anchor)
        self.first, self.stalls = self.least, 0
        self.aim = problem.size(self.anchor, problem.penalty(self.anchor)) / 4
        self.rng, width = np.random.default_rng(0), len(self.anchor)
        normals, zero = 1 / width - np.eye(width), np.zeros(width)
        self.cuts = Cuts(width, [Cut(zero, -1 / width, normal, wall=True) for normal in normals])
        self.seen: list[tuple[Floats, float]] = []
        self.visit(self.anchor)

    def visit(self, q: Floats) -> None:
        """Learn what there is to learn near q."""
        problem, q = self.problem, np.maximum(q, 0) / np.maximum(q, 0).sum()
        if problem.penalty(q) == np.inf:
            # Where the set is thin, going back along the ray costs far more than rounding took.
            q = q + np.clip(self.anchor - q, -1e-15, 1e-15)
        if problem.penalty(q) == np.inf:
            outside, gauge = q, self._gauge(q)
            q = np.maximum(self.anchor + (q - self.anchor) / gauge * (1 - 1e-15), 0)
            if problem.cost(q) > self.least - self.aim / 2:
                self._add_wall(outside, gauge - 1)
        cost = problem.cost(q)
        self._add_tangent(q, cost)
        self.stalls = 0 if cost < self.least - self.aim / 10 else self.stalls + 1
        if cost < self.least:
            self.aim *= 2 if cost < self.least - 0.9 * self.aim else 1
            self.best, self.least = q, cost

    def _add_tangent(self, q: Floats, cost: float) -> None:
        """At a point close to q, chosen at random so that it is not on a kink."""
        problem = self.problem
        # Moving towards the anchor leaves room for slopes. This share of the way costs little,
        # and where the penalty is smooth, so does its root.
        share = self.aim / (self.first - self.least + self.aim) / 8
        for shift in (share**0.5 / 4, share**0.75, share, share / 10):
            near = q + shift * (self.anchor - q + 1e-3 * self._wobble())
            value = problem.penalty(near)
            size = abs(value) + problem.floor
            normal, error = _tangent(problem.penalty, near, value, size, 1e-2)
            if error.max() < 1e-2 * (size + np.ptp(normal)):
                self._check_below_all_seen(Cut(near, value, normal, error), size)
                normal += problem.shortfall
                value += float(near @ problem.shortfall)
                self.cuts.add(Cut(near, value, normal - normal.mean(), error))
                if value + normal @ (q - near) >= cost - self.aim / 4:
                    return

    def _check_below_all_seen(self, cut: Cut, size: float) -> None:
        self.seen.append((cut.origin, cut.value))
        points, values = map(np.array, zip(*self.seen, strict=True))
        away = points - cut.origin
        lowest = cut.value + away @ cut.normal - 10 * (np.abs(away) * cut.error).sum(axis=1)
        if (lowest > values + 1e-7 * (size + np.abs(values))).any():
            raise Unsolved(*NOT_CONVEX)

    def _add_wall(self, q: Floats, beyond: float) -> None:
        """One that keeps out q. The further off its ray is taken, the surer it misses a corner."""
        for shift in np.minimum([beyond**0.5 / 30, beyond / 10, beyond / 100], 1e-2):
            # The gauge has the same tangent all along a ray, so take it where there is room.
            ray = q - self.anchor + shift * (self.anchor - q + self._wobble())
            gauge = self._gauge(halfway := self.anchor + ray / 2)
            normal, error = _tangent(self._gauge, halfway, gauge, 1.0, 1e-4)
            if error.max() < 1e-4 * np.ptp(normal):
                edge = self.anchor + ray / 2 / gauge
                self.cuts.add(Cut(edge, 0.0, normal - normal.mean(), error, wall=True))
                if normal @ (q - edge) > beyond / 2:
                    return

    def _wobble(self) -> Floats:
        wobble = self.anchor * self.rng.uniform(-1, 1, len(self.anchor))
        return wobble - self.anchor * wobble.sum()

    def _gauge(self, q: Floats) -> float:
        """How far q is from the anchor, as a multiple of the way to the edge of the set."""
        ray = q - self.anchor
        if not (ray < 0).any():
            return 0.0
        low, high = 0.0, float((self.anchor[ray < 0] / -ray[ray < 0]).min())
        while low < (middle := (low + high) / 2) < high:
            inside = self.problem.penalty(np.maximum(self.anchor + middle * ray, 0)) < np.inf
            low, high = (middle, high) if inside else (low, middle)
        return 1 / high


def _tangent(
    function: Callable[[Floats], float], q: Floats, value: float, size: float, useless: float
) -> tuple[Floats, Floats]:
    """The gradient within the models, up to a constant, and its error."""
    likeliest = int(q.argmax())
    children = np.delete(np.arange(len(q)), likeliest)
    moves = np.eye(len(q))[children]
    moves[:, likeliest] = -1

    def along(lines: Ints, offsets: Floats) -> Floats:
        return np.array([function(point) for point in q + offsets[:, None] * moves[lines]])

    base, sizes = np.full((2, len(children)), [[value], [size]])
    slope, error = slopes(along, base, q[children] / 8, sizes, 1e-10 * size, useless * size)
    return np.insert(slope, likeliest, 0), np.insert(error, likeliest, 0)
