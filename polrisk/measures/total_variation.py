"""The worst mean among the models within a total variation of the given probabilities."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.avar import AVaR
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.numerics.rowwise import (
    on_the_worst,
)
from polrisk.numerics.tolerances import beyond
from polrisk.util.arrays import Floats

_AVAR = AVaR(tail=1)


@definition
class TotalVariation(Generator):
    """The worst mean among the q with ½‖q − p‖₁ ≤ radius.

    A mass of `radius` moves from the smallest losses to the largest.

    >>> round(pr.TotalVariation(radius=0.25).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.9
    """

    radius: Parameter = parameter(0)

    coherent = law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        moved = np.minimum(per_parent(self.radius), 1)
        rest = _AVAR._changed(tail=1 - moved).kernel(loss, prob)
        return moved * loss.max(axis=1) + (1 - moved) * rest

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        moved = native(self.radius).clip(upper_bound=1)
        rest = _AVAR._changed(tail=1 - moved).aggregation(loss, prob)
        return moved * loss.max() + (1 - moved) * rest

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        moved = np.minimum(per_parent(self.radius), 1)
        rest = _AVAR._changed(tail=1 - moved).worst_model(loss, prob)
        return per_cell(moved) * on_the_worst(loss, prob) + per_cell(1 - moved) * rest

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return excluded(beyond(np.abs(q - prob).sum(axis=1) / 2, per_parent(self.radius)))

    def _distortion(self, mass: Floats) -> Floats | None:
        return np.minimum(mass + per_cell(self.radius), 1) * (mass > 0)
