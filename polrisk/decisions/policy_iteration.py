"""The fixed point of a discounted step, by policy iteration with Newton's method inside."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from polrisk.decisions.bellman import Bellman
from polrisk.engine.chain_step import MAX_SWEEPS, check_noise, step_rounding
from polrisk.errors import MeasureError
from polrisk.numerics.sparse_systems import Equations
from polrisk.util import progress
from polrisk.util.arrays import Floats, Ints

LOOK_AHEAD = 7
"""Steps along stale worst-case models. With more, policies learn to exploit them."""

ROUGH_ROUNDS = 100
"""Rounds of rough steps, after which each policy is evaluated in full."""

NEAR = 0.1
"""The share of the first gap's spread from which the end is near."""

PATIENCE = 3
"""Newton steps that may fail to help before damped ones take over."""


class Solution(NamedTuple):
    risk: Floats
    policy: Ints
    error_bound: float


class Settled(NamedTuple):
    risk: Floats
    gap: float
    """The most that one more step may move it, with rounding."""


class PolicyIteration:
    """Finds the risks R with R = keep × the step of R + extra, in the deciding states.

    At first each better policy gets one rough step along its tangents, which is fast but may go in
    circles. If that takes too long, each is evaluated in full (Hoffman and Karp), which cannot.
    """

    def __init__(self, bellman: Bellman, keep: float | Floats = 1.0) -> None:
        self._bellman, self._keep, self._deciding = bellman, keep, bellman.process.deciding
        self._extra: float | Floats = 0.0
        self._factorise, self._exact = False, bellman.has_models
        self._beta = float(np.max(bellman.discount) * np.max(keep))
        widest = int(bellman.process.outcomes.width.max())
        self._rounding = step_rounding(widest)
        # Slopes by differences cost a step for each outcome, which only a long future repays.
        self._plain = not self._exact and widest * (1 - self._beta) > 3
        self._sweeps = 0

    def solve(self, risk: Floats, extra: float | Floats = 0.0, near: bool = False) -> Settled:
        """Starting from `risk`. If that is `near`, no step is rough."""
        bellman, self._extra = self._bellman, extra
        rough = 0 if near else ROUGH_ROUNDS if self._exact else ROUGH_ROUNDS // 3
        spreads: list[float] = []
        first, least, left = 0.0, math.inf, 0.0
        while True:
            best, policy = bellman.best(risk, tangents=self._exact and len(spreads) < rough)
            gap, scale = self._gap(best, risk), bellman.scale(policy, risk)
            size, enough = float(np.abs(gap).max()), self._rounding * scale
            if size <= max(enough, 2 * left):
                return Settled(risk, size + max(enough, left))
            first, least = first or size, min(least, size)
            done = math.log(first / least) / math.log(max(first / max(enough, 1e-300), 2))
            progress.report("Computing", min(done, 1))
            spreads.append(float(np.ptp(gap)) or size)
            if rough and _circles(spreads):
                rough = 0
            if len(spreads) <= rough and self._exact:
                risk = self._rough_step(policy, risk, gap, spreads, enough)
            elif len(spreads) <= rough and spreads[-1] > spreads[0] / 1000:
                # Slopes by differences are dear, and hold only near the end.
                for _ in range(3 * LOOK_AHEAD):
                    risk = self._moved(risk, self._gap(bellman.risks(policy, risk), risk))
            else:
                risk, left = self._evaluate(policy, risk, scale)

    def _rough_step(
        self, policy: Ints, risk: Floats, gap: Floats, spreads: list[float], enough: float
    ) -> Floats:
        """The gap's spread shows how near the end is, as a shift of all risks changes no choice."""
        share, size = spreads[-1] / spreads[0], float(np.abs(gap).max())
        # Only from a new low, since Newton steps that undo each other would go in circles.
        if self._bellman.is_mean or (share < NEAR and spreads[-1] < min(spreads[:-1])):
            wanted = max(min(0.05, share / 3) * min(spreads[-1], size), enough / 10)
            return self._newton(policy, risk, gap, wanted / size)
        # Further out, worst-case models hold only for a short way, and Newton would overshoot.
        slopes, move = self._bellman.slopes(policy, self._keep), gap
        for _ in range(LOOK_AHEAD):
            move = slopes @ move + gap
        return self._moved(risk, move)

    def _evaluate(self, policy: Ints, risk: Floats, scale: float) -> tuple[Floats, float]:
        """A policy's risks, and the gap that noise in the steps leaves; 0 if they have none."""
        best, least, misses = risk, math.inf, PATIENCE * self._plain
        while misses < PATIENCE:
            gap, size = self._probe(policy, risk)
            if size <= (enough := self._enough(risk, scale)):
                return risk, 0.0
            # Under a convex measure the steps only raise the risks, and need not close the gap.
            rises = self._exact and gap.min() > -size / 10
            misses += size > least / 2 and not rises
            if size < least:
                best, least = risk, size
            risk = self._newton(policy, risk, gap, max(1e-10, enough / size / 10))
        return self._damped(policy, best, scale)

    def _damped(self, policy: Ints, risk: Floats, scale: float) -> tuple[Floats, float]:
        """Newton steps that look only so far `ahead`, and are taken back unless they close the gap.

        Looking 1 ahead is a plain step, which only noise can keep from closing it.
        """
        (gap, size), ahead = self._probe(policy, risk), 1.0
        while size > (enough := self._enough(risk, scale)):
            if ahead == 1:
                moved = self._moved(risk, gap)
            else:
                moved = self._newton(policy, risk, gap, 1e-10, 1 - 1 / ahead)
            new_gap, new_size = self._probe(policy, moved)
            if new_size <= size * (1 - min(ahead * (1 - self._beta), 1) / 4) + enough / 4:
                risk, gap, size = moved, new_gap, new_size
                ahead = 1 if self._plain else min(4 * ahead, 1e16)
            elif ahead == 1:
                check_noise(size / (scale + float(np.abs(risk).max())), self._bellman.measure._name)
                return risk, size
            else:
                (gap, size), ahead = self._probe(policy, risk), max(ahead / 16, 1)
        return risk, 0.0

    def _probe(self, policy: Ints, risk: Floats) -> tuple[Floats, float]:
        """A policy's gap and its size, with new tangents."""
        self._count(1 if self._plain else 10)
        gap = self._gap(self._bellman.risks(policy, risk, tangents=not self._plain), risk)
        return gap, float(np.abs(gap).max())

    def _enough(self, risk: Floats, scale: float) -> float:
        return self._rounding * max(scale, float(np.abs(risk).max())) / 2

    def _newton(
        self, policy: Ints, risk: Floats, gap: Floats, accuracy: float, damping: float = 1.0
    ) -> Floats:
        """The risks that close the gap, if the step keeps to its tangents."""
        slopes = self._bellman.slopes(policy, damping * self._keep)
        equations = Equations(slopes, None, self._factorise)
        move = equations.solve(gap, accuracy)
        # States that mix too slowly for iterating under one policy will under the next.
        self._factorise = equations.factorise
        return self._moved(risk, move if np.isfinite(move).all() else gap)

    def _moved(self, risk: Floats, move: Floats) -> Floats:
        moved = risk.copy()
        moved[self._deciding] += move
        return moved

    def _gap(self, stepped: Floats, risk: Floats) -> Floats:
        return self._keep * stepped + self._extra - risk[self._deciding]

    def _count(self, sweeps: int) -> None:
        self._sweeps += sweeps
        # Along a corridor of states, each round may improve only one.
        if self._sweeps > MAX_SWEEPS + 40 * len(self._deciding):
            raise MeasureError(
                f"No fixed point of {self._bellman.measure._name} was reached in the work of "
                f"{self._sweeps:,} steps. Give a horizon, or a discount further below 1."
            )


def _circles(spreads: list[float]) -> bool:
    """Whether rough steps have got no nearer the end for some rounds: fewer once they were near."""
    least = min(spreads)
    rounds = 8 if least < NEAR * spreads[0] else 24
    return min(spreads[:-rounds], default=math.inf) < 1.25 * least
