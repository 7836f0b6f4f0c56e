"""The cost-of-capital value of a liability."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.measures.avar import AVaR
from polrisk.measures.base.generator import Generator, require_generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell, per_parent
from polrisk.measures.evar import EVaR
from polrisk.measures.expectile import Expectile
from polrisk.measures.worst_case import WorstCase
from polrisk.numerics.rowwise import on_the_worst
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Floats, row_dot


@definition
class CostOfCapital(Generator):
    """R − E(R − L)₊ / (1 + rate), where R is the risk under the generator `capital`.

    Investors put up part of R, get back what the loss leaves of it, and expect the return `rate`.
    The result is the part that they do not put up. They never pay more than R, so it is not
    convex, even on AVaR, unless `capital` is the worst case.

    >>> margin = pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.06)
    >>> round(margin.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.018867925
    """

    capital: Generator
    rate: Parameter = parameter(0)

    _to_be_convex = (
        "CostOfCapital is convex only on WorstCase(), as investors never pay more than the "
        "capital. MeanAVaR, with the rate / (1 + rate) as its weight, is convex and never lower "
        "than CostOfCapital on the same AVaR."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_generator(self.capital, "CostOfCapital")

    @property
    def coherent(self) -> bool:
        capital = self.capital
        if isinstance(capital, AVaR | EVaR | Expectile):
            return isinstance(capital.tail, float) and capital.tail == 0
        return isinstance(capital, WorstCase) and capital.coherent

    @property
    def law_invariant(self) -> bool:
        return self.capital.law_invariant

    @property
    def _passes_constants(self) -> bool:
        return self.capital._passes_constants

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        capital, rate = self.capital.kernel(loss, prob), per_parent(self.rate)
        paid = row_dot(np.minimum(loss, capital[:, None]), prob)
        return paid + rate / (1 + rate) * (capital - paid)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        capital, rate = self.capital.aggregation(loss, prob), native(self.rate)
        paid = (pl.min_horizontal(loss, capital) * prob).sum()
        return paid / (1 + rate) + rate / (1 + rate) * capital

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        self._require_convex("worst-case model")
        rate = per_cell(self.rate)
        return (prob + rate * on_the_worst(loss, prob)) / (1 + rate)

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        self._require_convex("penalty")
        return excluded((q * (1 + per_cell(self.rate)) < prob * (1 - SLACK)).any(axis=1))
