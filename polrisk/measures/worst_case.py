"""The largest loss."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep
from polrisk.measures.base.parameters import native, parameter, per_cell
from polrisk.numerics.rowwise import on_the_worst
from polrisk.util.arrays import Column, Floats, row_dot


@definition
class WorstCase(Generator):
    """The largest loss of positive probability, max L.

    `allowance` is a column read at the children, and gives max(L − allowance). Unless some child
    of each node has the allowance 0 and none has less, a position of zero has a risk other than 0.

    >>> pr.WorstCase().of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True)
    6.0
    """

    allowance: Column | None = parameter(place="child", default=None)

    convex = True

    @property
    def coherent(self) -> bool:
        return self.allowance is None

    law_invariant = _passes_constants = coherent

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._net(loss).max(axis=1)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        return (loss if self.allowance is None else loss - native(self.allowance)).max()

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return on_the_worst(self._net(loss), prob)

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return np.zeros(len(q)) if self.allowance is None else row_dot(q, per_cell(self.allowance))

    def _distortion(self, mass: Floats) -> Floats | None:
        return np.ones(mass.shape) if self.allowance is None else None

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        q = self.worst_model(loss, prob)
        return DualStep(self.kernel(loss, prob), q, self.penalty(q, prob))

    def _net(self, loss: Floats) -> Floats:
        return loss if self.allowance is None else loss - per_cell(self.allowance)
