"""Reasons not to trust a result on paths, gathered as the sweep goes by."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.measure import Measure
from polrisk.numerics.least_squares import effective_count
from polrisk.numerics.spline import Knots
from polrisk.regression.residuals import FEW
from polrisk.regression.sample import Sample
from polrisk.regression.step import FittedStep
from polrisk.regression.sweep import Stage
from polrisk.util.arrays import Floats, Ints

THIN = 0.08
"""The share of the loadings that may hang on a few residuals."""

JUMPY = 0.25
"""The share by which they may move, if each tail's mass moves by two standard errors."""

MISFIT = 0.05

OUTERMOST = 12
ADRIFT = 0.1
"""The weight that the worst-case model may put on that many paths at the edge of the sample."""

CELLS = 64

LEAST_PATHS = 40


class ThinTails:
    """How much of the risk above the mean comes from the largest few residuals of each fit."""

    def __init__(self) -> None:
        self._thin = self._jumpy = self._whole = 0.0

    def watch(self, stage: Stage, reach: float) -> None:
        """`reach` is what a unit of this stage's risk is worth today."""
        for _, step in stage.groups.values():
            if not step.is_mean(step.arguments[0]):
                money = reach * step.fit.noise * step.fit.weight.sum()
                self._thin += money * min(step.thinness(), 1)
                if _may_jump(stage.problem.measure):
                    self._jumpy += money * min(step.jumpiness(), 1)
                self._whole += money

    def reason(self) -> str | None:
        if self._thin <= THIN * self._whole and self._jumpy > JUMPY * self._whole:
            return (
                "The tail has too few paths to tell on which side of a gap in the outcomes its "
                "edge lies: sampling alone moves the risk above the mean by "
                f"{self._jumpy / self._whole:.0%} or more. Give more paths, or take a measure "
                "without jumps, such as AVaR."
            )
        if self._thin <= THIN * self._whole:
            return None
        return (
            f"The tail has too few paths: {self._thin / self._whole:.0%} of the risk above the "
            f"mean hangs on the worst {FEW} outcomes of a step. Give more "
            "paths or fewer categories, or take a wider tail."
        )


class Misfit:
    """How much of the residuals' variance is a user's regressor's own error."""

    def __init__(self) -> None:
        self._error = self._whole = 0.0

    def watch(self, stage: Stage, reach: float) -> None:
        for _, step in stage.groups.values():
            if (fit := step.fit).noise and stage.problem.regressor is not None:
                error, whole = (
                    fit.weight @ (v / fit.noise) ** 2 for v in (fit.overlooked, fit.residual)
                )
                self._whole += (money := reach * fit.noise * float(fit.weight.sum()))
                self._error += money * float(error / whole)

    def reason(self) -> str | None:
        if self._error <= MISFIT * self._whole:
            return None
        return (
            f"The regressor misses the shape of the mean: its own error is "
            f"{self._error / self._whole:.0%} of the variance that passes for risk. Take a more "
            "flexible one, or leave regressor= out."
        )


class Drift:
    """Follows the worst-case model through the sample, from cell to cell of the fitted risk."""

    def __init__(self) -> None:
        self._cells: Ints | None = None
        # For each stage to come: its label, and each cell's chance to end at its outermost paths.
        self._labels: list[str] = []
        self._chances = np.zeros((CELLS, 0))
        self._most, self._where = 0.0, ""

    def watch(self, stage: Stage, label: str) -> None:
        later, mean = self._cells, stage.each(lambda step: step.fit.mean)
        cells: Ints = np.zeros(len(mean), dtype=np.intp)
        if any(step.fit.is_fitted for _, step in stage.groups.values()) and np.ptp(mean):
            cells = Knots.among(mean, CELLS).locate(mean)[0]
        self._cells = cells
        if later is None:
            return
        # A cell whose paths all have a tilt of zero keeps its own moves.
        tilted = stage.weight * (stage.each(_tilt) + 1e-6)
        moves = np.bincount(cells[: len(later)] * CELLS + later, tilted[: len(later)], CELLS**2)
        mass, going_on = (np.bincount(cells, w, CELLS) for w in (stage.weight, _going_on(stage)))
        scale = going_on / np.maximum(mass * np.bincount(cells, tilted, CELLS), 1e-300)
        outermost = np.cumsum(np.bincount(later, minlength=CELLS)[::-1])[::-1] <= OUTERMOST
        self._labels.append(label)
        self._chances = np.column_stack([self._chances, outermost & later.any()])
        self._chances = scale[:, None] * (moves.reshape(CELLS, CELLS) @ self._chances)
        # Every stage is tried as the start, since a fit that has gone astray may be flat before it.
        chances = mass @ self._chances / mass.sum()
        if chances.max() > self._most:
            self._most, self._where = chances.max(), self._labels[chances.argmax()]

    def reason(self) -> str | None:
        most, where = self._most, self._where
        if most <= ADRIFT:
            return None
        return (
            f"The result rests on extrapolation: the measure leans toward states that hardly any "
            f"path visits, and after {where} puts {most:.0%} of its weight on the "
            f"{OUTERMOST} outermost paths or beyond. It is right only if the fit's form holds out "
            "there. Take a milder step, fewer stages or more paths, or use Static(...)."
        )


def too_few(sample: Sample) -> str | None:
    paths, effective = len(sample.weight), effective_count(sample.weight)
    if effective >= LEAST_PATHS:
        return None
    worth = f", by their weights worth {effective:.0f}" * bool(effective < paths - 0.5)
    return f"There are too few paths for an interval: {paths:,}{worth}. Give more."


def _may_jump(measure: Measure) -> bool:
    """What is made of convex measures does not, and an interval allows for its moves."""
    return any(not part.convex and not any(part._parts()) for part in measure._walk())


def _going_on(stage: Stage) -> Floats:
    return stage.weight * stage.each(lambda step: step.going_on)


def _tilt(step: FittedStep) -> Floats:
    return np.ones(len(step.fit.mean)) if step.is_mean(step.arguments[0]) else step.tilt()
