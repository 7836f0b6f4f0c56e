"""Reasons not to trust a result on paths, gathered as the sweep goes by."""

from __future__ import annotations

import numpy as np

from polrisk.numerics.spline import Knots
from polrisk.regression.residuals import FEW
from polrisk.regression.step import FittedStep
from polrisk.regression.sweep import Stage
from polrisk.util.arrays import Floats, Ints

THIN = 0.08
"""The share of the loadings that may hang on a few residuals."""

OUTERMOST = 12
ADRIFT = 0.1
"""The weight that the worst-case model may put on that many paths at the edge of the sample."""

CELLS = 64


class ThinTails:
    """How much of the risk above the mean comes from the largest few residuals of each fit."""

    def __init__(self) -> None:
        self._thin = self._whole = 0.0

    def watch(self, stage: Stage, reach: float) -> None:
        """`reach` is what a unit of this stage's risk is worth today."""
        for _, step in stage.groups.values():
            if not step.is_mean(step.arguments[0]):
                money = reach * step.fit.noise * step.fit.weight.sum()
                self._thin += money * min(step.thinness(), 1)
                self._whole += money

    def reason(self) -> str | None:
        if self._thin <= THIN * self._whole:
            return None
        return (
            f"The tail has too few paths: {self._thin / self._whole:.0%} of the risk above the "
            f"mean hangs on the worst {FEW} outcomes of a step, and is probably too low. Give more "
            "paths or fewer categories, or take a wider tail."
        )


class Drift:
    """Follows the worst-case model through the sample, from cell to cell of the fitted risk."""

    def __init__(self) -> None:
        self._cells: Ints | None = None
        self._moves: list[tuple[str, Floats, Floats]] = []

    def watch(self, stage: Stage, label: str) -> None:
        steps = [step for _, step in stage.groups.values()]
        later, mean = self._cells, stage.each(lambda step: step.fit.mean)
        self._cells = np.zeros(len(mean), dtype=np.intp)
        if any(step.fit.is_fitted for step in steps) and mean.min() < mean.max():
            self._cells = Knots.among(mean, CELLS).locate(mean)[0]
        if later is None or not later.any():
            self._moves.append((label, np.zeros((CELLS, CELLS)), np.zeros(CELLS)))
            return
        weight, cells = stage.weight * stage.each(_tilt), self._cells
        moves = np.bincount(cells[: len(later)] * CELLS + later, weight[: len(later)], CELLS**2)
        # The tilt is scaled to a mean of 1 in each cell, and what stops or ends is then lost.
        going_on = np.bincount(cells, stage.weight * stage.each(lambda step: step.going_on), CELLS)
        total = np.bincount(cells, stage.weight, CELLS) * np.bincount(cells, weight, CELLS)
        moves = moves.reshape(CELLS, CELLS) * (going_on / np.maximum(total, 1e-300))[:, None]
        outermost = np.cumsum(np.bincount(later, minlength=CELLS)[::-1])[::-1] <= OUTERMOST
        self._moves.append((label, moves, outermost * 1.0))

    def reason(self) -> str | None:
        """Once the root's step has been watched."""
        model, most, where = np.eye(CELLS)[0], 0.0, None
        for label, moves, outermost in reversed(self._moves):
            # A stage whose risk is the same in every state forgets where the model has been.
            model = model @ moves if moves.any() else np.eye(CELLS)[0] * model.sum()
            if model @ outermost > most:
                most, where = model @ outermost, label
        if most <= ADRIFT:
            return None
        return (
            f"The result rests on extrapolation: the measure leans toward states that hardly any "
            f"path visits, and after {where} puts {most:.0%} of its weight on the "
            f"{OUTERMOST} outermost paths or beyond. It is right only if the fit's form holds out "
            "there. Take a milder step, fewer stages or more paths, or use Static(...)."
        )


def _tilt(step: FittedStep) -> Floats:
    return np.ones(len(step.fit.mean)) if step.is_mean(step.arguments[0]) else step.tilt()
