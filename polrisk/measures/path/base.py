"""The base class of measures of the form X + h(φ(later − X)), and their duals (CK Prop. 3.10)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.aggregator import Aggregator
from polrisk.measures.base.generator import Generator, require_generator
from polrisk.measures.base.nested import DualStep
from polrisk.numerics import function_shape
from polrisk.numerics.failure import StepFailure, within
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Composition(Aggregator):
    """A generator φ inside a function h.

    The worst model is φ's, scaled by the slope of h. That slope is called the `mass`.
    """

    generator: Generator

    def __post_init__(self) -> None:
        require_generator(self.generator, type(self).__name__)
        super().__post_init__()

    @property
    def convex(self) -> bool:
        return self.generator.convex

    def aggregate(self, now: Floats, later: Floats, prob: Floats) -> Floats:
        return 0.0 - self._step(-now, -later, prob)

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        mass = q.sum(axis=1)
        penalty = np.where(mass > 1 + SLACK, np.inf, self._mass_penalty(np.minimum(mass, 1)))
        rows = np.flatnonzero((mass > 0) & np.isfinite(penalty))
        if len(rows):
            with within(rows):
                model = q[rows] / mass[rows, None]
                penalty[rows] += mass[rows] * self.generator._on_rows(rows).penalty(
                    model, prob[rows]
                )
        return penalty

    def _h(self, x: Floats) -> Floats:
        """h itself, on payoffs."""
        raise NotImplementedError

    def _tangent(self, x: Floats, height: Floats) -> Floats:
        """The slope of h at `x`, where it has the value `height`."""
        raise NotImplementedError

    def _mass_penalty(self, mass: Floats) -> Floats:
        """−h*(mass): the most that h(x) exceeds mass × x."""
        raise NotImplementedError

    def _combined(self, own: Any, later: Floats) -> Floats:
        """The risk, from the own loss (an array or 0) and the generator's risk of the children."""
        return own - self._h(own - later)

    def _native_combined(self, own: pl.Expr, later: pl.Expr) -> pl.Expr:
        raise self._no_native_form()

    def _weighed(self, own: Any, later: DualStep, loss: Floats) -> tuple[Floats, Floats, Any]:
        """The risk, the mass that goes on to the children, and the penalty of that mass."""
        x = own - later.risk
        return self._on_tangent(own, x, self._h(x))

    def _on_tangent(self, own: Any, x: Floats, height: Floats) -> tuple[Floats, Floats, Any]:
        mass = self._tangent(x, height)
        return own - height, mass, 0.0 if self.coherent else np.maximum(height - mass * x, 0)

    def _step(self, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
        skips = loss.shape[1] == 1 and self.generator._passes_constants
        later = loss[:, 0] if skips else self.generator.kernel(loss, prob)
        # The sweep explains a result of another shape.
        if np.shape(later) != (len(loss),):
            return later
        return self._combined(0.0 if own is None else own, later)

    def _native_step(self, own: pl.Expr | None, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        now = pl.lit(0.0) if own is None else own
        return self._native_combined(now, self.generator.aggregation(loss, prob))

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        later = self.generator._dual(loss, prob)
        risk, mass, penalty = self._weighed(0.0 if own is None else own, later, loss)
        return DualStep(risk, later.q * mass[:, None], mass * later.penalty + penalty)


class ProbedComposition(Composition):
    """Its h comes from a user, so its shape is tested: at fixed points, and at those it meets."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not abs(at_zero := self._unchecked_h(np.zeros(1))[0]) <= function_shape.STRAIGHT:
            raise MeasureError(f"{self._label('h')} breaks (h1): h(0) must be 0, not {at_zero:g}.")
        self._check_slopes(*self._probed)

    @property
    def convex(self) -> bool:
        return self._concave and self.generator.convex

    @property
    def coherent(self) -> bool:
        return self._concave and self._homogeneous and self.generator.coherent

    @cached_property
    def _probed(self) -> tuple[Floats, Floats]:
        """Points of h. A formula may overflow far out, which matters only if values get there."""
        x, y = function_shape.PROBES, self._unchecked_h(function_shape.PROBES)
        return x[np.isfinite(y)], y[np.isfinite(y)]

    @cached_property
    def _concave(self) -> bool:
        return not function_shape.bends_up(*self._probed).any()

    @cached_property
    def _homogeneous(self) -> bool:
        x, y = self._probed
        if len(x) < len(function_shape.PROBES):
            return False
        rates = np.where(x < 0, y[0] / x[0], y[-1] / x[-1])
        return np.allclose(y, rates * x, rtol=function_shape.STRAIGHT, atol=0)

    def _unchecked_h(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _h(self, x: Floats) -> Floats:
        known = np.isfinite(x)
        points, place = np.unique(np.append(np.where(known, x, 0.0), 0.0), return_inverse=True)
        heights = self._unchecked_h(points)
        if not np.isfinite(heights).all():
            example = points[~np.isfinite(heights)][0]
            raise StepFailure(
                f"{self._label('h')} gave no finite number, as for h({example:g})",
                ~np.isfinite(heights[place[:-1]]),
                "Write the function so that it holds for amounts of this size.",
            )
        self._check_slopes(points, heights)
        return np.where(known, heights[place[:-1]], np.nan)

    def _weighed(self, own: Any, later: DualStep, loss: Floats) -> tuple[Floats, Floats, Any]:
        x = own - later.risk
        height = self._h(x)
        points, first = np.unique(np.append(self._probed[0], x), return_index=True)
        heights = np.append(self._probed[1], height)[first]
        points, heights = points[np.isfinite(heights)], heights[np.isfinite(heights)]
        if len(bent := points[function_shape.bends_up(points, heights)]):
            raise MeasureError(
                f"{self!r} has no dual: its h is not concave near {bent[0]:g}, so it is not convex."
            )
        return self._on_tangent(own, x, height)

    def _mass_penalty(self, mass: Floats) -> Floats:
        return function_shape.conjugate(lambda loss: -self._unchecked_h(-loss), mass)

    def _check_slopes(self, x: Floats, y: Floats) -> None:
        for rising, rule in (
            (y, "(h2): it must never fall, but does"),
            (x - y, "(h3): its slope must never exceed 1, but does"),
        ):
            if ends := function_shape.first_fall(x, rising, function_shape.noise(x)):
                raise MeasureError(
                    f"{self._label('h')} breaks {rule} between {ends[0]:.6g} and {ends[1]:.6g}. "
                    "A better position could then need more capital."
                )
