"""The optimised certainty equivalent of a loss function."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.mean_avar import MeanAVaR
from polrisk.numerics.loss_function import (
    OF_LOSSES,
    SLOPE_SLACK,
    LossFunction,
    Slopes,
    as_model,
    search_resolution,
    slopes_at_solution,
)
from polrisk.numerics.root_finding import Bracket, minimise
from polrisk.numerics.rowwise import without_common_part
from polrisk.numerics.tolerances import SLACK
from polrisk.numerics.user_function import Elementwise
from polrisk.util.arrays import Floats, row_dot


@definition
class CertaintyEquivalent(Generator):
    """The optimised certainty equivalent: the least value of m + E[fn(L − m)].

    `fn` takes a NumPy array. It is convex, never decreases, and has the slope 1 somewhere. With
    fn(0) = 0 and fn(x) ≥ x, a sure loss is its own risk. `np.expm1` gives `Entropic(aversion=1)`,
    and max(x, 0) / tail gives AVaR.

    >>> measure = pr.CertaintyEquivalent(np.expm1)
    >>> round(measure.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.008935226
    """

    fn: Elementwise

    convex = law_invariant = True

    def __post_init__(self) -> None:
        if not self._fn.convex:
            raise MeasureError(
                f"CertaintyEquivalent's fn must be convex. {OF_LOSSES} If only its rounding is not "
                "convex, write it with np.expm1 or np.log1p."
            )
        least, greatest = self._fn.rays or self._fn.slope_range
        if least > 1 + 1e-14 or greatest < 1 - 1e-14:
            raise MeasureError(
                "CertaintyEquivalent's fn must have the slope 1 somewhere, or m + E[fn(L − m)] has "
                f"no least value. Its slopes run from {least:.6g} to {greatest:.6g}. Rescale it."
            )

    @property
    def coherent(self) -> bool:
        return self._fn.rays is not None and self._fn.at_zero == 0

    @property
    def _passes_constants(self) -> bool:
        return self._fn.above_identity and self._fn.at_zero == 0

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        if self._closed_form is not None:
            return self._closed_form.kernel(loss, prob) + self._fn.at_zero
        loss, common = without_common_part(loss)
        return self._search(loss, prob, parabolas=True).value + self._fn.at_zero + common

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        density = q / prob
        least, greatest = self._fn.rays or self._fn.slope_range
        slack = SLACK if self._fn.rays else SLOPE_SLACK
        outside = (density < least * (1 - slack)) | (density > greatest * (1 + slack))
        inside = 0 if self._fn.rays else row_dot(self._fn.conjugate(density), prob)
        return excluded(outside.any(axis=1)) + inside - self._fn.at_zero

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        if self._closed_form is not None:
            risk, q, penalty = self._closed_form._dual(loss, prob)
        else:
            loss, common = without_common_part(loss)
            found = self._search(loss, prob, parabolas=False)
            q = as_model(
                _of_unit_mass(slopes_at_solution(self._fn, found, loss, prob), prob), loss, prob
            )
            penalty = np.maximum(row_dot(q, loss - found.value[:, None]), 0)
            risk = found.value + common
        return DualStep(risk + self._fn.at_zero, q, penalty - self._fn.at_zero)

    @cached_property
    def _fn(self) -> LossFunction:
        return LossFunction(self.fn, "CertaintyEquivalent's fn")

    @cached_property
    def _closed_form(self) -> Generator | None:
        if self._fn.rays is None:
            return None
        below, above = min(self._fn.rays[0], 1), max(self._fn.rays[1], 1)
        tail = (1 - below) / (above - below) if above > below else 1
        return MeanAVaR(tail=tail, avar_weight=1 - below)

    def _search(self, loss: Floats, prob: Floats, parabolas: bool) -> Bracket:
        # At the best m, the excesses L − m lie on both sides of the point of slope 1.
        before, _, after = (0, 0, 0) if self._fn.above_identity else self._unit_slope
        low, high = loss.min(axis=1) - after, loss.max(axis=1) - before
        found = minimise(
            lambda level, loss, prob: level + self._fn.mean(level, loss, prob),
            low,
            high,
            (loss, prob),
            resolution=search_resolution(loss, prob, high - low),
            slope=1,
            parabolas=parabolas,
        )
        self._fn.require_defined(found.low, loss)
        return found

    @cached_property
    def _unit_slope(self) -> tuple[Floats, Floats, Floats]:
        least, greatest = self._fn.slope_range
        return self._fn.around_slope(np.clip([1.0], least * (1 + 1e-14), greatest * (1 - 1e-14)))


def _of_unit_mass(slopes: Slopes, prob: Floats) -> Floats:
    """The slopes at the level where their mean is 1, from those at a level close by.

    Rescaling them instead would push one on a straight piece out of the function's range.
    """
    left, right, curvature = slopes
    with np.errstate(all="ignore"):
        # Outcomes at a kink take up what they can, and a Newton step does the rest.
        jump = row_dot(right - left, prob)
        share = np.clip((1 - row_dot(left, prob)) / np.where(jump > 0, jump, 1), 0, 1)
        density = left + share[:, None] * (right - left)
        change = curvature * ((1 - row_dot(density, prob)) / row_dot(curvature, prob))[:, None]
        small = (np.abs(change) < 1e-4 * (1 + density)).all(axis=1, keepdims=True)
        return np.where(small, np.maximum(density + change, 0), density)
