"""Utility-based shortfall risk. For expected shortfall, see avar.py."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.expectile import Expectile
from polrisk.numerics.loss_function import (
    ORIGIN,
    SLOPE_SLACK,
    LossFunction,
    as_model,
    search_resolution,
    slopes_at_solution,
)
from polrisk.numerics.root_finding import Bracket, crossing, minimise
from polrisk.numerics.rowwise import without_common_part
from polrisk.numerics.user_function import Elementwise
from polrisk.util.arrays import Floats, row_dot


@definition
class Shortfall(Generator):
    """Utility-based shortfall risk: the least m with E[fn(L − m)] ≤ fn(0).

    `fn` takes a NumPy array, never decreases, and rises above fn(0) somewhere. The measure is
    convex if `fn` is. `np.expm1` gives `Entropic(aversion=1)`, and two straight lines that meet at
    zero give an expectile. `np.exp` is the same in theory, but loses digits on small amounts.

    >>> round(pr.Shortfall(np.expm1).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.008935226
    """

    fn: Elementwise

    law_invariant = True
    _to_be_convex = "Give Shortfall a convex fn."

    def __post_init__(self) -> None:
        if not self._fn.values[-1] > 0:
            raise MeasureError(
                "Shortfall's fn must rise above fn(0) for some loss, or every m would be enough."
            )

    @property
    def convex(self) -> bool:
        return self._fn.convex

    @property
    def coherent(self) -> bool:
        return self._closed_form is not None

    @property
    def _passes_constants(self) -> bool:
        return self._tolerated == 0

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        if self._closed_form is not None:
            return self._closed_form.kernel(loss, prob)
        loss, common = without_common_part(loss)
        return self._search(loss, prob).value + common

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        """The infimum over λ > 0 of E[f*(λ q/p)] / λ, with f* the conjugate of fn − fn(0)."""
        self._require_convex("penalty")
        if self._closed_form is not None:
            return self._closed_form.penalty(q, prob)
        density = q / prob
        least, greatest = self._fn.slope_range
        rising = np.argmax(self._fn.values > 0)
        typical = np.log(self._fn.values[rising] / self._fn.points[rising])
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.fmax(np.log(least / density.min(axis=1)), typical - 100)
            high = np.minimum(np.log(greatest / density.max(axis=1)), typical + 100)
        outside = low > high + SLOPE_SLACK

        def bound(log_rate: Floats, density: Floats, prob: Floats) -> Floats:
            rate = np.exp(log_rate)
            return row_dot(self._fn.conjugate(density * rate[:, None]), prob) / rate

        low = np.minimum(low, high)
        # The best λ puts the density's range around the slope at zero.
        start = np.clip(typical, 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
        found = minimise(
            bound,
            low,
            high,
            (density, prob),
            resolution=np.full(len(q), 1e-12),
            slope=0,
            noise=64 * self._fn.grain / np.exp(typical),
            start=start,
        )
        return found.value + excluded(outside)

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        self._require_convex("worst-case model")
        if self._closed_form is not None:
            return self._closed_form._dual(loss, prob)
        loss, common = without_common_part(loss)
        found = self._search(loss, prob)
        slopes = slopes_at_solution(self._fn, found, loss, prob)
        q = as_model(slopes.left + slopes.right, loss, prob)
        penalty = np.maximum(row_dot(q, loss - found.value[:, None]), 0)
        return DualStep(found.value + common, q, penalty)

    @cached_property
    def _fn(self) -> LossFunction:
        return LossFunction(self.fn, "Shortfall's fn")

    @cached_property
    def _tolerated(self) -> float:
        """A bound on the sure excess that fn takes no notice of."""
        rising = int(np.argmax(self._fn.values > 0))
        return 0.0 if rising == ORIGIN + 1 else float(self._fn.points[rising])

    @cached_property
    def _closed_form(self) -> Generator | None:
        if self._fn.values[0] == 0 and self._tolerated == 0 and self.convex:
            return Expectile(tail=0)  # no gain makes up for a loss
        if self._fn.rays is None or not self.convex:
            return None
        below, above = self._fn.rays
        return Expectile(tail=min(below / (below + above), 0.5))

    def _search(self, loss: Floats, prob: Floats) -> Bracket:
        low, high = loss.min(axis=1) - self._tolerated, loss.max(axis=1)
        found = crossing(
            self._fn.mean, low, high, search_resolution(loss, prob, high - low), (loss, prob)
        )
        self._fn.require_defined(found.low, loss)
        return found
