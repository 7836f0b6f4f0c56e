"""Telling early that a chain's risk has no limit as the horizon grows."""

from __future__ import annotations

import numpy as np

from polrisk.engine.chain_step import ChainStep
from polrisk.errors import MeasureError, broken_rule
from polrisk.util.arrays import Bools, Floats

FAR = 1e3
"""So many times the largest risk stands for an amount without bound."""

PATIENCE = 2048
"""After this many steps, and more than twice the states, a change must have begun to fade."""


class Watch:
    """Looks at the risks of the horizons 8, 16, 32 and so on, and raises if they run away."""

    def __init__(self, step: ChainStep) -> None:
        self._step, self._before, self._count, self._change = step, step.own, 0, np.inf

    def look(self, risk: Floats, change: Floats, count: int) -> None:
        if count < max(2 * self._count, 8):
            return
        for sign in (1, -1):
            moving, steps = sign * (risk - self._before) > 0, count - self._count
            running = self._running(risk, moving, sign * FAR, steps)
            if self._step.discount.max() > 1 and not self._step.is_linear:
                # Where amounts grow, the risk may run away from afar and not from here.
                running = self._running(risk, running, sign / FAR, steps)
            if running.any():
                raise self._without_bound(running, sign)
        largest = float(np.abs(change).max())
        if count >= max(PATIENCE, 2 * len(risk)) and largest > self._change * (1 - 1e-9):
            raise no_limit(self._step, change != 0)
        self._before, self._count, self._change = risk, count, largest

    def _running(self, risk: Floats, states: Bools, shift: float, steps: int) -> Bools:
        """Those of `states` that keep moving that way however far they have gone already, and
        that nothing pulls back: the steps pass on all of a further amount."""
        step, size = self._step, float(np.abs(risk).max())
        sign, far = np.sign(shift), shift * size
        for _ in range(4):
            if not states.any():
                break
            try:
                near, farther = (
                    self._after(risk + k * far * states, states, steps) for k in (1, 2)
                )
            except MeasureError:
                break
            noise = 4 * steps * (step.rounding + step.noise) * max(abs(far), size)
            kept = sign * (farther - near - far) >= -noise
            kept &= states & (sign * (near - risk - far) > noise)
            if (kept == states).all():
                return states
            states = kept
        return np.zeros(len(risk), dtype=np.bool_)

    def _after(self, risk: Floats, states: Bools, steps: int) -> Floats:
        for _ in range(steps):
            risk = np.where(states, self._step(risk), risk)
        return risk

    def _without_bound(self, states: Bools, sign: int) -> MeasureError:
        step, rows = self._step, np.flatnonzero(states)
        model = "The chain" if step.is_linear else f"The worst-case model of {step.measure!r}"
        cause = f"{model} is never absorbed"
        remedy = (
            "An infinite horizon needs a discount below 1 on every cycle that can go on for ever."
        )
        if step.discount.max() > 1:
            cause += ", or too slowly for discounts above 1"
            high = np.flatnonzero(step.discount >= 1)
            remedy += (
                " "
                + broken_rule(
                    "It is 1 or more", len(high), step.chain.labels(high), "", "state"
                ).strip()
            )
        milder = "" if step.is_linear or sign < 0 else " a milder measure,"
        return MeasureError(
            broken_rule(
                f"{cause}, so the risk {'grows' if sign > 0 else 'falls'} without bound",
                len(rows),
                step.chain.labels(rows),
                f"{remedy} Give such a discount,{milder} or a horizon.",
                "state",
            )
        )


def no_limit(step: ChainStep, states: Bools) -> MeasureError:
    rows = np.flatnonzero(states)
    return MeasureError(
        broken_rule(
            f"The risk under {step.measure!r} does not settle as the horizon grows",
            len(rows),
            step.chain.labels(rows),
            "It may swing for ever, or the worst-case model may be absorbed too slowly to follow. "
            "Give a discount below 1, or a horizon.",
            "state",
        )
    )
