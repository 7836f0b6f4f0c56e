"""A blend of the mean and AVaR."""

from __future__ import annotations

from typing import Any

import polars as pl

from polrisk.measures.avar import AVaR
from polrisk.measures.base.measure import definition
from polrisk.measures.base.mixture import Mixture
from polrisk.measures.base.nested import DualStep
from polrisk.measures.base.parameters import (
    Parameter,
    parameter,
)
from polrisk.measures.base.tail import TailMeasure
from polrisk.measures.expectation import Expectation
from polrisk.util.arrays import Floats


@definition
class MeanAVaR(TailMeasure):
    """(1 − avar_weight) × the mean + avar_weight × AVaR.

    >>> blend = pr.MeanAVaR(tail=0.5, avar_weight=0.25)
    >>> round(blend.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.275
    """

    avar_weight: Parameter = parameter(0, 1)

    coherent = law_invariant = _passes_constants = True

    def __init__(
        self,
        *,
        tail: Parameter | None = None,
        confidence: Parameter | None = None,
        avar_weight: Parameter,
    ) -> None:
        object.__setattr__(self, "avar_weight", avar_weight)
        TailMeasure.__init__(self, tail=tail, confidence=confidence)

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._as_mixture().kernel(loss, prob)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        return self._as_mixture().aggregation(loss, prob)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._as_mixture().worst_model(loss, prob)

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return self._as_mixture().penalty(q, prob)

    def _distortion(self, mass: Floats) -> Floats | None:
        return self._as_mixture()._distortion(mass)

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        return self._as_mixture()._dual(loss, prob)

    def _as_mixture(self) -> Mixture:
        """The same step as a mixture, once bound."""
        weight: Any = self.avar_weight
        mean, avar = _BLEND.measures
        parts = (mean, avar._changed(tail=self.tail))
        return _BLEND._changed(measures=parts, weights=(1 - weight, weight))


_BLEND = Mixture([Expectation(), AVaR(tail=1)], weights=[1, 0])
