"""The worst model between a lower and an upper probability for each child."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import MeasureError, broken_rule
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.base.parameters import Source, Varying, native, parameter, per_cell
from polrisk.numerics.ranking import upper_quantile
from polrisk.numerics.tolerances import EPSILON, SLACK
from polrisk.util.arrays import Bools, Column, Floats, as_expr, row_dot

ROUNDING = SLACK / 2
"""How far bounds may miss being feasible, so that the worst model still counts as inside."""


@definition
class ProbabilityBounds(Generator):
    """The greatest expected loss over the models with lower ≤ q ≤ upper.

    Each bound is a number or a column read at the children, and is a conditional probability.
    Either may be left out. With `upper` equal to p / tail, this is AVaR.

    >>> bounds = pr.ProbabilityBounds(lower=0.1, upper=pl.col("p") * 2)
    >>> book = pl.DataFrame({"cost": [5, 4, 6, 2], "p": [0.1, 0.2, 0.3, 0.4]})
    >>> book.select(bounds.agg("cost", "p", loss=True).round(9)).item()
    5.2
    """

    lower: Column | float | None = parameter(0, 1, place="edge", default=None)
    upper: Column | float | None = parameter(0, place="edge", default=None)

    coherent = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._filled(loss)[0]

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        lower, upper = self._native_bounds(prob)
        room = (upper - lower).clip(lower_bound=0).sort_by(loss, descending=True)
        spare = 1 - lower.sum() - room.cum_sum().shift(1, fill_value=0.0)
        tight = upper.sum() <= 1 + loss.len() * EPSILON
        extra = pl.min_horizontal(room, spare.clip(lower_bound=0) + tight.cast(pl.Float64))
        total = (lower * loss).sum() + (extra * loss.sort(descending=True)).sum()
        return pl.when(_feasible(lower, upper)).then(total / (lower.sum() + extra.sum()))

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        lower, upper = self._bounds(q)
        return excluded(((q < lower * (1 - SLACK)) | (q > upper * (1 + SLACK))).any(axis=1))

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        risk, q, on_edge = self._filled(loss)
        if len(tied := np.flatnonzero(on_edge.sum(axis=1) > 1)):
            lower, upper = (np.where(on_edge, bound, q)[tied] for bound in self._bounds(loss))
            q[tied] = _in_proportion(prob[tied], lower, upper)
        return DualStep(risk, q, np.zeros(len(q)))

    def _bounds(self, like: Floats) -> tuple[Floats, Floats]:
        lower = np.zeros_like(like) if self.lower is None else per_cell(self.lower)
        upper = np.ones_like(like) if self.upper is None else np.minimum(per_cell(self.upper), 1)
        return lower, upper

    def _native_bounds(self, like: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        lower = like * 0 if self.lower is None else native(self.lower)
        return lower, like * 0 + 1 if self.upper is None else native(self.upper).clip(upper_bound=1)

    def _filled(self, loss: Floats) -> tuple[Floats, Floats, Bools]:
        """The risk, a model that fills the largest losses first, and the children it ends on."""
        lower, upper = self._bounds(loss)
        room, spare = np.maximum(upper - lower, 0), np.maximum(1 - lower.sum(axis=1), 0)
        edge = upper_quantile(loss, room, spare)[:, None]
        q, on_edge = np.where(loss > edge, upper, lower), loss == edge
        left, last = np.maximum(1 - q.sum(axis=1), 0), room * on_edge
        q += last * (left / np.maximum(last.sum(axis=1), left + 1e-300))[:, None]
        # Where the upper bounds are the only model, rounding must not take a rare outcome's mass.
        if (tight := upper.sum(axis=1) <= 1 + loss.shape[1] * EPSILON).any():
            q[tight] = upper[tight]
        total = q.sum(axis=1, keepdims=True)
        # Only a node of probability zero can get here with bounds that no model meets.
        q /= np.where(np.abs(total - 1) <= SLACK, total, np.nan)
        return row_dot(q, loss), q, on_edge

    def _resolved(self, source: Source, where: Bools | None = None) -> Self:
        resolved = super()._resolved(source, where)
        parent, live = source.edge_parent, source.needed("edge", where)
        stepping = source.needed("parent", where)
        lower, upper = (
            bound.values if isinstance(bound, Varying) else np.full(len(live), default)
            for bound, default in ((resolved.lower, 0.0), (resolved.upper, 1.0))
        )

        def by_parent(edges: Bools, values: Floats | None = None) -> Any:
            weights = None if values is None else values[edges]
            return np.bincount(parent[edges], weights, len(stepping))

        crossed = lower > upper * (1 + ROUNDING)
        impossible = (parent >= 0) & ~live & (lower > 0)
        faults = {
            "a lower bound is above its upper bound": by_parent(live & crossed) > 0,
            "a child of probability zero has a positive lower bound": by_parent(impossible) > 0,
            "the lower bounds sum to more than 1": by_parent(live, lower) > 1 + ROUNDING,
            "the upper bounds sum to less than 1": by_parent(live, upper) < 1 - ROUNDING,
        }
        for fault, nodes in faults.items():
            if len(rows := np.flatnonzero(nodes & stepping)):
                rule = f"No model meets the bounds of {self!r}, as {fault}"
                remedy = "Bounds are conditional probabilities, and q is zero wherever p is."
                raise MeasureError(
                    broken_rule(rule, len(rows), source.labels(rows), remedy, "node")
                )
        if crossed.any():
            return resolved._changed(lower=Varying(np.where(crossed, np.nan, lower), "edge"))
        return resolved

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        bound = super()._for_one_group(live, checks)
        checks.append(_feasible(*bound._native_bounds(live.filter(live).cast(pl.Float64))))
        if self.lower is not None:
            lower = pl.lit(self.lower) if isinstance(self.lower, float) else as_expr(self.lower)
            checks.append((live | (lower.fill_nan(0) <= 0)).all())
        return bound


def _feasible(lower: pl.Expr, upper: pl.Expr) -> pl.Expr:
    ordered = (lower <= upper * (1 + ROUNDING)).all()
    return ordered & (lower.sum() <= 1 + ROUNDING) & (upper.sum() >= 1 - ROUNDING)


def _in_proportion(prob: Floats, lower: Floats, upper: Floats) -> Floats:
    """A multiple of `prob`, held within the bounds, that sums to 1."""
    low, high = np.zeros((len(prob), 1), dtype=np.int64), np.full((len(prob), 1), 1e300).view("i8")
    # Positive floats are ordered like their bits, so this finds the multiple to its last digit.
    for _ in range(63):
        middle = low + (high - low) // 2
        short = np.clip(middle.view("f8") * prob, lower, upper).sum(axis=1, keepdims=True) < 1
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    q = np.clip(high.view("f8") * prob, lower, upper)
    return q / q.sum(axis=1, keepdims=True)
